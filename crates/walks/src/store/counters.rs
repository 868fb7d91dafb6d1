//! The counters X(v) and W(v) of one measure, and a tournament tree over X that finds the top k
//! without a scan. 9 bytes a user.
//!
//! The tree leaves out the R visits with which a user's own segments start. Every user has those on
//! exactly one shard. If they counted, each shard's top would be crowded with its own users, and
//! merging the shards' tops would have to go through nearly all of them.
//!
//! Each entry of the tree is the best of its [`FANOUT`] children. A changed count marks the user's
//! group as dirty. [`VisitCounters::update_top`] recomputes the dirty groups, once for a whole repair.

use std::{cmp::Reverse, collections::BinaryHeap};

use liverank_dense::prefetch_at;
use liverank_model::UserKey;

const FANOUT: usize = u16::BITS as usize;
/// Enough levels for any user index, with at most `FANOUT` entries in the highest.
const LEVELS: usize = 7;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct VisitCounts {
    /// X(v).
    pub(super) visits: u32,
    /// W(v): the visits that are not the last of their segment.
    pub(super) steps: u32,
}

/// More visits win, and the lower key wins a tie.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// The visits other than starts.
    visits: u32,
    /// False for a user without any visit, who is not listed.
    is_visited: bool,
    key: Reverse<UserKey>,
}

#[derive(Default)]
pub(super) struct VisitCounters {
    /// Their `visits` leave out the starts.
    counts: Vec<VisitCounts>,
    /// R.
    starts_per_user: u32,
    /// For each group, a bit for each user whose segments start on this shard.
    has_starts: Vec<u16>,
    total_visits: u64,
    /// The tree. Level 0 holds the best of each group of `FANOUT` users.
    levels: [Vec<Rank>; LEVELS],
    /// A bit for each group.
    dirty_groups: Vec<u64>,
    /// The indices of those words of `dirty_groups` that are not zero.
    dirty_words: Vec<u32>,
}

impl VisitCounters {
    pub(super) fn new(starts_per_user: u32) -> Self {
        Self { starts_per_user, ..Self::default() }
    }

    pub(super) fn make_room(&mut self, users: usize) {
        self.counts.resize(users, VisitCounts::default());
        self.dirty_groups.resize(users.div_ceil(FANOUT * 64), 0);
        self.has_starts.resize(users.div_ceil(FANOUT), 0);
        let mut width = users;
        for level in &mut self.levels {
            width = width.div_ceil(FANOUT);
            level.resize(width, Rank::default());
        }
    }

    pub(super) fn get(&self, user: u32) -> VisitCounts {
        let VisitCounts { visits, steps } = self.counts[user as usize];
        let starts = if self.has_starts(user as usize) { self.starts_per_user } else { 0 };
        VisitCounts { visits: visits + starts, steps }
    }

    /// The user's visits other than starts.
    pub(super) fn arrivals(&self, user: usize) -> u32 {
        self.counts[user].visits
    }

    /// Whether the starts of the user's segments are counted here.
    pub(super) fn has_starts(&self, user: usize) -> bool {
        self.has_starts[user / FANOUT] & (1 << (user % FANOUT)) != 0
    }

    /// Counts the starts of the user's R segments, of which `steps` are not also their last visit.
    pub(super) fn add_starts(&mut self, user: u32, steps: u32) {
        self.has_starts[user as usize / FANOUT] |= 1 << (user as usize % FANOUT);
        self.counts[user as usize].steps += steps;
        self.total_visits += u64::from(self.starts_per_user);
        self.mark_dirty(user);
    }

    /// The inverse of [`VisitCounters::add_starts`].
    pub(super) fn subtract_starts(&mut self, user: u32, steps: u32) {
        self.has_starts[user as usize / FANOUT] &= !(1 << (user as usize % FANOUT));
        self.counts[user as usize].steps -= steps;
        self.total_visits -= u64::from(self.starts_per_user);
        self.mark_dirty(user);
    }

    pub(super) fn prefetch(&self, user: u32) {
        prefetch_at(&self.counts, user as usize);
    }

