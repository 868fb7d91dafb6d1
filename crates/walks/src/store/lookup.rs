//! Finds the hits of a batch through the index. It reads only the steps near each changed edge.

use liverank_dense::{STAGE, prefetch_at};

use super::{
    diff::{ChangeGroup, Degrees, GraphDiff},
    gate::{self, Gain, Hit},
    geometric::Geometric,
    steps::{Candidate, StoredSteps},
};
use crate::random::Random;

/// Appends the steps that `diff` hits to `hits`. `degrees` are those after the batch. It works in
/// stages, each of which prefetches what the next will read.
pub(super) fn find_hits(
    steps: &StoredSteps,
    diff: &GraphDiff,
    degrees: &Degrees,
    random: &mut Random,
    hits: &mut Vec<Hit>,
) {
    let mut groups = diff.groups();
    let (mut stage, mut moves) = (Vec::new(), Vec::<(Candidate, u32)>::new());
    loop {
        stage.clear();
        stage.extend(groups.by_ref().take(STAGE / 4));
        for group in &stage {
            steps.prefetch_places(group);
            prefetch_at(degrees, group.user as usize);
        }
        stage.iter().for_each(|group| steps.prefetch_contents(group));
        hits.extend(moves.drain(..).filter_map(|(candidate, cause)| {
            let moved_to = Some(steps.target(diff.change(cause)));
            Some(Hit { slot: candidate.slot()?, moved_to, cause })
        }));
        if stage.is_empty() {
            return;
        }
        for group in &stage {
            if group.is_gain {
                let degree = degrees[group.user as usize][steps.direction as usize];
                pass_gate(steps, group, degree, random, &mut moves);
            } else {
                steps.for_each_over(group, |slot, edge| {
                    if gate::is_drawn_again(&group.changes[edge as usize], random) {
                        hits.push(Hit { slot, moved_to: None, cause: group.first_index + edge });
                    }
                });
            }
        }
    }
}

/// Appends each candidate that moves to an edge that has `gained`, with that edge.
///
/// In place of a coin toss for each candidate, it draws how many to skip before the next one that
/// moves. If the first skip passes them all, the gate is shut, and no walk is read.
fn pass_gate<'a>(
    steps: &StoredSteps<'a>,
    gained: &ChangeGroup,
    degree: u32,
    random: &mut Random,
    moves: &mut Vec<(Candidate<'a>, u32)>,
) {
    let (mut candidates, gain) = (steps.leaving(gained.user), Gain::new(gained, degree));
    if candidates.is_empty() || gain.chance == 0.0 {
        return;
    }
    let skip = Geometric::new(gain.chance);
    while let Some(candidate) = candidates.after_skipping(skip.draw(random)) {
        moves.push((candidate, gain.choose_edge(random)));
    }
}
