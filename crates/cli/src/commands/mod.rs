//! The commands that make one call or a few, and print the answer.

pub(crate) mod audit;
pub(crate) mod eval;
pub(crate) mod export;
pub(crate) mod graph;
pub(crate) mod ranks;
pub(crate) mod status;
pub(crate) mod write;

use liverank_rpc::{convert::measure_number, v1};

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Measure {
    /// Reputation
    Pagerank,
    /// Relevance: whom to follow
    SalsaAuthority,
    /// Similarity: who follows the same people
    SalsaHub,
}

impl From<Measure> for liverank_model::Measure {
    fn from(measure: Measure) -> Self {
        Self::ALL[measure as usize]
    }
}

impl From<Measure> for i32 {
    fn from(measure: Measure) -> Self {
        measure_number(measure.into())
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Estimator {
    /// Exact near the seeds, stored segments beyond
    Pushed,
    /// One long walk, stitched from stored segments
    Stitched,
}

impl From<Estimator> for v1::Estimator {
    fn from(estimator: Estimator) -> Self {
        match estimator {
            Estimator::Pushed => Self::Pushed,
            Estimator::Stitched => Self::Stitched,
        }
    }
}
