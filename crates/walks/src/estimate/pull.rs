//! Recomputes the visits of some nodes from the visits of the nodes that lead to them.
//!
//! A node's visits are its own excursions, if it is a seed, plus a share of the visits of each
//! *source*: a node whose list contains it. A walk passes a visit to one random neighbour, whereas
//! this sum gives every neighbour its exact share. So it has the same expectation, and far less
//! noise. It costs two rounds: one for the sources, and one for their degrees.
//!
//! If only a fraction f of a node's sources is sampled, those count with their exact shares, and
//! 1 − f of the node's own visits stand in for the rest. That keeps the expectation too.

use std::ops::Range;

use foldhash::HashMap;
use liverank_model::{ListRequest, Node, Result};

use super::state::{NodeId, QueryState};

/// Pulled nodes are each other's sources, so a second sweep starts from better figures.
const SWEEPS: usize = 2;

/// Asks for the sources of a node.
#[derive(Clone, Copy)]
pub(super) struct SourceRequest {
    pub(super) id: NodeId,
    /// The longest list of sources to take whole.
    pub(super) whole_up_to: u32,
    /// How many samples to take of a longer one. With none, the node keeps its visits.
    pub(super) samples: u32,
}

/// Which sources a sum keeps.
#[derive(Clone, Copy)]
pub(super) enum Keep {
    /// Those that the query has reached. The others add nothing.
    Reached,
    /// All, so that they can be pulled in turn.
    All,
}

/// The visits of `id` are `constant`, plus a share of those of each source.
struct Sum {
    id: NodeId,
    constant: f64,
    /// A range of [`Pull::sources`].
    sources: Range<usize>,
}

/// The sums of one query, level by level. The nodes of a level are sources of earlier levels.
pub(super) struct Pull {
    seeds: HashMap<NodeId, f64>,
    levels: Vec<Vec<Sum>>,
    sources: Vec<NodeId>,
    /// By node: the share of its visits that each neighbour gets, or 0 if that is not known.
    shares: Vec<f32>,
}

/// The list that names the sources of `id`.
pub(super) fn source_list(state: &QueryState, id: NodeId) -> Node {
    // Directions repeat after two steps, so the one after a node is also the one before it.
    Node { user: state.node(id).user, direction: state.direction_after(id).reversed() }
}

impl Pull {
    /// `seeds` gives each seed's expected number of excursions.
    pub(super) fn new(seeds: &[(NodeId, f64)]) -> Self {
        let mut masses = HashMap::default();
        for &(seed, mass) in seeds {
            *masses.entry(seed).or_default() += mass;
        }
        Self { seeds: masses, levels: Vec::new(), sources: Vec::new(), shares: Vec::new() }
    }

    /// Fetches the sources of a further level, in one round.
    pub(super) fn add_level(
        &mut self,
        state: &mut QueryState,
        requests: &[SourceRequest],
        keep: Keep,
    ) -> Result<()> {
        let list = |&SourceRequest { id, whole_up_to, samples }| ListRequest {
            node: source_list(state, id),
            whole_up_to,
            samples,
        };
        let lists = state.fetch_lists(requests.iter().map(list).collect())?;
        let mut level = Vec::new();
        for (&SourceRequest { id, .. }, list) in requests.iter().zip(lists) {
            let (start, direction) = (self.sources.len(), state.direction_after(id));
            match keep {
                Keep::Reached => state.get_all(&list.users, direction, &mut self.sources),
                Keep::All => state.intern_all(&list.users, direction, &mut self.sources),
            }
            let fraction =
                if list.sampled { list.users.len() as f64 / f64::from(list.degree) } else { 1.0 };
            let own_excursions = self.seeds.get(&id).copied().unwrap_or(0.0);
            let constant = fraction * own_excursions + (1.0 - fraction) * state.visits(id);
            level.push(Sum { id, constant, sources: start..self.sources.len() });
        }
        self.levels.push(level);
        self.shares.resize(state.len(), 0.0);
        Ok(())
    }

    /// Each pulled node with its sources, from the first level to the last.
    pub(super) fn sums(&self) -> impl Iterator<Item = (NodeId, &[NodeId])> {
        self.levels.iter().flatten().map(|sum| (sum.id, &self.sources[sum.sources.clone()]))
    }

    /// Drops the sums of the nodes that are no longer wanted.
    pub(super) fn retain(&mut self, is_wanted: impl Fn(NodeId) -> bool) {
        self.levels.iter_mut().for_each(|level| level.retain(|sum| is_wanted(sum.id)));
    }

    /// Fetches the degrees of the sources whose shares are not known, in one round. Each is taken
    /// with its `chance`, and those taken are scaled up to make up for the rest.
    pub(super) fn fetch_shares(
        &mut self,
        state: &mut QueryState,
        chance: impl Fn(&QueryState, NodeId) -> f64,
    ) -> Result<()> {
        let mut is_source = vec![false; state.len()];
        for (_, sources) in self.sums() {
            sources.iter().for_each(|&source| is_source[source as usize] = true);
        }
        let unknown = (0..)
            .zip(is_source)
            .filter(|&(id, is_source)| is_source && self.shares[id as usize] == 0.0);
        let chances: Vec<_> = unknown.map(|(id, _)| (id, chance(state, id))).collect();
        let taken = state.round_systematically(chances);
        let degrees = state.fetch_degrees(taken.iter().map(|&(id, _)| state.node(id)).collect())?;
        for ((id, _), degree) in taken.into_iter().zip(degrees) {
            // The list may have been emptied since the previous round.
            let share = state.continue_probability(id) / f64::from(degree.max(1));
            self.shares[id as usize] = (share / chance(state, id)) as f32;
        }
        Ok(())
    }

    /// Replaces the visits of each pulled node with its sum, the last level first.
    pub(super) fn sweep(&self, state: &mut QueryState) {
        for _ in 0..SWEEPS {
            for sum in self.levels.iter().rev().flatten() {
                let arrival = |&source: &NodeId| {
                    state.visits(source) * f64::from(self.shares[source as usize])
                };
                let arrivals: f64 = self.sources[sum.sources.clone()].iter().map(arrival).sum();
                state.set_visits(sum.id, sum.constant + arrivals);
            }
        }
    }
}
