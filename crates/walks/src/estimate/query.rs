//! What a personalized query asks for.

use liverank_model::{Measure, UserKey};

/// The longest walk that a query may ask for.
pub const MAX_WALK_LENGTH: u32 = 5_000_000;

/// How a personalized score is estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    /// The paper's Algorithm 1: one long walk, stitched from stored segments.
    Stitched,
    /// Forward push near the seeds, then stored segments, then a refinement of the top scores.
    Pushed,
}

/// The walks that a query takes.
#[derive(Clone, Debug)]
pub(crate) struct Query {
    /// The seeds, each with a positive, finite weight.
    pub(crate) seeds: Vec<(UserKey, f64)>,
    /// The score to estimate.
    pub(crate) measure: Measure,
    /// How to estimate it.
    pub(crate) estimator: Estimator,
    /// The effort, L.
    pub(crate) walk_length: u32,
    /// The same value on the same stored state gives the same estimate.
    pub(crate) random_seed: u64,
}