    pub(super) fn total_visits(&self) -> u64 {
        self.total_visits
    }

    #[inline]
    pub(super) fn add(&mut self, user: u32, last: bool) {
        let counts = &mut self.counts[user as usize];
        counts.visits += 1;
        counts.steps += u32::from(!last);
        self.total_visits += 1;
        self.mark_dirty(user);
    }

    #[inline]
    pub(super) fn subtract(&mut self, user: u32, last: bool) {
        self.mark_dirty(user);
        let counts = &mut self.counts[user as usize];
        counts.visits -= 1;
        counts.steps -= u32::from(!last);
        self.total_visits -= 1;
    }

    #[inline]
    fn mark_dirty(&mut self, user: u32) {
        let group = user as usize / FANOUT;
        let word = &mut self.dirty_groups[group / 64];
        if *word == 0 {
            self.dirty_words.push((group / 64) as u32);
        }
        *word |= 1 << (group % 64);
    }

    /// Recomputes the tree above each dirty group.
    pub(super) fn update_top(&mut self, keys: &[UserKey]) {
        let mut groups = Vec::new();
        self.dirty_words.sort_unstable();
        for index in self.dirty_words.drain(..) {
            let word = std::mem::take(&mut self.dirty_groups[index as usize]);
            groups.extend((0..64).filter(|bit| word >> bit & 1 == 1).map(|bit| 64 * index + bit));
        }
        for level in 0..LEVELS {
            groups.retain(|&group| {
                let best = self.best_child(level, group as usize, keys);
                std::mem::replace(&mut self.levels[level][group as usize], best) != best
            });
            groups.iter_mut().for_each(|group| *group /= FANOUT as u32);
            groups.dedup();
        }
    }

    fn best_child(&self, level: usize, group: usize, keys: &[UserKey]) -> Rank {
        if level > 0 {
            return self
                .children(level, group, keys)
                .map(|(rank, _)| rank)
                .max()
                .unwrap_or_default();
        }
        // Only the keys of the most visited users matter, so the others' are not read.
        let users = group * FANOUT..self.counts.len().min((group + 1) * FANOUT);
        let most = self.counts[users.clone()].iter().map(|counts| counts.visits).max();
        let most_visited = users.filter(|&user| Some(self.counts[user].visits) == most);
        most_visited.map(|user| self.rank(user, keys)).max().unwrap_or_default()
    }

    fn rank(&self, user: usize, keys: &[UserKey]) -> Rank {
        let visits = self.counts[user].visits;
        Rank { visits, is_visited: visits > 0 || self.has_starts(user), key: Reverse(keys[user]) }
    }

    /// The users with the most visits other than starts, best first, each with that number. Users
    /// without any visit are left out.
    pub(super) fn top(&self, limit: usize, keys: &[UserKey]) -> Vec<(UserKey, u32)> {
        let mut top = Vec::new();
        let mut heap = BinaryHeap::new();
        let entries = |level, group| {
            let visited = self.children(level, group, keys).filter(|(rank, _)| rank.is_visited);
            visited.map(move |(rank, index)| (rank, level, index))
        };
        heap.extend(entries(LEVELS, 0));
        while top.len() < limit {
            match heap.pop() {
                Some((Rank { visits, key: Reverse(key), .. }, 0, _)) => top.push((key, visits)),
                Some((_, level, index)) => heap.extend(entries(level - 1, index)),
                None => break,
            }
        }
        top
    }

    /// The children of entry `group` of `level`, with their indices. Below level 0 are the users.
    fn children(
        &self,
        level: usize,
        group: usize,
        keys: &[UserKey],
    ) -> impl Iterator<Item = (Rank, usize)> {
        let below = level.checked_sub(1).map(|level| &self.levels[level]);
        let width = below.map_or(self.counts.len(), Vec::len);
        (group * FANOUT..width.min((group + 1) * FANOUT)).map(move |index| match below {
            Some(below) => (below[index], index),
            None => (self.rank(index, keys), index),
        })
    }
}
