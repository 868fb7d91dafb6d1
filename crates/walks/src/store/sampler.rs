//! How a repair reads the graph.

use liverank_model::{Node, Result, UserKey};

/// The graph at one position.
pub trait Sampler: Sync {
    /// One independent, uniform member of each node's list, in order. No list is empty.
    fn sample(&self, nodes: Vec<Node>, seed: u64) -> Result<Vec<UserKey>>;
}
