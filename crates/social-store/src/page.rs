//! A shard's state at one position, cut into pages of bounded size.

use liverank_model::{Edge, LabelSet, Restriction, UserKey, Weighting};

use crate::Action;

/// What the pages hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    /// Users, with the lengths of their lists.
    Users,
    /// Users, with those whom they follow.
    Following,
    /// Users, with both lists.
    BothLists,
    /// Every timed event that the shard remembers, for snapshots.
    Stamps,
    /// For exports: the timed events of the shard's own users, adjusted so that replaying them does
    /// not bring back a removed user or edge.
    TimedEvents,
    /// The labels of each user who has any.
    Labels,
    /// Every hide and block that the shard keeps, with names, for snapshots.
    Restrictions,
    /// For exports: the hides and blocks that the shard's own users have made.
    OwnRestrictions,
}

/// One part of a section.
#[derive(Clone, Debug, Default)]
pub struct Page {
    /// A user with long lists appears on several consecutive pages, each with a part of the lists.
    pub users: Vec<PageUser>,
    /// Remembered timed events.
    pub stamps: Vec<TimedEvent>,
    /// Users with their labels.
    pub labels: Vec<(UserKey, LabelSet)>,
    /// Hides and blocks.
    pub restrictions: Vec<(Restriction, Edge)>,
    /// The ids of the shard's own hashed users among `restrictions`.
    pub names: Vec<(UserKey, String)>,
}

/// A user on a page.
#[derive(Clone, Debug)]
pub struct PageUser {
    /// Their key.
    pub key: UserKey,
    /// Their id, if the key is a hash of it.
    pub name: String,
    /// How many they follow in all.
    pub following_count: u32,
    /// How many follow them in all.
    pub followers_count: u32,
    /// This page's part of their followees.
    pub following: PageList,
    /// This page's part of their followers.
    pub followers: PageList,
}

/// A part of one list.
#[derive(Clone, Debug, Default)]
pub struct PageList {
    /// Ascending.
    pub keys: Vec<UserKey>,
    /// One for each key, or none if all are plain.
    pub weightings: Vec<Weighting>,
}

impl PageList {
    /// Each member with their weighting.
    pub fn iter(&self) -> impl Iterator<Item = (UserKey, Weighting)> {
        let weightings = self.weightings.iter().copied().chain(std::iter::repeat(Weighting::PLAIN));
        self.keys.iter().copied().zip(weightings)
    }
}

/// The latest timed event of one kind, on one pair or user.
#[derive(Clone, Debug)]
pub struct TimedEvent {
    /// What it did.
    pub action: Action,
    /// When it happened, in nanoseconds since 1970.
    pub time: i64,
    /// Of a follow, as the event gave it.
    pub weighting: Weighting,
    /// In [`Section::TimedEvents`], of an event that sets labels: those that the user has.
    pub labels: LabelSet,
    /// When it is forgotten, in milliseconds on the log's clock.
    pub expires_at: i64,
}

/// Where the next page starts.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cursor {
    /// The id of the state that issued the cursor. In any other state, users have other indices.
    pub(crate) instance: u64,
    /// The user's index. In the other sections, the first key of the event.
    pub(crate) major: u64,
    /// Which of the user's lists. In the other sections, the kind of the event.
    pub(crate) part: u32,
    /// The key in that list. In the other sections, the second key of the event.
    pub(crate) minor: u64,
}
