//! The counters X(v) and W(v) of one measure, and a tournament over X that finds the top k
//! without a scan. 9 bytes a user.
//!
//! Each entry of the tournament is the best of the [`FAN`] below it. A change marks its group,
//! unless the user is below the group's best both before and after; [`Tally::settle`] then replays
//! the marked groups, once for a whole repair.

use std::{cmp::Reverse, collections::BinaryHeap};

use liverank_dense::prefetch_at;
use liverank_model::UserKey;

const FAN: usize = 16;
/// `FAN` to this power covers every user index, with at most `FAN` entries left at the top.
const LEVELS: usize = 7;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Counts {
    /// X(v).
    pub(super) visits: u32,
    /// W(v): the visits that are not the last of their segment.
    pub(super) steps: u32,
}

/// More visits win, and the lower key wins a tie.
type Standing = (u32, Reverse<UserKey>);

#[derive(Default)]
pub(super) struct Tally {
    counts: Vec<Counts>,
    total_visits: u64,
    levels: [Vec<Standing>; LEVELS],
    marked: Vec<u32>,
    is_marked: Vec<bool>,
}

impl Tally {
    pub(super) fn make_room(&mut self, users: usize) {
        self.counts.resize(users, Counts::default());
        self.is_marked.resize(users.div_ceil(FAN), false);
        let mut width = users;
        for level in &mut self.levels {
            width = width.div_ceil(FAN);
            level.resize(width, Standing::default());
        }
    }

    pub(super) fn of(&self, user: u32) -> Counts {
        self.counts[user as usize]
    }

    pub(super) fn prefetch(&self, user: u32) {
        prefetch_at(&self.counts, user as usize);
        prefetch_at(&self.levels[0], user as usize / FAN);
    }

    pub(super) fn total_visits(&self) -> u64 {
        self.total_visits
    }

    pub(super) fn add(&mut self, user: u32, last: bool) {
        let counts = &mut self.counts[user as usize];
        counts.visits += 1;
        counts.steps += u32::from(!last);
        self.total_visits += 1;
        self.mark_if_leading(user);
    }

    pub(super) fn subtract(&mut self, user: u32, last: bool) {
        self.mark_if_leading(user);
        let counts = &mut self.counts[user as usize];
        counts.visits -= 1;
        counts.steps -= u32::from(!last);
        self.total_visits -= 1;
    }

    fn mark_if_leading(&mut self, user: u32) {
        let group = user as usize / FAN;
        if self.of(user).visits >= self.levels[0][group].0 && !self.is_marked[group] {
            self.is_marked[group] = true;
            self.marked.push(group as u32);
        }
    }

    /// Brings the tournament up to date.
    pub(super) fn settle(&mut self, keys: &[UserKey]) {
        while let Some(group) = self.marked.pop() {
            let mut group = group as usize;
            self.is_marked[group] = false;
            for level in 0..LEVELS {
                let entrants = self.entrants(level, group, keys);
                let best = entrants.map(|(standing, _)| standing).max().unwrap_or_default();
                if std::mem::replace(&mut self.levels[level][group], best) == best {
                    break;
                }
                group /= FAN;
            }
        }
    }

    /// The most visited users, best first. Users without a visit are left out.
    pub(super) fn top(&self, limit: usize, keys: &[UserKey]) -> Vec<(UserKey, u32)> {
        let mut top = Vec::new();
        let mut open = BinaryHeap::new();
        let entries = |level, group| {
            let visited = self.entrants(level, group, keys).filter(|((visits, _), _)| *visits > 0);
            visited.map(move |(standing, place)| (standing, level, place))
        };
        open.extend(entries(LEVELS, 0));
        while top.len() < limit {
            match open.pop() {
                Some(((visits, Reverse(key)), 0, _)) => top.push((key, visits)),
                Some((_, level, place)) => open.extend(entries(level - 1, place)),
                None => break,
            }
        }
        top
    }

    /// Those who compete for entry `group` of `level`, with their places in the level below.
    fn entrants(
        &self,
        level: usize,
        group: usize,
        keys: &[UserKey],
    ) -> impl Iterator<Item = (Standing, usize)> {
        let below = level.checked_sub(1).map(|level| &self.levels[level]);
        let width = below.map_or(self.counts.len(), Vec::len);
        (group * FAN..width.min((group + 1) * FAN)).map(move |place| match below {
            Some(below) => (below[place], place),
            None => ((self.counts[place].visits, Reverse(keys[place])), place),
        })
    }
}
