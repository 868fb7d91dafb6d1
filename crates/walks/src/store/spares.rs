//! One sample of each list, drawn in advance, for a shard whose samples cross a network. 8 bytes a user,
//! and as many for each list that lacks one.
//!
//! The longest of a batch's walks takes about a hundred steps, and so would take as many rounds of
//! calls. With spares, a walk goes on by itself until it meets a list whose spare is used up. Each
//! round serves the walks that are stuck, and replaces the used spares.
//!
//! Invariant: a spare is a sample of its list as it is now, independent of every stored step and of
//! the other spares. Each is used once, so a walk over spares is a true random walk.

use liverank_dense::{STAGE, prefetch_at};
use liverank_model::Direction;
use rand::RngExt;

use super::{
    diff::{Degrees, GraphDiff},
    list_copy::ListCopy,
    slot::List,
};
use crate::random::Random;

const MISSING: u32 = u32::MAX;
/// The most spares that one round replaces.
const MAX_REFILLS: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Spares {
    /// The index of the sampled member, by user and direction.
    samples: Vec<[u32; 2]>,
    /// The lists whose spares are to be replaced. A list may be here twice.
    wanted: Vec<List>,
}

impl Spares {
    /// No spares yet. They are wanted for all lists in `directions`.
    pub(super) fn new(users: usize, directions: &[Direction]) -> Self {
        let lists = |user| directions.iter().map(move |&direction| (user, direction));
        let wanted = (0..users as u32).flat_map(lists).collect();
        Self { samples: vec![[MISSING; 2]; users], wanted }
    }

    /// Draws every wanted spare from `copy`, which takes no call.
    pub(super) fn fill(&mut self, copy: &ListCopy, random: &mut Random) {
        for stage in std::mem::take(&mut self.wanted).chunks(STAGE) {
            for (&list, sample) in
                stage.iter().zip(copy.sample_stage(stage.iter().copied(), random))
            {
                sample.inspect(|&&user| self.put(list, user));
            }
        }
    }

    pub(super) fn prefetch(&self, user: u32) {
        prefetch_at(&self.samples, user as usize);
    }

    /// Uses up the spare of `list`, if it has one.
    #[inline]
    pub(super) fn take(&mut self, list @ (user, direction): List) -> Option<u32> {
        let spare =
            std::mem::replace(&mut self.samples[user as usize][direction as usize], MISSING);
        (spare != MISSING).then(|| {
            self.wanted.push(list);
            spare
        })
    }

    pub(super) fn put(&mut self, (user, direction): List, sample: u32) {
        self.samples[user as usize][direction as usize] = sample;
    }

    /// Whether so many are wanted that they are worth a round of their own.
    pub(super) fn need_a_round(&self) -> bool {
        self.wanted.len() > MAX_REFILLS
    }

    /// The lists to sample in the next round. The caller must [`Spares::put`] a sample for each.
    pub(super) fn next_wanted(&mut self, degrees: &Degrees) -> Vec<List> {
        let mut lists = self.wanted.split_off(self.wanted.len().saturating_sub(MAX_REFILLS));
        self.wanted.shrink_to(2 * MAX_REFILLS.max(self.wanted.len()));
        lists.retain(|&(user, direction)| degrees[user as usize][direction as usize] > 0);
        lists
    }

    /// Keeps the invariant through a batch. `degrees` are those after it.
    ///
    /// Without weights, a spare moves to an added edge by the rule of the gate. After any other change it
    /// is dropped, whichever member it was.
    pub(super) fn update(&mut self, diff: &GraphDiff, degrees: &Degrees, random: &mut Random) {
        self.samples.resize(degrees.len(), [MISSING; 2]);
        let direction = diff.direction();
        for group in diff.groups() {
            let spare = &mut self.samples[group.user as usize][direction as usize];
            if group.is_gain && group.total.is_none() && *spare != MISSING {
                let degree = degrees[group.user as usize][direction as usize];
                if let Some(added) = group.changes.get(random.random_range(0..degree) as usize) {
                    *spare = added.neighbor;
                }
            } else {
                *spare = MISSING;
                self.wanted.push((group.user, direction));
            }
        }
    }
}
