//! The counters X(v) and W(v) of one measure, and a tournament tree over X that finds the top k
//! without a scan. 9 bytes a user.
//!
//! Each entry of the tree is the best of its [`FANOUT`] children. A changed count marks the user's
//! group as dirty, unless the user is below the group's best both before and after.
//! [`VisitCounters::update_top`] recomputes the dirty groups, once for a whole repair.

use std::{cmp::Reverse, collections::BinaryHeap};

use liverank_dense::prefetch_at;
use liverank_model::UserKey;

const FANOUT: usize = 16;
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
    visits: u32,
    key: Reverse<UserKey>,
}

#[derive(Default)]
pub(super) struct VisitCounters {
    counts: Vec<VisitCounts>,
    total_visits: u64,
    /// The tree. Level 0 holds the best of each group of `FANOUT` users.
    levels: [Vec<Rank>; LEVELS],
    dirty_groups: Vec<u32>,
    is_dirty: Vec<bool>,
}

impl VisitCounters {
    pub(super) fn make_room(&mut self, users: usize) {
        self.counts.resize(users, VisitCounts::default());
        self.is_dirty.resize(users.div_ceil(FANOUT), false);
        let mut width = users;
        for level in &mut self.levels {
            width = width.div_ceil(FANOUT);
            level.resize(width, Rank::default());
        }
    }

    pub(super) fn get(&self, user: u32) -> VisitCounts {
        self.counts[user as usize]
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
        if self.get(user).visits >= self.levels[0][group].visits && !self.is_dirty[group] {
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

    /// The most visited users, best first. Users without a visit are left out.
    pub(super) fn top(&self, limit: usize, keys: &[UserKey]) -> Vec<(UserKey, u32)> {
        let mut top = Vec::new();
        let mut heap = BinaryHeap::new();
        let entries = |level, group| {
            let visited = self.children(level, group, keys).filter(|(rank, _)| rank.visits > 0);
            visited.map(move |(rank, index)| (rank, level, index))
        };
        heap.extend(entries(LEVELS, 0));
        while top.len() < limit {
            match heap.pop() {
                Some((Rank { visits, key: Reverse(key) }, 0, _)) => top.push((key, visits)),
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
            None => (Rank { visits: self.counts[index].visits, key: Reverse(keys[index]) }, index),
        })
    }
}
