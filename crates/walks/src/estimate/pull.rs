//! Recomputes the visits of some nodes from the visits of the nodes that lead to them.
//!
//! A node's visits are its own excursions, if it is a seed, plus a share of the visits of each
//! *source*: a node whose list contains it. A walk passes a visit to one random neighbour, whereas
//! this sum gives every neighbour its exact share. So it has the same expectation, and far less
//! noise. It costs two rounds: one for the sources, and one for their degrees.

use std::ops::Range;

use foldhash::HashMap;
use liverank_model::{ListRequest, Node, Result, UserKey};

use super::state::{NodeId, QueryState};

/// Pulled nodes are each other's sources, so a second sweep starts from better figures.
const SWEEPS: usize = 2;
/// The most sweeps over the nodes that have no visits yet. Each carries a path at least one step on.
const MAX_UNREACHED_SWEEPS: usize = 32;

/// Which sources a sum keeps.
#[derive(Clone, Copy)]
pub(super) enum Keep {
    /// Those that the query has reached. The others add nothing.
    Reached,
    /// All, so that they can be pulled in turn.
    All,
}

/// The sums of one query, level by level. The nodes of a level are sources of earlier levels.
pub(super) struct Pull {
    seeds: HashMap<NodeId, f64>,
    levels: Vec<Vec<NodeId>>,
    /// The sources of each pulled node, as a range of `sources`.
    ranges: HashMap<NodeId, Range<usize>>,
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
        Self {
            seeds: masses,
            levels: Vec::new(),
            ranges: HashMap::default(),
            sources: Vec::new(),
            shares: Vec::new(),
        }
    }

    /// Fetches the sources of a further level, in one round. Each node comes with the most sources
    /// to fetch for it. Returns the nodes that have more, which are not pulled.
    pub(super) fn fetch_level(
        &mut self,
        state: &mut QueryState,
        nodes: &[(NodeId, u32)],
        keep: Keep,
    ) -> Result<Vec<NodeId>> {
        let request = |&(id, whole_up_to)| ListRequest {
            node: source_list(state, id),
            whole_up_to,
            samples: 0,
        };
        let lists = state.fetch_lists(nodes.iter().map(request).collect())?;
        let lists = nodes.iter().map(|&(id, _)| id).zip(&lists);
        let (too_long, whole): (Vec<_>, Vec<_>) = lists.partition(|(_, list)| list.sampled);
        self.add_level(state, whole.into_iter().map(|(id, list)| (id, &*list.users)), keep);
        Ok(too_long.into_iter().map(|(id, _)| id).collect())
    }

    /// Adds a level of nodes, each with the users who are its sources.
    pub(super) fn add_level<'a>(
        &mut self,
        state: &mut QueryState,
        nodes: impl Iterator<Item = (NodeId, &'a [UserKey])>,
        keep: Keep,
    ) {
        let mut level = Vec::new();
        for (id, users) in nodes {
            let (start, direction) = (self.sources.len(), state.direction_after(id));
            match keep {
                Keep::Reached => state.get_all(users, direction, &mut self.sources),
                Keep::All => state.intern_all(users, direction, &mut self.sources),
            }
            self.ranges.insert(id, start..self.sources.len());
            level.push(id);
        }
        self.levels.push(level);
        self.shares.resize(state.len(), 0.0);
    }

    /// The sources of `id`, if it is pulled.
    pub(super) fn sources_of(&self, id: NodeId) -> Option<&[NodeId]> {
        self.ranges.get(&id).map(|range| &self.sources[range.clone()])
    }

    /// Fetches the degrees of the sources whose shares are not known, in one round. A source that is
    /// not pulled itself and has less than `min_visits` is taken with a chance in proportion to its
    /// visits. Those taken are scaled up to make up for the rest.
    pub(super) fn fetch_shares(&mut self, state: &mut QueryState, min_visits: f64) -> Result<()> {
        let mut chances = vec![0.0; state.len()];
        self.sources.iter().for_each(|&source| chances[source as usize] = 1.0);
        for (id, entry) in (0..).zip(&mut chances).filter(|(_, entry)| **entry > 0.0) {
            if self.shares[id as usize] > 0.0 {
                *entry = 0.0;
            } else if state.visits(id) < min_visits && !self.ranges.contains_key(&id) {
                *entry = state.visits(id) / min_visits;
            }
        }
        let taken = state.round_systematically((0..).zip(chances.iter().copied()));
        let degrees = state.fetch_degrees(taken.iter().map(|&(id, _)| state.node(id)).collect())?;
        // A list that has been emptied since the previous round passes nothing on.
        for ((id, _), degree) in taken.into_iter().zip(degrees).filter(|&(_, degree)| degree > 0) {
            let share = state.continue_probability(id) / f64::from(degree);
            self.shares[id as usize] = (share / chances[id as usize]) as f32;
        }
        Ok(())
    }

    /// Replaces the visits of each pulled node with its sum, the last level first.
    pub(super) fn sweep(&self, state: &mut QueryState) {
        for _ in 0..SWEEPS {
            self.nodes().for_each(|id| state.set_visits(id, self.sum(state, id)));
        }
    }

    /// Sweeps only the nodes that have no visits, for as long as some of them gain any.
    pub(super) fn sweep_unreached(&self, state: &mut QueryState) {
        let mut unreached: Vec<_> = self.nodes().filter(|&id| state.visits(id) == 0.0).collect();
        for _ in 0..MAX_UNREACHED_SWEEPS {
            let count = unreached.len();
            unreached.iter().for_each(|&id| state.set_visits(id, self.sum(state, id)));
            unreached.retain(|&id| state.visits(id) == 0.0);
            if unreached.len() == count {
                break;
            }
        }
    }

    fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.levels.iter().rev().flatten().copied()
    }

    fn sum(&self, state: &QueryState, id: NodeId) -> f64 {
        let arrival =
            |&source: &NodeId| state.visits(source) * f64::from(self.shares[source as usize]);
        let arrivals: f64 = self.sources_of(id).unwrap_or_default().iter().map(arrival).sum();
        self.seeds.get(&id).copied().unwrap_or(0.0) + arrivals
    }
}
