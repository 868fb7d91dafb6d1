//! The graph that a benchmark writes, as events.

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
    pub(super) fn of(options: &BenchOptions) -> Result<Self> {
        let Some(path) = &options.graph else {
            let edges = options.edges.map_or(10 * options.users as usize, |edges| edges as usize);
            return Ok(Self::of_edges(power_law_edges(options.users.into(), edges, options.seed)));
        };
        let (history, names) = graph_file::read(path, &options.reading)?;
        Ok(Self {
            names: names.into(),
            ..Self::of_edges(history.shuffled_edges(&mut Random::seed_from_u64(options.seed)))
        })
    }

    pub(super) fn of_edges(edges: Vec<Edge>) -> Self {
        Self { edges: edges.into(), ..Self::default() }
    }

    pub(super) fn graph(&self) -> &MemoryGraph {
        self.graph.get_or_init(|| MemoryGraph::of(self.edges.iter().copied()))
    }

    /// The places of the last tenth of the edges.
    pub(super) fn last_tenth(&self) -> std::ops::Range<usize> {
        self.edges.len() * 9 / 10..self.edges.len()
    }

    pub(super) fn id(&self, user: UserKey) -> String {
        self.names.get(&user).cloned().unwrap_or_else(|| user.0.to_string())
    }

    /// Follows, or unfollows, of the edges at `places`.
    pub(super) fn events<P>(
        &self,
        places: P,
        added: bool,
    ) -> impl Iterator<Item = Event> + Send + use<P>
    where
        P: Iterator<Item = usize> + Send,
    {
        let (all, event) = (self.clone(), if added { Event::follow } else { Event::unfollow });
        places.map(move |place| {
            event(all.id(all.edges[place].follower), all.id(all.edges[place].followee))
        })
    }
}
