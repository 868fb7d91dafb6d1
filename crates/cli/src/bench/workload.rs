//! The graph that a benchmark writes, and its edges as events.

use std::sync::{Arc, OnceLock};

use anyhow::Result;
use liverank_eval::power_law_edges;
use liverank_model::{Edge, HalfLife, Strength, UserKey};
use liverank_rpc::v1::Event;
use liverank_walks::{MemoryGraph, Random};
use rand::{RngExt, SeedableRng};

use super::options::BenchOptions;
use crate::{graph_events::Names, graph_file};

#[derive(Clone, Default)]
pub(super) struct Workload {
    /// In random order.
    pub(super) edges: Arc<[Edge]>,
    /// One for each edge, or none.
    weights: Arc<[f64]>,
    names: Arc<Names>,
    graph: Arc<OnceLock<MemoryGraph>>,
}

impl Workload {
    pub(super) fn new(options: &BenchOptions) -> Result<Self> {
        let mut workload = Self::read_or_generate(options)?;
        if options.random_weights {
            let mut random = Random::seed_from_u64(options.seed);
            workload.weights =
                workload.edges.iter().map(|_| 100_f64.powf(random.random())).collect();
        }
        Ok(workload)
    }

    /// Reads the graph of `--graph`, or else generates one.
    fn read_or_generate(options: &BenchOptions) -> Result<Self> {
        let Some(path) = &options.graph else {
            let edges = options.edges.map_or(10 * options.users as usize, |edges| edges as usize);
            return Ok(Self::from_edges(power_law_edges(
                options.users.into(),
                edges,
                options.seed,
            )));
        };
        let (history, names) = graph_file::read(path, &options.reading, HalfLife::NONE)?;
        let edges = history.shuffled_edges(&mut Random::seed_from_u64(options.seed));
        let weighted = edges.iter().filter(|_| history.graph.has_weights());
        let weights = weighted
            .map(|&edge| history.graph.strength(edge).share_of(Strength::ONE).clamp(1e-9, 1e9))
            .collect();
        Ok(Self { names: names.into(), weights, ..Self::from_edges(edges) })
    }

    pub(super) fn from_edges(edges: Vec<Edge>) -> Self {
        Self { edges: edges.into(), ..Self::default() }
    }

    pub(super) fn graph(&self) -> &MemoryGraph {
        let weights = self.weights.iter().copied().chain(std::iter::repeat(1.0));
        let edges = self.edges.iter().copied().zip(weights.map(Strength::new));
        self.graph.get_or_init(|| MemoryGraph::from_weighted_edges(edges))
    }

    /// The indices of the last tenth of the edges.
    pub(super) fn last_tenth(&self) -> std::ops::Range<usize> {
        self.edges.len() * 9 / 10..self.edges.len()
    }

    pub(super) fn id(&self, user: UserKey) -> String {
        self.names.id(user)
    }

    /// A follow, or an unfollow, for each edge at `indices`.
    pub(super) fn events<P>(
        &self,
        indices: P,
        is_follow: bool,
    ) -> impl Iterator<Item = Event> + Send + use<P>
    where
        P: Iterator<Item = usize> + Send,
    {
        let (workload, event) =
            (self.clone(), if is_follow { Event::follow } else { Event::unfollow });
        indices.map(move |index| {
            let Edge { follower, followee } = workload.edges[index];
            let weight = workload.weights.get(index).copied().filter(|_| is_follow);
            Event { weight, ..event(workload.id(follower), workload.id(followee)) }
        })
    }
}
