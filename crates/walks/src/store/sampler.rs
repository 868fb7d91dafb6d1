//! How a repair reads the graph.

use liverank_model::{Node, Result, UserKey};

/// The graph at one position.
pub trait Sampler: Sync {
    /// Draws one neighbour for each node, uniformly and independently, in the order of `nodes`. The
    /// caller never asks about an empty list.
    fn sample(&self, nodes: Vec<Node>, seed: u64) -> Result<Vec<UserKey>>;
}
