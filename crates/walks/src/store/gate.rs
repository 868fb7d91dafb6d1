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
//! `staging.rs` applies the rule to a whole batch, and `reroute.rs` regrows the walks.

use liverank_model::{Distribution, Strength};
use rand::RngExt;

use super::{
    diff::{ChangeGroup, ListChange},
    geometric::Geometric,
    slot::Vertex,
    steps::StoredSteps,
};
use crate::random::Random;

/// A step that must change. If a step is both moved and drawn again, drawing again wins.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    /// The number of the slot that the step leaves.
    pub(super) slot: u32,
    /// Where it goes instead, or `None` if it is to be drawn again.
    pub(super) moved_to: Option<Vertex>,
    /// The changed edge that caused it, as an index into the batch's diff.
    pub(super) cause: u32,
}

/// A step that moves to an edge that has gained: a [`Hit`] whose slot number has not been read yet.
pub(super) struct Move<'a> {
    pub(super) slot: &'a u32,
    pub(super) to: Vertex,
    pub(super) cause: u32,
}

/// Follows: moves each of the user's W steps, with probability a/d, to one of the `added` edges.
/// `degree` is d, the length of the list after the batch.
///
/// In place of W coin tosses, it draws how many steps to skip before the next one that moves. The
/// first skip is below W with probability 1 − (1 − a/d)^W, so that draw is the gate. If it is not
/// below W, no walk is read.
pub(super) fn follow<'a>(
    steps: &StoredSteps<'a>,
    added: &ChangeGroup,
    degree: u32,
    random: &mut Random,
    mut on_move: impl FnMut(Move<'a>),
) {
    let added_count = added.changes.len() as u32;
    let skip = Geometric::new(f64::from(added_count) / f64::from(degree));
    let mut remaining = steps.leaving(added.user).iter();
    while let Some(slot) = remaining.nth(skip.draw(random)) {
        let edge = random.random_range(0..added_count);
        let to = steps.target(&added.changes[edge as usize]);
        on_move(Move { slot, to, cause: added.first_index + edge });
    }
}

/// [`follow`] with weights: moves each step, with probability G/S′, to one of the edges that have
/// `gained`. That may be the step's own edge. `total` is S′.
pub(super) fn raise<'a>(
    steps: &StoredSteps<'a>,
    gained: &ChangeGroup,
    (degree, total): (u32, Strength),
    random: &mut Random,
    mut on_move: impl FnMut(Move<'a>),
) {
    let gains = gained.changes.iter().map(|change| change.after.excess_over(change.before));
    let added = gained.changes.iter().filter(|change| change.before == Strength::ZERO);
    // If every edge is new, G = S′. Rounding must not leave a step waiting then.
    let chance = if added.count() == degree as usize {
        1.0
    } else {
        gains.clone().sum::<Strength>().share_of(total).min(1.0)
    };
    if chance == 0.0 {
        return;
    }
    let (skip, mut by_gain) = (Geometric::new(chance), None);
    let mut remaining = steps.leaving(gained.user).iter();
    while let Some(slot) = remaining.nth(skip.draw(random)) {
        let by_gain = by_gain.get_or_insert_with(|| Distribution::new(gains.clone()));
        let edge = by_gain.item_at(random.random());
        let to = steps.target(&gained.changes[edge]);
        on_move(Move { slot, to, cause: gained.first_index + edge as u32 });
    }
}

/// Unfollows and lowered weights: a step over an edge that has `lost` stays with probability w′/w,
/// and is otherwise to be drawn again. For an unfollow no coin is tossed.
pub(super) fn lower(
    steps: &StoredSteps,
    lost: &ChangeGroup,
    random: &mut Random,
    hits: &mut Vec<Hit>,
) {
    steps.for_each_over(lost, |slot, edge| {
        let ListChange { before, after, .. } = lost.changes[edge as usize];
        if after == Strength::ZERO || random.random::<f64>() >= after.share_of(before) {
            hits.push(Hit { slot, moved_to: None, cause: lost.first_index + edge });
        }
    });
}
