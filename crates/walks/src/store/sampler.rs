//! How a repair reads the graph.

use liverank_model::{Node, Result, Strength, UserKey};

/// Takes edges, each as its follower and its followee.
pub type EdgeVisitor<'a> = dyn FnMut(&[[UserKey; 2]]) -> Result<()> + 'a;

/// The graph at one position.
pub trait Sampler: Sync {
    /// Draws one neighbour for each node, independently and in proportion to strength, in the order
    /// of `nodes`. The caller never asks about an empty list.
    fn sample(&self, nodes: Vec<Node>, seed: u64) -> Result<Vec<UserKey>>;

    /// The sum of the strengths of each list.
    fn totals(&self, nodes: Vec<Node>) -> Result<Vec<Strength>>;

    /// Whether some edge may have another strength than one.
    fn has_weights(&self) -> bool;

    /// Calls `visit` with every edge, a part at a time.
    fn read_edges(&self, visit: &mut EdgeVisitor) -> Result<()>;

    /// Whether a call crosses a network. Repairs then spend memory to make fewer calls.
    fn is_remote(&self) -> bool {
        false
    }
}
