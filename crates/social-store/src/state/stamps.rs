//! The remembered times of timed events: about 70 bytes each, and nothing for untimed events.
//!
//! A stamp counts until the log's clock reaches its expiry. That clock comes from the entries, not
//! from this machine, so every shard, replica and replay decides alike.

use std::collections::{BTreeMap, VecDeque};

use liverank_model::{Edge, Position, UserKey};

use super::window::Mark;

/// What a stamp is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// The latest follow or unfollow. Kept by the shards of both ends.
    Edge(Edge),
    /// The latest event that would create the user. Kept by their shard.
    Created(UserKey),
    /// The latest removal. Kept by every shard, since any may hold an edge of the user.
    Removed(UserKey),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    pub(super) time: i64,
    /// Whether the event takes something away, and so wins a tie.
    pub(super) removes: bool,
    pub(super) expires_at: i64,
}

#[derive(Default)]
pub(super) struct Stamps {
    latest: BTreeMap<Subject, Stamp>,
    /// What each write within the window replaced.
    replaced: VecDeque<(Position, Subject, Option<Stamp>)>,
    /// A sweep is due when the table has doubled, or all that the last one left has expired.
    sweep_at: (usize, i64),
}

impl Stamps {
    pub(super) fn get(&self, subject: Subject, clock: i64) -> Option<Stamp> {
        self.latest.get(&subject).copied().filter(|stamp| stamp.expires_at > clock)
    }

    /// Says whether `stamp` wins. Either way the winner is remembered as long as `stamp` would be.
    pub(super) fn record_if_latest(&mut self, subject: Subject, stamp: Stamp, now: Mark) -> bool {
        let old = self.get(subject, now.clock);
        let standing = old.filter(|old| (old.time, old.removes) >= (stamp.time, stamp.removes));
        let expires_at = old.map_or(stamp.expires_at, |old| old.expires_at.max(stamp.expires_at));
        let new = Stamp { expires_at, ..standing.unwrap_or(stamp) };
        if old != Some(new) {
            self.replaced.push_back((now.position, subject, self.latest.insert(subject, new)));
        }
        standing.is_none()
    }

    pub(super) fn load(&mut self, subject: Subject, stamp: Stamp) {
        self.latest.insert(subject, stamp);
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        self.latest.len()
    }

    /// What the stamps add to the window.
    pub(super) fn window_len(&self) -> usize {
        self.replaced.len()
    }

    /// Forgets what no read as of `first`, or later, can need.
    pub(super) fn forget_before(&mut self, first: Mark) {
        let passed = self.replaced.partition_point(|write| write.0 <= first.position);
        self.replaced.drain(..passed);
        if self.latest.len() > self.sweep_at.0 || first.clock >= self.sweep_at.1 {
            self.latest.retain(|_, stamp| stamp.expires_at > first.clock);
            let last_expiry = self.latest.values().map(|stamp| stamp.expires_at).max();
            self.sweep_at = (2 * self.latest.len(), last_expiry.unwrap_or(i64::MAX));
        }
    }

    /// The stamps as of `mark` among the `limit` subjects from `first` up, and the next subject.
    pub(super) fn page(
        &self,
        mark: Mark,
        first: Subject,
        limit: usize,
    ) -> (Vec<(Subject, Stamp)>, Option<Subject>) {
        let mut onward =
            self.latest.range(first..).map(|(&subject, &stamp)| (subject, Some(stamp)));
        let mut page: Vec<_> = onward.by_ref().take(limit).collect();
        let since = self.replaced.iter().rev().take_while(|write| write.0 > mark.position);
        for (_, subject, old) in since {
            if let Ok(place) = page.binary_search_by_key(subject, |entry| entry.0) {
                page[place].1 = *old;
            }
        }
        let live = page.into_iter().filter_map(|(subject, stamp)| {
            stamp.filter(|stamp| stamp.expires_at > mark.clock).map(|stamp| (subject, stamp))
        });
        (live.collect(), onward.next().map(|next| next.0))
    }
}
