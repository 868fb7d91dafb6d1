//! Conversions between protobuf messages and the model's types.

use liverank_model::{
    Direction, Format, Label, LabelFilter, Measure, Node, Position, Reason, Result, ShardId,
    UserKey, Weight, Weighting,
};
use prost_types::Timestamp;

use crate::{
    internal::{Nodes, Origin},
    v1,
};

/// Decodes the enum field `measure`. Unspecified means PageRank.
pub fn measure(number: i32) -> Result<Measure> {
    Ok(match decode_enum("measure", number)? {
        v1::Measure::Unspecified | v1::Measure::Pagerank => Measure::PageRank,
        v1::Measure::SalsaAuthority => Measure::SalsaAuthority,
        v1::Measure::SalsaHub => Measure::SalsaHub,
        personalized @ (v1::Measure::Blend | v1::Measure::ThreeStep) => {
            let name = personalized.as_str_name();
            return Err(Reason::InvalidArgument.because(format!(
                "measure: {name} has no global scores; it is for Recommend only"
            )));
        }
    })
}

/// The inverse of [`measure`].
pub fn measure_number(measure: Measure) -> i32 {
    i32::from(match measure {
        Measure::PageRank => v1::Measure::Pagerank,
        Measure::SalsaAuthority => v1::Measure::SalsaAuthority,
        Measure::SalsaHub => v1::Measure::SalsaHub,
    })
}

/// Decodes an enum field, and refuses a value that this version does not know.
pub fn decode_enum<T: TryFrom<i32>>(field: &str, number: i32) -> Result<T> {
    T::try_from(number).map_err(|_| {
        Reason::InvalidArgument.because(format!("{field}: {number} is no known value"))
    })
}

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// The timestamp of `nanoseconds` since 1970.
pub fn timestamp(nanoseconds: i64) -> Timestamp {
    Timestamp {
        seconds: nanoseconds.div_euclid(NANOS_PER_SECOND),
        nanos: nanoseconds.rem_euclid(NANOS_PER_SECOND) as i32,
    }
}

/// Converts the value of `field` to nanoseconds since 1970.
fn nanoseconds(field: &str, Timestamp { seconds, nanos }: Timestamp) -> Result<i64> {
    let invalid = |message: String| Reason::InvalidArgument.because(message);
    if !(0..NANOS_PER_SECOND).contains(&nanos.into()) {
        return Err(invalid(format!("{field}.nanos: {nanos} is not from 0 to 999999999")));
    }
    i64::try_from(i128::from(seconds) * i128::from(NANOS_PER_SECOND) + i128::from(nanos)).map_err(
        |_| invalid(format!("{field}: {seconds} seconds is outside the years 1678 to 2261")),
    )
}

/// Converts keys to the integers of a message.
pub fn pack(users: impl IntoIterator<Item = UserKey>) -> Vec<u64> {
    users.into_iter().map(|user| user.0).collect()
}

/// The inverse of [`pack`].
pub fn unpack(keys: Vec<u64>) -> Vec<UserKey> {
    keys.into_iter().map(UserKey).collect()
}

impl Nodes {
    /// The nodes, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Node> + Clone {
        self.users.iter().zip(&self.directions).map(|(&user, &direction)| Node {
            user: UserKey(user),
            direction: Direction::BOTH[usize::from(direction & 1)],
        })
    }

    /// The message for `nodes`. Always `Some`, to fit a message field.
    pub fn of(nodes: impl Iterator<Item = Node>) -> Option<Self> {
        let (users, directions) = nodes.map(|node| (node.user.0, node.direction as u8)).unzip();
        Some(Self { users, directions })
    }
}

impl Origin {
    /// The origin of an answer from `shard` at `position`. Always `Some`, to fit a message field.
    pub fn of(data_set: u64, shard: ShardId, position: Position) -> Option<Self> {
        Some(Self {
            data_set,
            shard: shard.index(),
            shards: shard.count(),
            position: position.0,
            newest_format: Format::NEWEST.0,
            ..Self::default()
        })
    }
}

impl v1::Event {
    /// `follower` follows `followee`.
    pub fn follow(follower: impl Into<String>, followee: impl Into<String>) -> Self {
        v1::event::Kind::Follow(v1::Edge::new(follower, followee)).into()
    }

    /// `follower` no longer follows `followee`.
    pub fn unfollow(follower: impl Into<String>, followee: impl Into<String>) -> Self {
        v1::event::Kind::Unfollow(v1::Edge::new(follower, followee)).into()
    }

    /// Its time, in nanoseconds since 1970.
    pub fn time_ns(&self) -> Result<Option<i64>> {
        self.time.map(|time| nanoseconds("time", time)).transpose()
    }

    /// Its weight and `followed_at`. Only a follow may have them.
    pub fn weighting(&self) -> Result<Weighting> {
        let field = match (self.weight, self.followed_at) {
            (None, None) => return Ok(Weighting::PLAIN),
            (Some(_), _) => "weight",
            (None, Some(_)) => "followed_at",
        };
        if !matches!(self.kind, Some(v1::event::Kind::Follow(_))) {
            return Err(
                Reason::InvalidArgument.because(format!("{field}: only a follow can have it"))
            );
        }
        Ok(Weighting::new(
            self.weight.map(Weight::new).transpose().map_err(|error| error.at("weight"))?,
            self.followed_at.map(|time| nanoseconds("followed_at", time)).transpose()?,
        ))
    }

    /// The same follow, with the parts of `weighting` that differ from a plain one.
    pub fn weighted(self, weighting: Weighting) -> Self {
        let weight = (weighting.weight != Weight::ONE).then(|| weighting.weight.get());
        Self { weight, followed_at: weighting.followed_at().map(timestamp), ..self }
    }
}

/// Decodes and checks the labels of a filter.
pub fn label_filter(filter: Option<&v1::LabelFilter>) -> Result<LabelFilter> {
    let Some(v1::LabelFilter { all_of, any_of, none_of }) = filter else {
        return Ok(LabelFilter::default());
    };
    Ok(LabelFilter {
        all_of: Label::each_of("filter.all_of", all_of)?,
        any_of: Label::each_of("filter.any_of", any_of)?,
        none_of: Label::each_of("filter.none_of", none_of)?,
    })
}

impl From<&LabelFilter> for v1::LabelFilter {
    fn from(LabelFilter { all_of, any_of, none_of }: &LabelFilter) -> Self {
        Self {
            all_of: Label::texts(all_of),
            any_of: Label::texts(any_of),
            none_of: Label::texts(none_of),
        }
    }
}

impl From<v1::event::Kind> for v1::Event {
    fn from(kind: v1::event::Kind) -> Self {
        Self { kind: Some(kind), ..Self::default() }
    }
}

impl v1::Edge {
    /// The edge from `follower` to `followee`.
    pub fn new(follower: impl Into<String>, followee: impl Into<String>) -> Self {
        Self { follower: follower.into(), followee: followee.into() }
    }
}
