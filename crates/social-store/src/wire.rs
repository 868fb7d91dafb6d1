//! Converts between the state's plain types and the protobuf messages of calls and snapshots.

use liverank_model::{
    Edge, Label, Reason, Restriction, Result, Strength, UserKey, Weight, Weighting,
};
use liverank_rpc::{internal, storage};

use crate::{
    Action,
    page::{Cursor, Page, PageList, PageUser, Section, TimedEvent},
    state::Profile,
};

impl From<Profile> for internal::Profile {
    fn from(Profile { present, name, following, followers, has_restrictions }: Profile) -> Self {
        Self { present, name, following, followers, has_restrictions, labels: Vec::new() }
    }
}

impl From<internal::Profile> for Profile {
    fn from(profile: internal::Profile) -> Self {
        let internal::Profile { present, name, following, followers, has_restrictions, .. } =
            profile;
        Self { present, name, following, followers, has_restrictions }
    }
}

impl From<Section> for internal::Section {
    fn from(section: Section) -> Self {
        match section {
            Section::Users => Self::Users,
            Section::Following => Self::Following,
            Section::BothLists => Self::BothLists,
            Section::Stamps => Self::Stamps,
            Section::TimedEvents => Self::TimedEvents,
            Section::Labels => Self::Labels,
            Section::Restrictions => Self::Restrictions,
            Section::OwnRestrictions => Self::OwnRestrictions,
        }
    }
}

/// Refuses a section that this release does not know, which must not pass for another.
pub(crate) fn decode_section(number: i32) -> Result<Section> {
    match internal::Section::try_from(number) {
        Ok(internal::Section::Users) => Ok(Section::Users),
        Ok(internal::Section::Following) => Ok(Section::Following),
        Ok(internal::Section::BothLists) => Ok(Section::BothLists),
        Ok(internal::Section::Stamps) => Ok(Section::Stamps),
        Ok(internal::Section::TimedEvents) => Ok(Section::TimedEvents),
        Ok(internal::Section::Labels) => Ok(Section::Labels),
        Ok(internal::Section::Restrictions) => Ok(Section::Restrictions),
        Ok(internal::Section::OwnRestrictions) => Ok(Section::OwnRestrictions),
        Ok(internal::Section::Unspecified) | Err(_) => Err(Reason::Mismatch
            .because(format!("it does not know section {number}; run a newer release there"))),
    }
}

impl From<Cursor> for internal::Cursor {
    fn from(Cursor { instance, major, part, minor }: Cursor) -> Self {
        Self { instance, major, part, minor }
    }
}

impl From<internal::Cursor> for Cursor {
    fn from(internal::Cursor { instance, major, part, minor }: internal::Cursor) -> Self {
        Self { instance, major, part, minor }
    }
}

pub(crate) fn encode_page(page: Page) -> storage::Page {
    let users = page.users.into_iter().map(|user| storage::User {
        key: user.key.0,
        name: user.name,
        following_count: user.following_count,
        followers_count: user.followers_count,
        following_weightings: encode_weightings(&user.following.weightings),
        followers_weightings: encode_weightings(&user.followers.weightings),
        following: encode_deltas(user.following.keys),
        followers: encode_deltas(user.followers.keys),
    });
    let stamps = page.stamps.into_iter().map(
        |TimedEvent { action, time, weighting, labels, expires_at }| {
            let (kind, user, followee) = action.to_parts();
            let weight = (weighting.weight != Weight::ONE).then(|| weighting.weight.get());
            storage::Stamp {
                kind,
                user,
                followee,
                time,
                expires_at,
                weight,
                followed_at: weighting.followed_at(),
                labels: Label::texts(&labels),
            }
        },
    );
    let labels = page
        .labels
        .into_iter()
        .map(|(user, labels)| storage::UserLabels { user: user.0, labels: Label::texts(&labels) });
    let restrictions =
        page.restrictions.into_iter().map(|(restriction, edge)| storage::Restriction {
            user: edge.follower.0,
            other: edge.followee.0,
            is_block: restriction == Restriction::Block,
        });
    storage::Page {
        users: users.collect(),
        stamps: stamps.collect(),
        labels: labels.collect(),
        restrictions: restrictions.collect(),
        names: page.names.into_iter().map(|(key, id)| storage::Name { key: key.0, id }).collect(),
        last: false,
    }
}

