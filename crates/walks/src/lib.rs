//! The mathematics of liverank: stored segments and their repair, the personalized estimators,
//! and an exact solver. It is synchronous, does no I/O, and asks for the graph in batches,
//! through [`Sampler`] and [`Fetcher`]. `docs/algorithm.md` has the definitions.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

#[cfg(test)]
mod cases;
#[cfg(test)]
mod entry_counter;
mod estimate;
mod exact;
mod memory;
mod memory_list;
mod random;
mod recommend;
mod settings;
mod store;

pub use estimate::{
    Cost, Estimator, Fetched, Fetcher, GlobalFetcher, MAX_WALK_LENGTH, Round, refine_global,
};
pub use exact::ExactSolver;
pub use memory::{MemoryFetcher, MemoryGraph, NotFollowedBy};
pub use random::Random;
pub use recommend::{
    BlendWeights, Filter, PersonalizedMeasure, RecommendQuery, Recommendation, Signals,
};
pub use settings::{ResetProbability, WalkSettings};
pub use store::{
    EdgeVisitor, FlatSegments, RepairCost, Sampler, ShardSize, WalkStore, WalkStoreBuilder, Walks,
};
