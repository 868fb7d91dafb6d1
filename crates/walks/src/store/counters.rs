//! The counters X(v) and W(v) of one measure, and a tournament tree over X that finds the top k
//! without a scan. 9 bytes a user.
//!
//! The tree leaves out the R visits with which a user's own segments start. Every user has those on
//! exactly one shard. If they counted, each shard's top would be crowded with its own users, and
//! merging the shards' tops would have to go through nearly all of them.
//!
//! Each entry of the tree is the best of its [`FANOUT`] children. A changed count marks the user's
//! group as dirty, unless the user is below the group's best both before and after.
//! [`VisitCounters::update_top`] recomputes the dirty groups, once for a whole repair.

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
    dirty_groups: Vec<u32>,
    is_dirty: Vec<bool>,
}

impl VisitCounters {
    pub(super) fn new(starts_per_user: u32) -> Self {
        Self { starts_per_user, ..Self::default() }
    }

    pub(super) fn make_room(&mut self, users: usize) {
        self.counts.resize(users, VisitCounts::default());
        self.is_dirty.resize(users.div_ceil(FANOUT), false);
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

    fn has_starts(&self, user: usize) -> bool {
        self.has_starts[user / FANOUT] & (1 << (user % FANOUT)) != 0
    }

    /// Counts the starts of the user's R segments, of which `steps` are not also their last visit.
    pub(super) fn add_starts(&mut self, user: u32, steps: u32) {
        self.has_starts[user as usize / FANOUT] |= 1 << (user as usize % FANOUT);
        self.counts[user as usize].steps += steps;
        self.total_visits += u64::from(self.starts_per_user);
        self.mark_dirty_if_best(user);
    }

    /// The inverse of [`VisitCounters::add_starts`].
    pub(super) fn subtract_starts(&mut self, user: u32, steps: u32) {
        self.has_starts[user as usize / FANOUT] &= !(1 << (user as usize % FANOUT));
        self.counts[user as usize].steps -= steps;
        self.total_visits -= u64::from(self.starts_per_user);
        self.mark_dirty_if_best(user);
    }

    pub(super) fn prefetch(&self, user: u32) {
        prefetch_at(&self.counts, user as usize);
        prefetch_at(&self.levels[0], user as usize / FANOUT);
    }

    pub(super) fn total_visits(&self) -> u64 {
        self.total_visits
    }

    pub(super) fn add(&mut self, user: u32, last: bool) {
        let counts = &mut self.counts[user as usize];
        counts.visits += 1;
        counts.steps += u32::from(!last);
        self.total_visits += 1;
        self.mark_dirty_if_best(user);
    }

    pub(super) fn subtract(&mut self, user: u32, last: bool) {
        self.mark_dirty_if_best(user);
        let counts = &mut self.counts[user as usize];
        counts.visits -= 1;
        counts.steps -= u32::from(!last);
        self.total_visits -= 1;
    }

    fn mark_dirty_if_best(&mut self, user: u32) {
        let group = user as usize / FANOUT;
        if self.counts[user as usize].visits >= self.levels[0][group].visits
            && !self.is_dirty[group]
        {
            self.is_dirty[group] = true;
            self.dirty_groups.push(group as u32);
        }
    }

    /// Recomputes the tree above each dirty group.
    pub(super) fn update_top(&mut self, keys: &[UserKey]) {
        while let Some(group) = self.dirty_groups.pop() {
            let mut group = group as usize;
            self.is_dirty[group] = false;
            for level in 0..LEVELS {
                let children = self.children(level, group, keys);
                let best = children.map(|(rank, _)| rank).max().unwrap_or_default();
                if self.levels[level][group] == best {
                    break;
                }
                self.levels[level][group] = best;
                group /= FANOUT;
            }
        }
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
            None => {
                let visits = self.counts[index].visits;
                let is_visited = visits > 0 || self.has_starts(index);
                (Rank { visits, is_visited, key: Reverse(keys[index]) }, index)
            }
        })
    }
}
