//! The graph that a benchmark writes, and its edges as events.

use std::sync::{Arc, OnceLock};

use anyhow::Result;
use liverank_eval::power_law_edges;
use liverank_model::{Edge, UserKey};
use liverank_rpc::v1::Event;
use liverank_walks::{MemoryGraph, Random};
use rand::SeedableRng;

use super::options::BenchOptions;
use crate::graph_file::{self, Names};

#[derive(Clone, Default)]
pub(super) struct Workload {
    /// In random order.
    pub(super) edges: Arc<[Edge]>,
    names: Arc<Names>,
    graph: Arc<OnceLock<MemoryGraph>>,
}

impl Workload {
    /// Reads the graph of `--graph`, or else generates one.
    pub(super) fn new(options: &BenchOptions) -> Result<Self> {
        let Some(path) = &options.graph else {
            let edges = options.edges.map_or(10 * options.users as usize, |edges| edges as usize);
            return Ok(Self::from_edges(power_law_edges(
                options.users.into(),
                edges,
                options.seed,
            )));
        };
        let (history, names) = graph_file::read(path, &options.reading)?;
        Ok(Self {
            names: names.into(),
            ..Self::from_edges(history.shuffled_edges(&mut Random::seed_from_u64(options.seed)))
        })
    }

    pub(super) fn from_edges(edges: Vec<Edge>) -> Self {
        Self { edges: edges.into(), ..Self::default() }
    }

    pub(super) fn graph(&self) -> &MemoryGraph {
        self.graph.get_or_init(|| MemoryGraph::from_edges(self.edges.iter().copied()))
    }

    /// The indices of the last tenth of the edges.
    pub(super) fn last_tenth(&self) -> std::ops::Range<usize> {
        self.edges.len() * 9 / 10..self.edges.len()
    }

    pub(super) fn id(&self, user: UserKey) -> String {
        self.names.get(&user).cloned().unwrap_or_else(|| user.0.to_string())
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
            event(
                workload.id(workload.edges[index].follower),
                workload.id(workload.edges[index].followee),
            )
        })
    }
}
