//! Converts between the state's plain types and the protobuf messages of calls and snapshots.

use liverank_model::{Reason, Result, UserKey};
use liverank_rpc::{internal, storage};

use crate::{
    Action,
    page::{Cursor, Page, PageUser, Section, TimedEvent},
    state::Profile,
};

impl From<Profile> for internal::Profile {
    fn from(Profile { present, name, following, followers }: Profile) -> Self {
        Self { present, name, following, followers }
    }
}

impl From<internal::Profile> for Profile {
    fn from(internal::Profile { present, name, following, followers }: internal::Profile) -> Self {
        Self { present, name, following, followers }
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
        following: encode_deltas(user.following),
        followers: encode_deltas(user.followers),
    });
    let stamps = page.stamps.into_iter().map(|TimedEvent { action, time, expires_at }| {
        let (kind, user, followee) = action.to_parts();
        storage::Stamp { kind, user, followee, time, expires_at }
    });
    storage::Page { users: users.collect(), stamps: stamps.collect(), last: false }
}

pub(crate) fn decode_page(page: storage::Page) -> Result<Page> {
    let users = page.users.into_iter().map(|user| PageUser {
        key: UserKey(user.key),
        name: user.name,
        following_count: user.following_count,
        followers_count: user.followers_count,
        following: decode_deltas(user.following),
        followers: decode_deltas(user.followers),
    });
    let stamps = page.stamps.into_iter().map(|stamp| {
        let action = Action::from_parts(stamp.kind, stamp.user, stamp.followee)?;
        Ok(TimedEvent { action, time: stamp.time, expires_at: stamp.expires_at })
    });
    Ok(Page { users: users.collect(), stamps: stamps.collect::<Result<_>>()? })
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
