//! Stamps: the time of the latest timed event of each edge and user, kept so that an older event
//! that arrives late can be ignored. About 70 bytes each, and 50 more with a weight or `followed_at`.
//! Untimed events leave no stamp.
//!
//! A stamp is valid until the log's clock reaches its expiry. That clock comes from the entries,
//! not from this machine, so every shard, replica and replay makes the same decisions.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;
use liverank_model::{Edge, Position, Restriction, UserKey, Weighting};

use super::window::EntryEnd;

/// The edge or user that a stamp belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum StampKey {
    /// The latest follow or unfollow. Kept by the shards of both ends.
    Edge(Edge),
    /// The latest event that would create the user. Kept by their shard.
    Created(UserKey),
    /// The latest removal. Kept by every shard, since any may hold an edge of the user.
    Removed(UserKey),
    /// The latest hide or unhide, or block or unblock. Kept by the shards of both users.
    Restriction(Restriction, Edge),
    /// The latest setting of the user's labels. Kept by their shard.
    Labels(UserKey),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    pub(super) time_ns: i64,
    /// As the event gave it. `None` for an event that undoes or removes something.
    pub(super) weighting: Option<Weighting>,
    pub(super) expires_at_ms: i64,
}

impl Stamp {
    pub(super) fn is_removal(self) -> bool {
        self.weighting.is_none()
    }

    /// The later event wins. In a tie a removal wins, and otherwise the greater weighting.
    fn precedence(self) -> impl Ord {
        (self.time_ns, self.is_removal(), self.weighting)
    }
}

/// A [`Stamp`] without its weighting, which few have.
#[derive(Clone, Copy)]
struct StoredStamp {
    time_ns: i64,
    expires_at_ms: i64,
    is_removal: bool,
}

#[derive(Default)]
pub(super) struct Stamps {
    latest: BTreeMap<StampKey, StoredStamp>,
    /// The weightings that are not plain.
    weightings: HashMap<StampKey, Weighting>,
    /// The writes within the window, oldest first, for reads as of an earlier position.
    undo_log: VecDeque<Undo>,
    /// Expired stamps are swept out when the table has more stamps than this: twice as many as
    /// the last sweep left.
    sweep_above_len: usize,
    /// They are also swept out at this time, when all that the last sweep left have expired.
    sweep_at_ms: i64,
}

/// One write to the table, with the stamp that it replaced.
struct Undo {
    position: Position,
    key: StampKey,
    previous: Option<Stamp>,
}

impl Stamps {
    pub(super) fn get(&self, key: StampKey, clock_ms: i64) -> Option<Stamp> {
        self.stored(key).filter(|stamp| stamp.expires_at_ms > clock_ms)
    }

    /// The stamp of `key`, even if it has expired.
    fn stored(&self, key: StampKey) -> Option<Stamp> {
        self.latest.get(&key).map(|&stored| self.with_weighting(key, stored))
    }

    fn with_weighting(&self, key: StampKey, stored: StoredStamp) -> Stamp {
        let StoredStamp { time_ns, expires_at_ms, is_removal } = stored;
        let weighting = self.weightings.get(&key).copied().unwrap_or(Weighting::PLAIN);
        Stamp { time_ns, weighting: (!is_removal).then_some(weighting), expires_at_ms }
    }

    /// Stores `stamp` if it is later than the stored one, and returns whether it is. Either way,
    /// the stamp that stays gets the later of the two expiries.
    pub(super) fn record_if_latest(&mut self, key: StampKey, stamp: Stamp, now: EntryEnd) -> bool {
        let previous = self.stored(key);
        let old = previous.filter(|old| old.expires_at_ms > now.clock_ms);
        let winning_old = old.filter(|old| old.precedence() >= stamp.precedence());
        let expires_at_ms =
            old.map_or(stamp.expires_at_ms, |old| old.expires_at_ms.max(stamp.expires_at_ms));
        let new = Stamp { expires_at_ms, ..winning_old.unwrap_or(stamp) };
        if old != Some(new) {
            self.load(key, new);
            self.undo_log.push_back(Undo { position: now.position, key, previous });
        }
        winning_old.is_none()
    }

    pub(super) fn load(&mut self, key: StampKey, stamp: Stamp) {
        let Stamp { time_ns, weighting, expires_at_ms } = stamp;
        self.latest
            .insert(key, StoredStamp { time_ns, expires_at_ms, is_removal: stamp.is_removal() });
        match weighting.filter(|&weighting| weighting != Weighting::PLAIN) {
            Some(weighting) => self.weightings.insert(key, weighting),
            None => self.weightings.remove(&key),
        };
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        self.latest.len()
    }

    /// The length of the undo log, which counts toward the window's capacity.
    pub(super) fn undo_log_len(&self) -> usize {
        self.undo_log.len()
    }

    /// Drops what is needed only for reads before `first`.
    pub(super) fn forget_before(&mut self, first: EntryEnd) {
        let obsolete = self.undo_log.partition_point(|undo| undo.position <= first.position);
        self.undo_log.drain(..obsolete);
        if self.latest.len() > self.sweep_above_len || first.clock_ms >= self.sweep_at_ms {
            self.latest.retain(|_, stamp| stamp.expires_at_ms > first.clock_ms);
            self.weightings.retain(|key, _| self.latest.contains_key(key));
            self.weightings.shrink_to_fit();
            let last_expiry = self.latest.values().map(|stamp| stamp.expires_at_ms).max();
            self.sweep_above_len = 2 * self.latest.len();
            self.sweep_at_ms = last_expiry.unwrap_or(i64::MAX);
        }
    }

    /// Scans up to `limit` keys, starting at `first`. Returns their stamps that were valid at
    /// `as_of`, and the next key.
    pub(super) fn page(
        &self,
        as_of: EntryEnd,
        first: StampKey,
        limit: usize,
    ) -> (Vec<(StampKey, Stamp)>, Option<StampKey>) {
        let mut remaining = self
            .latest
            .range(first..)
            .map(|(&key, &stored)| (key, Some(self.with_weighting(key, stored))));
        let mut page: Vec<_> = remaining.by_ref().take(limit).collect();
        let since = self.undo_log.iter().rev().take_while(|undo| undo.position > as_of.position);
        for Undo { key, previous, .. } in since {
            if let Ok(index) = page.binary_search_by_key(key, |entry| entry.0) {
                page[index].1 = *previous;
            }
        }
        let live = page.into_iter().filter_map(|(key, stamp)| {
            stamp.filter(|stamp| stamp.expires_at_ms > as_of.clock_ms).map(|stamp| (key, stamp))
        });
        (live.collect(), remaining.next().map(|next| next.0))
    }
}
