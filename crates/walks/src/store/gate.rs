//! The paper's rule for which stored steps a change to the graph reroutes.
//!
//! W(v) steps leave v, or wait to. When v gains its d-th edge, each of them moves to that edge with
//! probability 1/d. So some walk is rerouted with probability 1 − (1 − 1/d)^W: the *gate*. When v
//! loses an edge, exactly the steps over it are drawn again.
//!
//! A batch that adds `a` edges to a list uses a/d for 1/d. If steps were waiting, the list was
//! empty, so a = d and they all move. In every case a step ends up uniform over the new list,
//! whatever the walk did before it.
//!
//! With weights, a batch takes each edge from a strength w to w′, an absent edge having 0. Its gain
//! is g = max(w′ − w, 0), G is the sum of the gains, and S′ that of the new list. A step is drawn
//! again with probability 1 − w′/w of its own edge, if that was lowered. Otherwise it moves with
//! probability G/S′, to an edge chosen in proportion to g. With strengths of 1, that is the rule above.
//!
//! `lookup.rs` applies the rule to the steps that the index gives, and `scan.rs` to all slots.

use std::ops::Range;

use liverank_model::{Distribution, Strength};
use rand::RngExt;

use super::{
    diff::{ChangeGroup, ListChange},
    slot::Vertex,
};
use crate::random::Random;

/// A step that must change. If a step is both moved and drawn again, drawing again wins. A hit on the
/// last slot of a segment means nothing.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    /// The number of the slot that the step leaves.
    pub(super) slot: u32,
    /// Where it goes instead, or `None` if it is to be drawn again.
    pub(super) moved_to: Option<Vertex>,
    /// The changed edge that caused it, as an index into the batch's diff.
    pub(super) cause: u32,
}

/// Sorts `hits` by slot, with the hit that wins first.
pub(super) fn sort_hits(hits: &mut [Hit]) {
    hits.sort_unstable_by_key(|hit| u64::from(hit.slot) << 1 | u64::from(hit.moved_to.is_some()));
}

/// Follows and raised weights: how the steps that leave one list move to the edges that have gained.
pub(super) struct Gain {
    /// The probability that a step moves: a/d, or with weights G/S′.
    pub(super) chance: f64,
    /// The edges, as indices into the batch's diff.
    edges: Range<u32>,
    /// `None` if each edge is as likely as the others.
    by_gain: Option<Box<Distribution>>,
}

impl Gain {
    /// `degree` is d, the length of the list after the batch.
    pub(super) fn new(gained: &ChangeGroup, degree: u32) -> Self {
        let count = gained.changes.len() as u32;
        let edges = gained.first_index..gained.first_index + count;
        let Some(total) = gained.total else {
            return Self { chance: f64::from(count) / f64::from(degree), edges, by_gain: None };
        };
        let gains = gained.changes.iter().map(|change| change.after.excess_over(change.before));
        let added = gained.changes.iter().filter(|change| change.before == Strength::ZERO);
        // If every edge is new, G = S′. Rounding must not leave a step waiting then.
        let chance = if added.count() == degree as usize {
            1.0
        } else {
            gains.clone().sum::<Strength>().share_of(total).min(1.0)
        };
        let by_gain = (count > 1 && chance > 0.0).then(|| Box::new(Distribution::new(gains)));
        Self { chance, edges, by_gain }
    }

    /// The edge that a step moves to, as an index into the diff. With weights it may be the step's own.
    pub(super) fn choose_edge(&self, random: &mut Random) -> u32 {
        match &self.by_gain {
            Some(by_gain) => self.edges.start + by_gain.item_at(random.random()) as u32,
            None => random.random_range(self.edges.clone()),
        }
    }
}

/// Unfollows and lowered weights: a step over an edge that has `lost` stays with probability w′/w, and
/// is otherwise drawn again. For an unfollow no coin is tossed.
pub(super) fn is_drawn_again(lost: &ListChange, random: &mut Random) -> bool {
    lost.after == Strength::ZERO || random.random::<f64>() >= lost.after.share_of(lost.before)
}
