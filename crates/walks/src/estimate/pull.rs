//! Estimates the best scores a second time, from the visits of those who lead to them.
//!
//! A node's visits are its own excursions, if it is a seed, and a share of the visits of each
//! *source*: a node that lists it. A walk hands a visit to one neighbour, by chance, and this sum
//! hands every neighbour its share. So it has the same expectation, and far less noise. It costs
//! two rounds: the lists that name the sources, and the degrees of those that were visited.
//!
//! The first estimate picks the nodes. One at the edge of that choice is corrected when it came out
//! high and left when it came out low, so it loses a part of its noise, which shrinks as L grows.

use liverank_model::{ListRequest, Node, Result};

use super::state::{NodeId, QueryState};

/// The steps that pay for one more entry in a node's list, and the longest list. A node with more
/// sources keeps its first estimate.
const STEPS_PER_SOURCE: u32 = 96;
const MAX_SOURCES: u32 = 2_048;
/// The visits, in excursions, below which a source's degree is not always worth a fetch.
const MIN_VISITS: f64 = 2.0;
/// The best nodes are each other's sources, so a second sweep starts from better figures.
const SWEEPS: usize = 2;

/// Replaces the visits of the best nodes. It goes deeper by the number whom the seeds follow,
/// since those are among the best and seldom wanted.
pub(super) fn pull(
    state: &mut QueryState,
    seeds: &[(NodeId, f64)],
    followed: usize,
    walk_length: u32,
) -> Result<()> {
    // About 150 at the default effort for a top 100. The lists grow with L too, hence the root.
    let count = (walk_length / 3).isqrt() as usize;
    let mut best = state.best(count + followed.min(count));
    best.retain(|&id| state.visits(id) >= MIN_VISITS);
    // A lone node has no order to gain.
    let [first, _, ..] = best[..] else { return Ok(()) };
    // Both chains repeat after two steps, so the way after a node is also the way before it.
    let before = state.direction_after(first);
    let whole_up_to = (walk_length / STEPS_PER_SOURCE).min(MAX_SOURCES);
    let request = |&id| {
        let node = Node { user: state.node(id).user, direction: before.reversed() };
        ListRequest { node, whole_up_to, samples: 0 }
    };
    let lists = state.fetch(best.iter().map(request).collect(), Vec::new())?.lists;

    let (mut sources, mut sums) = (Vec::new(), Vec::new());
    for (&id, list) in best.iter().zip(lists).filter(|(_, list)| !list.sampled) {
        let start = sources.len();
        state.find_all(&list.users, before, &mut sources);
        let own: f64 = seeds.iter().filter(|seed| seed.0 == id).map(|seed| seed.1).sum();
        sums.push((id, own, start..sources.len()));
    }
    let shares = shares(state, &sources)?;
    for _ in 0..SWEEPS {
        for (id, own, range) in sums.iter().cloned() {
            let arrival =
                |&source: &NodeId| state.visits(source) * f64::from(shares[source as usize]);
            state.set_visits(id, own + sources[range].iter().map(arrival).sum::<f64>());
        }
    }
    Ok(())
}

/// By place, the share of a source's visits that each of its neighbours gets. Light sources are
/// thinned: a survivor stands in for those whose degree is not fetched.
fn shares(state: &mut QueryState, sources: &[NodeId]) -> Result<Vec<f32>> {
    let mut is_source = vec![false; state.len()];
    sources.iter().for_each(|&source| is_source[source as usize] = true);
    let chance = |state: &QueryState, id| (state.visits(id) / MIN_VISITS).min(1.0);
    let ids = (0..).zip(is_source).filter(|source| source.1);
    let chances: Vec<_> = ids.map(|(id, _)| (id, chance(state, id))).collect();
    let survivors = state.round_systematically(chances);
    let degree_only =
        |&(id, _): &(NodeId, u32)| ListRequest { node: state.node(id), whole_up_to: 0, samples: 0 };
    let lists = state.fetch(survivors.iter().map(degree_only).collect(), Vec::new())?.lists;
    let mut shares = vec![0.0; state.len()];
    for ((id, _), list) in survivors.into_iter().zip(lists) {
        // A list may have been emptied since it was seen from the other end.
        let share = state.continue_probability(id) / f64::from(list.degree.max(1));
        shares[id as usize] = (share / chance(state, id)) as f32;
    }
    Ok(shares)
}
