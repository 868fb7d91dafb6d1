//! How an estimator reads the graph and the stored segments.

use liverank_model::{Chain, ListRequest, Neighbors, Result, SegmentRequest, StoredSegments};

/// One round of requests to the stores, sent together.
pub struct Round {
    /// The chain whose segments are wanted.
    pub chain: Chain,
    /// The neighbour lists to fetch.
    pub lists: Vec<ListRequest>,
    /// The stored segments to fetch.
    pub segments: Vec<SegmentRequest>,
    /// The random seed for sampling long lists.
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