pub(crate) fn decode_page(page: storage::Page) -> Result<Page> {
    let users = page.users.into_iter().map(|user| {
        Ok(PageUser {
            key: UserKey(user.key),
            name: user.name,
            following_count: user.following_count,
            followers_count: user.followers_count,
            following: decode_list(user.following, user.following_weightings)?,
            followers: decode_list(user.followers, user.followers_weightings)?,
        })
    });
    let stamps = page.stamps.into_iter().map(|stamp| {
        let action = Action::from_parts(stamp.kind, stamp.user, stamp.followee)?;
        let weighting =
            Weighting::new(stamp.weight.map(decode_weight).transpose()?, stamp.followed_at);
        let labels = decode_labels(&stamp.labels)?.into_iter().collect();
        Ok(TimedEvent { action, time: stamp.time, weighting, labels, expires_at: stamp.expires_at })
    });
    let labels = page.labels.into_iter().map(|entry| {
        Ok((UserKey(entry.user), decode_labels(&entry.labels)?.into_iter().collect()))
    });
    let restrictions =
        page.restrictions.into_iter().map(|storage::Restriction { user, other, is_block }| {
            (
                Restriction::BOTH[usize::from(is_block)],
                Edge { follower: UserKey(user), followee: UserKey(other) },
            )
        });
    Ok(Page {
        users: users.collect::<Result<_>>()?,
        stamps: stamps.collect::<Result<_>>()?,
        labels: labels.collect::<Result<_>>()?,
        restrictions: restrictions.collect(),
        names: page.names.into_iter().map(|name| (UserKey(name.key), name.id)).collect(),
    })
}

pub(crate) fn decode_labels(texts: &[String]) -> Result<Vec<Label>> {
    Label::each_of("stored labels", texts)
        .map_err(|error| Reason::Damaged.because(error.to_string()))
}

/// Leaves out each column that no member needs.
fn encode_weightings(weightings: &[Weighting]) -> Option<Box<storage::Weightings>> {
    let weights = encode_weights(weightings.iter().map(|weighting| weighting.weight));
    let mut followed_at = Vec::new();
    if weightings.iter().any(|weighting| weighting.followed_at().is_some()) {
        followed_at.extend(weightings.iter().map(|weighting| weighting.followed_at_ns));
    }
    (!weights.is_empty() || !followed_at.is_empty())
        .then(|| Box::new(storage::Weightings { weights, followed_at }))
}

fn decode_list(deltas: Vec<u64>, columns: Option<Box<storage::Weightings>>) -> Result<PageList> {
    let keys = decode_deltas(deltas);
    let Some(columns) = columns else { return Ok(PageList { keys, weightings: Vec::new() }) };
    let weights = decode_weights(&columns.weights, keys.len())?.into_iter();
    let times = columns.followed_at.into_iter().chain(std::iter::repeat(Weighting::UNDATED));
    let weightings =
        weights.zip(times).map(|(weight, followed_at_ns)| Weighting { weight, followed_at_ns });
    Ok(PageList { keys, weightings: weightings.collect() })
}

/// The weights as numbers, or none if all are one.
pub(crate) fn encode_weights(weights: impl Iterator<Item = Weight> + Clone) -> Vec<f64> {
    if weights.clone().all(|weight| weight == Weight::ONE) {
        Vec::new()
    } else {
        weights.map(Weight::get).collect()
    }
}

/// The inverse of [`encode_weights`], for `count` weights.
pub(crate) fn decode_weights(numbers: &[f64], count: usize) -> Result<Vec<Weight>> {
    (0..count)
        .map(|index| numbers.get(index).map_or(Ok(Weight::ONE), |&number| decode_weight(number)))
        .collect()
}

pub(crate) fn decode_weight(number: f64) -> Result<Weight> {
    Weight::new(number)
        .map_err(|error| Reason::Damaged.because(format!("a stored weight: {error}")))
}

pub(crate) fn encode_strengths(strengths: impl IntoIterator<Item = Strength>) -> Vec<i64> {
    strengths.into_iter().map(|strength| strength.0).collect()
}

pub(crate) fn decode_strengths(numbers: Vec<i64>) -> Vec<Strength> {
    numbers.into_iter().map(Strength).collect()
}

/// Encodes ascending keys as the first key, followed by the differences between neighbors.
pub(crate) fn encode_deltas(keys: Vec<UserKey>) -> Vec<u64> {
    let mut previous = 0;
    let next_delta = |key: UserKey| {
        let delta = key.0 - previous;
        previous = key.0;
        delta
    };
    keys.into_iter().map(next_delta).collect()
}

/// The inverse of [`encode_deltas`].
pub(crate) fn decode_deltas(deltas: Vec<u64>) -> Vec<UserKey> {
    let mut key = 0_u64;
    let next_key = |delta| {
        key = key.wrapping_add(delta);
        UserKey(key)
    };
    deltas.into_iter().map(next_key).collect()
}
