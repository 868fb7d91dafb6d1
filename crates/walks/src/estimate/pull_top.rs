//! Refines the top scores cheaply, by pulling each from its sources.
//!
//! The first estimate picks the nodes to refine. A node near the cutoff is corrected if it came out
//! high, but not if it came out low. That biases it downward by part of its noise, which shrinks as
//! L grows. The choice ignores the caller's filter and limit, so those change no score.

use liverank_model::Result;

use super::{
    pull::{Keep, Pull},
    state::{NodeId, QueryState},
    top::take_largest,
};

/// The node at place r is refined only if it has at most L / (r + `FIRST_PLACE`) sources. That limit
/// stops falling at `LAST_PLACE`, and is never above `MAX_SOURCES`.
const FIRST_PLACE: u32 = 12;
const LAST_PLACE: u32 = 96;
const MAX_SOURCES: u32 = 2_048;
/// Below this effort all nodes get the limit of the last place. Their counts are then so small that
/// refining more of them would mostly add the bias described above.
const MIN_EFFORT_FOR_PLACES: u32 = 2_000;
/// A node with fewer visits is not refined. As a source, it is sampled in proportion to its visits.
const MIN_VISITS: f64 = 2.0;

/// Replaces the visits of the top nodes with refined ones. The seeds and the `followed` nodes rank
/// high, and are usually filtered out, so they do not compete with the others for places.
pub(super) fn pull_top(
    state: &mut QueryState,
    seeds: &[(NodeId, f64)],
    followed: &[NodeId],
    walk_length: u32,
) -> Result<()> {
    // About 150 at the default effort for a top 100. The limit on sources also grows with L, so the
    // square root keeps the cost in check.
    let count = (walk_length / 3).isqrt() as usize;
    let mut visited = state.measured_nodes(MIN_VISITS);
    // With fewer than two nodes there is no order to improve.
    if visited.len() < 2 {
        return Ok(());
    }
    let mut is_familiar = vec![false; state.len()];
    for id in followed.iter().chain(seeds.iter().map(|(seed, _)| seed)) {
        is_familiar[*id as usize] = true;
    }
    let mut familiar: Vec<_> =
        visited.extract_if(.., |(id, _)| is_familiar[*id as usize]).collect();
    // The lower id wins a tie.
    let by_visits = |a: &(NodeId, f64), b: &(NodeId, f64)| a.1.total_cmp(&b.1).then(b.0.cmp(&a.0));
    let first_place = if walk_length < MIN_EFFORT_FOR_PLACES { LAST_PLACE } else { FIRST_PLACE };
    let max_sources = |place: u32| (walk_length / place.min(LAST_PLACE)).min(MAX_SOURCES);
    let (familiar, others) = (
        take_largest(&mut familiar, count, by_visits),
        take_largest(&mut visited, count, by_visits),
    );
    let mut nodes: Vec<_> = familiar.iter().map(|&(id, _)| (id, max_sources(LAST_PLACE))).collect();
    nodes
        .extend(others.iter().zip(first_place..).map(|(&(id, _), place)| (id, max_sources(place))));

    let mut pull = Pull::new(seeds);
    pull.fetch_level(state, &nodes, Keep::Reached)?;
    pull.fetch_shares(state, MIN_VISITS)?;
    pull.sweep(state);
    Ok(())
}
