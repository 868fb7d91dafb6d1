//! Applies the rule of `gate.rs` to a whole batch, in stages that prefetch what the rule will read.

use liverank_dense::{STAGE, prefetch, prefetch_at};

use super::{
    diff::{Degrees, GraphDiff},
    gate::{self, Hit, Move},
    steps::StoredSteps,
};
use crate::random::Random;

/// Appends the steps that `diff` hits to `hits`. `degrees` are those after the batch.
pub(super) fn find_hits<'a>(
    steps: &StoredSteps<'a>,
    diff: &GraphDiff,
    degrees: &Degrees,
    random: &mut Random,
    hits: &mut Vec<Hit>,
) {
    let (mut moves, mut totals) = (Vec::new(), diff.totals.iter());
    for stage in diff.groups().chunks(STAGE / 4) {
        for group in stage {
            steps.prefetch_list_headers(group);
            prefetch_at(degrees, group.user as usize);
        }
        for group in stage.iter().filter(|group| !group.is_gain) {
            steps.prefetch_search(group);
        }
        for group in stage {
            if !group.is_gain {
                gate::lower(steps, group, random, hits);
                continue;
            }
            let degree = degrees[group.user as usize][steps.direction as usize];
            let on_move = |moved: Move<'a>| {
                prefetch(moved.slot);
                moves.push(moved);
            };
            match totals.next() {
                Some(&total) => gate::raise(steps, group, (degree, total), random, on_move),
                None => gate::follow(steps, group, degree, random, on_move),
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
