//! Refines the top scores, by recomputing each from the visits of the nodes that lead to it.
//!
//! A node's visits are its own excursions, if it is a seed, plus a share of the visits of each
//! *source*: a node whose list contains it. A walk passes a visit to one random neighbour, whereas
//! this sum gives every neighbour its exact share. So it has the same expectation, and far less
//! noise. It costs two rounds: one for the sources, and one for the degrees of the visited ones.
//!
//! The first estimate picks the nodes to refine. A node near the cutoff is corrected if it came out
//! high, but not if it came out low. That biases it downward by part of its noise, which shrinks as
//! L grows.

use liverank_model::{ListRequest, Node, Result};

use super::state::{NodeId, QueryState};

/// A node is refined only if it has at most L / `STEPS_PER_SOURCE` sources, and at most
/// `MAX_SOURCES`. Otherwise it keeps its first estimate.
const STEPS_PER_SOURCE: u32 = 96;
const MAX_SOURCES: u32 = 2_048;
/// A node with fewer visits is not refined. As a source, it is sampled in proportion to its visits.
const MIN_VISITS: f64 = 2.0;
/// The best nodes are each other's sources, so a second sweep starts from better figures.
const SWEEPS: usize = 2;

/// Replaces the visits of the top nodes with refined ones. It refines up to `followed` extra nodes,
/// since users whom the seeds follow rank high and are usually filtered out.
pub(super) fn pull(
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
    // Directions repeat after two steps, so the one after a node is also the one before it.
    let source_direction = state.direction_after(best[0]);
    let whole_up_to = (walk_length / STEPS_PER_SOURCE).min(MAX_SOURCES);
    let request = |&id| {
        let node = Node { user: state.node(id).user, direction: source_direction.reversed() };
        ListRequest { node, whole_up_to, samples: 0 }
    };
    let lists = state.fetch(best.iter().map(request).collect(), Vec::new())?.lists;

    let (mut sources, mut sums) = (Vec::new(), Vec::new());
    for (&id, list) in best.iter().zip(lists).filter(|(_, list)| !list.sampled) {
        let start = sources.len();
        state.get_all(&list.users, source_direction, &mut sources);
        let seed_mass: f64 =
            seeds.iter().filter(|&&(seed, _)| seed == id).map(|&(_, mass)| mass).sum();
        sums.push((id, seed_mass, start..sources.len()));
    }
    let shares = shares(state, &sources)?;
    for _ in 0..SWEEPS {
        for (id, seed_mass, range) in sums.iter().cloned() {
            let arrival =
                |&source: &NodeId| state.visits(source) * f64::from(shares[source as usize]);
            state.set_visits(id, seed_mass + sources[range].iter().map(arrival).sum::<f64>());
        }
    }
    Ok(())
}

/// For each node id, the share of that source's visits that each of its neighbours gets. Sources
/// with few visits are sampled, and those chosen are scaled up to make up for the rest.
fn shares(state: &mut QueryState, sources: &[NodeId]) -> Result<Vec<f32>> {
    let mut is_source = vec![false; state.len()];
    sources.iter().for_each(|&source| is_source[source as usize] = true);
    let chance = |state: &QueryState, id| (state.visits(id) / MIN_VISITS).min(1.0);
    let ids = (0..).zip(is_source).filter(|&(_, is_source)| is_source);
    let chances: Vec<_> = ids.map(|(id, _)| (id, chance(state, id))).collect();
    let survivors = state.round_systematically(chances);
    let degree_only =
        |&(id, _): &(NodeId, u32)| ListRequest { node: state.node(id), whole_up_to: 0, samples: 0 };
    let lists = state.fetch(survivors.iter().map(degree_only).collect(), Vec::new())?.lists;
    let mut shares = vec![0.0; state.len()];
    for ((id, _), list) in survivors.into_iter().zip(lists) {
        // The list may have been emptied since the previous round.
        let share = state.continue_probability(id) / f64::from(list.degree.max(1));
        shares[id as usize] = (share / chance(state, id)) as f32;
    }
    Ok(shares)
}
