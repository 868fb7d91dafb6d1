//! Events as the state applies them: with keys in place of ids.

use foldhash::HashMap;
use liverank_model::{
    Edge, EntryId, Format, LabelSet, Position, Reason, Restriction, Result, UserKey, Weighting,
};

/// What an event does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Adds the edge and its users.
    Follow(Edge),
    /// Removes the edge.
    Unfollow(Edge),
    /// Adds the user.
    AddUser(UserKey),
    /// Removes the user with their labels, edges, hides and blocks.
    RemoveUser(UserKey),
    /// Hides or blocks.
    Restrict(Restriction, Edge),
    /// Undoes a hide or a block.
    Lift(Restriction, Edge),
    /// Replaces the user's labels, and adds the user.
    SetLabels(UserKey),
}

impl Action {
    /// The number that encodes its kind, and its one or two keys.
    fn kind_and_keys(self) -> (u8, UserKey, Option<UserKey>) {
        match self {
            Self::Follow(edge) => (0, edge.follower, Some(edge.followee)),
            Self::Unfollow(edge) => (1, edge.follower, Some(edge.followee)),
            Self::AddUser(user) => (2, user, None),
            Self::RemoveUser(user) => (3, user, None),
            Self::Restrict(kind, edge) => (32 + 2 * kind as u8, edge.follower, Some(edge.followee)),
            Self::Lift(kind, edge) => (33 + 2 * kind as u8, edge.follower, Some(edge.followee)),
            Self::SetLabels(user) => (64, user, None),
        }
    }

    /// The one or two users that it concerns.
    pub fn users(self) -> impl Iterator<Item = UserKey> {
        let (_, first, second) = self.kind_and_keys();
        std::iter::once(first).chain(second)
    }

    /// Appends this action's keys, and returns its kind.
    pub(crate) fn encode(self, keys: &mut Vec<u64>) -> u8 {
        let (kind, first, second) = self.kind_and_keys();
        keys.push(first.0);
        keys.extend(second.map(|user| user.0));
        kind
    }

    /// The inverse of [`Action::encode`]. Takes one or two keys from `keys`.
    pub(crate) fn decode(kind: u8, keys: &mut impl Iterator<Item = u64>) -> Result<Self> {
        let malformed = || Reason::Damaged.because("an event is malformed");
        let mut user = || keys.next().map(UserKey).ok_or_else(malformed);
        Ok(match kind {
            0 => Self::Follow(Edge { follower: user()?, followee: user()? }),
            1 => Self::Unfollow(Edge { follower: user()?, followee: user()? }),
            2 => Self::AddUser(user()?),
            3 => Self::RemoveUser(user()?),
            32..=35 => {
                let action = if kind.is_multiple_of(2) { Self::Restrict } else { Self::Lift };
                action(
                    Restriction::BOTH[usize::from(kind >= 34)],
                    Edge { follower: user()?, followee: user()? },
                )
            }
            64 => Self::SetLabels(user()?),
            _ => return Err(malformed()),
        })
    }

    /// The kind and both keys. The second key is 0 if the action has only one.
    pub(crate) fn to_parts(self) -> (u32, u64, u64) {
        let (kind, first, second) = self.kind_and_keys();
        (kind.into(), first.0, second.unwrap_or_default().0)
    }

    /// The inverse of [`Action::to_parts`].
    pub(crate) fn from_parts(kind: u32, first: u64, second: u64) -> Result<Self> {
        Self::decode(u8::try_from(kind).unwrap_or(u8::MAX), &mut [first, second].into_iter())
    }
}

/// One event of a write.
#[derive(Clone, Copy, Debug)]
pub struct Event {
    /// What it does.
    pub action: Action,
    /// When it happened, in nanoseconds since 1970.
    pub time_ns: Option<i64>,
    /// Of a follow. It is plain for any other event.
    pub weighting: Weighting,
}

impl From<Action> for Event {
    fn from(action: Action) -> Self {
        Self { action, time_ns: None, weighting: Weighting::PLAIN }
    }
}

/// A log entry. It is decoded before any of it is applied, so a damaged one changes nothing.
pub(crate) struct DecodedEntry {
    pub(crate) id: EntryId,
    pub(crate) format: Format,
    pub(crate) events: Vec<Event>,
    /// One for each event that sets labels, in order.
    pub(crate) label_sets: Vec<LabelSet>,
    /// The ids behind the hashed keys of the users that the events may create, hide or block.
    pub(crate) names: HashMap<UserKey, String>,
    /// Both lists of some of the users whom the events remove, by direction.
    pub(crate) removed_lists: HashMap<UserKey, [Vec<UserKey>; 2]>,
    /// Those lists are of this position or a later one.
    pub(crate) removed_lists_position: Position,
    /// The writer's clock, in milliseconds since 1970.
    pub(crate) written_at_ms: i64,
    /// How long the events' times are remembered. It counts from the log's clock, so a writer whose
    /// own clock is behind still gets the full span.
    pub(crate) time_window_ms: i64,
}
