//! Applies the rule of `gate.rs` to a whole batch, in stages that prefetch what the rule will read.

use liverank_dense::{STAGE, prefetch, prefetch_at};

use super::{
    diff::{Degrees, GraphDiff},
    gate::{self, Hit, Move},
    steps::StoredSteps,
};
use crate::random::Random;

/// Appends the steps that `diff` hits to `hits`. `degrees` are those after the batch.
pub(super) fn find_hits(
    steps: &StoredSteps,
    diff: &GraphDiff,
    degrees: &Degrees,
    random: &mut Random,
    hits: &mut Vec<Hit>,
) {
    let mut moves = Vec::new();
    for stage in diff.groups().chunks(STAGE / 4) {
        for group in stage {
            steps.prefetch_list_headers(group);
            prefetch_at(degrees, group.user as usize);
        }
        for group in stage.iter().filter(|group| !group.added) {
            steps.prefetch_search(group);
        }
        for group in stage {
            if group.added {
                let degree = degrees[group.user as usize][steps.direction as usize];
                gate::follow(steps, group, degree, random, |moved| {
                    prefetch(moved.slot);
                    moves.push(moved);
                });
            } else {
                gate::unfollow(steps, group, hits);
            }
        }
    }
    // The slot numbers are read last, when their prefetches have completed.
    hits.extend(moves.into_iter().map(|Move { slot, to, cause }| Hit {
        slot: *slot,
        moved_to: Some(to),
        cause,
    }));
}
