//! How a repair reads the graph.

use liverank_model::{Node, Result, Strength, UserKey};

/// The graph at one position.
pub trait Sampler: Sync {
    /// Draws one neighbour for each node, independently and in proportion to strength, in the order
    /// of `nodes`. The caller never asks about an empty list.
    fn sample(&self, nodes: Vec<Node>, seed: u64) -> Result<Vec<UserKey>>;

    /// The sum of the strengths of each list.
    fn totals(&self, nodes: Vec<Node>) -> Result<Vec<Strength>>;

    /// Whether a call crosses a network. Repairs then spend memory to make fewer calls.
    fn is_remote(&self) -> bool {
        false
    }
}
