//! Refines the top scores, by pulling each from its sources.
//!
//! The first estimate picks the nodes to refine. A node near the cutoff is corrected if it came out
//! high, but not if it came out low. That biases it downward by part of its noise, which shrinks as
//! L grows.

use liverank_model::Result;

use super::{
    pull::{Keep, Pull, SourceRequest},
    state::{NodeId, QueryState},
};

/// A node is refined only if it has at most L / `STEPS_PER_SOURCE` sources, and at most
/// `MAX_SOURCES`. Otherwise it keeps its first estimate.
const STEPS_PER_SOURCE: u32 = 96;
const MAX_SOURCES: u32 = 2_048;
/// A node with fewer visits is not refined. As a source, it is sampled in proportion to its visits.
const MIN_VISITS: f64 = 2.0;

/// Replaces the visits of the top nodes with refined ones. It refines up to `followed` extra nodes,
/// since users whom the seeds follow rank high and are usually filtered out.
pub(super) fn pull_top(
    state: &mut QueryState,
    seeds: &[(NodeId, f64)],
    followed: usize,
    walk_length: u32,
) -> Result<()> {
    // About 150 at the default effort for a top 100. The limit on sources also grows with L, so the
    // square root keeps the cost in check.
    let count = (walk_length / 3).isqrt() as usize;
    let mut best = state.best(count + followed.min(count));
    best.retain(|&id| state.visits(id) >= MIN_VISITS);
    // With fewer than two nodes there is no order to improve.
    if best.len() < 2 {
        return Ok(());
    }
    let whole_up_to = (walk_length / STEPS_PER_SOURCE).min(MAX_SOURCES);
    let requests: Vec<_> =
        best.into_iter().map(|id| SourceRequest { id, whole_up_to, samples: 0 }).collect();
    let mut pull = Pull::new(seeds);
    pull.add_level(state, &requests, Keep::Reached)?;
    pull.fetch_shares(state, |state, id| (state.visits(id) / MIN_VISITS).min(1.0))?;
    pull.sweep(state);
    Ok(())
}
