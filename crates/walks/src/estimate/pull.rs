//! Recomputes the visits of some nodes from the visits of the nodes that lead to them.
//!
//! A node's visits are its own excursions, if it is a seed, plus a share of the visits of each
//! *source*: a node whose list contains it. A walk passes a visit to one random neighbour, whereas
//! this sum gives every neighbour its exact share. So it has the same expectation, and far less
//! noise. It costs two rounds: one for the sources, and one for the sums of their lists.

use std::ops::Range;

use foldhash::HashMap;
use liverank_model::{ListRequest, Node, Result, Strength, UserKey};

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
    terms: HashMap<NodeId, Terms>,
    sources: Vec<NodeId>,
    /// For each source of a list with weights, the strength of its edge.
    strengths: Vec<Strength>,
    /// By node.
    outflows: Vec<Outflow>,
}

/// Where a [`Pull`] keeps the terms of one node's sum.
struct Terms {
    sources: Range<usize>,
    /// Empty if every strength is one.
    strengths: Range<usize>,
}

/// What a source passes on.
#[derive(Clone, Copy)]
struct Outflow {
    /// The share of its visits that all its neighbours get together.
    share: f32,
    /// The share that goes over an edge of strength one.
    unit_share: f32,
    /// The sum of its list.
    total: Strength,
}

impl Outflow {
    const UNKNOWN: Self = Self { share: 0.0, unit_share: 0.0, total: Strength::ZERO };

    fn new(share: f64, total: Strength) -> Self {
        let unit_share = (share * chance_of_step(Strength::ONE, total)) as f32;
        Self { share: share as f32, unit_share, total }
    }
}

/// The chance that a step takes an edge of `strength`, out of a list whose sum is `total`. The two
/// are fetched in different rounds, so the edge may have left the list in between.
pub(super) fn chance_of_step(strength: Strength, total: Strength) -> f64 {
    strength.min(total).share_of(total)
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
            terms: HashMap::default(),
            sources: Vec::new(),
            strengths: Vec::new(),
            outflows: Vec::new(),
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
        let whole =
            whole.into_iter().map(|(id, list)| (id, &*list.users, list.strengths.as_deref()));
        self.add_level(state, whole, keep);
        Ok(too_long.into_iter().map(|(id, _)| id).collect())
    }

    /// Adds a level of nodes, each with the users who are its sources, and the strengths of their
    /// edges unless all are one.
    pub(super) fn add_level<'a>(
        &mut self,
        state: &mut QueryState,
        nodes: impl Iterator<Item = (NodeId, &'a [UserKey], Option<&'a [Strength]>)>,
        keep: Keep,
    ) {
        let mut level = Vec::new();
        for (id, users, strengths) in nodes {
            let direction = state.direction_after(id);
            let (first_source, first_strength) = (self.sources.len(), self.strengths.len());
            match (keep, strengths) {
                (Keep::All, _) => {
                    state.intern_all(users, direction, &mut self.sources);
                    self.strengths.extend(strengths.unwrap_or_default());
                }
                (Keep::Reached, None) => state.get_all(users, direction, &mut self.sources),
                (Keep::Reached, Some(strengths)) => {
                    for (&user, &strength) in users.iter().zip(strengths) {
                        if let Some(source) = state.get(user, direction) {
                            self.sources.push(source);
                            self.strengths.push(strength);
                        }
                    }
                }
            }
            let sources = first_source..self.sources.len();
            self.terms
                .insert(id, Terms { sources, strengths: first_strength..self.strengths.len() });
            level.push(id);
        }
        self.levels.push(level);
        self.outflows.resize(state.len(), Outflow::UNKNOWN);
    }

    /// The sources of `id`, if it is pulled.
    pub(super) fn sources_of(&self, id: NodeId) -> Option<&[NodeId]> {
        self.terms.get(&id).map(|terms| &self.sources[terms.sources.clone()])
    }

    /// Fetches the sums of the sources whose shares are not known, in one round. A source that is
    /// not pulled itself and has less than `min_visits` is taken with a chance in proportion to its
    /// visits. Those taken are scaled up to make up for the rest.
    pub(super) fn fetch_shares(&mut self, state: &mut QueryState, min_visits: f64) -> Result<()> {
        let mut chances = vec![0.0; state.len()];
        self.sources.iter().for_each(|&source| chances[source as usize] = 1.0);
        for (id, entry) in (0..).zip(&mut chances).filter(|(_, entry)| **entry > 0.0) {
            if self.outflows[id as usize].share > 0.0 {
                *entry = 0.0;
            } else if state.visits(id) < min_visits && !self.terms.contains_key(&id) {
                *entry = state.visits(id) / min_visits;
            }
        }
        let taken = state.round_systematically((0..).zip(chances.iter().copied()));
        let lists = state.fetch_sizes(taken.iter().map(|&(id, _)| state.node(id)).collect())?;
        // A list that has been emptied since the previous round passes nothing on.
        for ((id, _), list) in taken.into_iter().zip(lists).filter(|(_, list)| list.degree > 0) {
            let share = state.continue_probability(id) / chances[id as usize];
            self.outflows[id as usize] = Outflow::new(share, list.total);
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
        let terms = &self.terms[&id];
        let sources = self.sources[terms.sources.clone()].iter();
        let sources = sources.map(|&source| (state.visits(source), self.outflows[source as usize]));
        let arrivals: f64 = if terms.strengths.is_empty() {
            sources.map(|(visits, outflow)| visits * f64::from(outflow.unit_share)).sum()
        } else {
            let arrival = |((visits, outflow), &strength): ((f64, Outflow), _)| {
                visits * f64::from(outflow.share) * chance_of_step(strength, outflow.total)
            };
            sources.zip(&self.strengths[terms.strengths.clone()]).map(arrival).sum()
        };
        self.seeds.get(&id).copied().unwrap_or(0.0) + arrivals
    }
}
