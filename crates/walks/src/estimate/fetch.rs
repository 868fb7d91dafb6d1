//! How an estimator reads the graph and the stored segments.

use liverank_model::{Chain, ListRequest, Neighbors, Result, SegmentRequest, StoredSegments};

/// Everything that one round asks of the stores.
pub struct Round {
    /// The chain whose segments are wanted.
    pub chain: Chain,
    /// The lists.
    pub lists: Vec<ListRequest>,
    /// The segments.
    pub segments: Vec<SegmentRequest>,
    /// Seeds the samples of long lists.
    pub seed: u64,
}

/// The answers to a [`Round`], in the order asked.
pub struct Fetched {
    /// One for each list.
    pub lists: Vec<Neighbors>,
    /// One for each request of segments.
    pub segments: Vec<StoredSegments>,
}

/// The stores, as an estimator sees them.
pub trait Fetcher {
    /// Answers one round. An error ends the query, which is how a deadline stops one.
    fn fetch(&mut self, round: Round) -> Result<Fetched>;
}
