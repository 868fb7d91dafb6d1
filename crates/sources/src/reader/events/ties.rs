//! Notices a follow that comes after an unfollow or a removal with the same time. The follow loses,
//! against the order of the file. That is common where dates have no time of day.

use std::hash::BuildHasher;

use foldhash::{HashSet, quality::FixedState};
use liverank_rpc::v1::{Event, event::Kind};

/// Beyond this many, the endings so far are forgotten. In a file that is sorted by time, no later
/// row ties with them.
const MAX_ENDINGS: usize = 900_000;

#[derive(Default)]
pub(super) struct Ties {
    /// A hash of each unfollowed edge and each removed user, with the time.
    endings: HashSet<u64>,
}

impl Ties {
    /// Returns whether `event` is a follow that loses a tie to an earlier event.
    pub(super) fn observe(&mut self, event: &Event) -> bool {
        let Some(time) = event.time else { return false };
        let hash =
            |first: &str, second: &str| FixedState::default().hash_one((first, second, time));
        let ending = match &event.kind {
            Some(Kind::Unfollow(edge)) => hash(&edge.follower, &edge.followee),
            Some(Kind::RemoveUser(user)) => hash(user, ""),
            Some(Kind::Follow(edge)) if !self.endings.is_empty() => {
                let (follower, followee) = (&*edge.follower, &*edge.followee);
                let rivals = [hash(follower, followee), hash(follower, ""), hash(followee, "")];
                return rivals.iter().any(|rival| self.endings.contains(rival));
            }
            _ => return false,
        };
        if self.endings.len() == MAX_ENDINGS {
            self.endings.clear();
        }
        self.endings.insert(ending);
        false
    }
}
