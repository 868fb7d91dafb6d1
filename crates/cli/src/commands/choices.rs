//! The values of `--measure` and `--estimator`, which several commands share.

use liverank_rpc::{convert::measure_number, v1};

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum MeasureArg {
    /// Reputation
    Pagerank,
    /// Relevance: whom to follow
    SalsaAuthority,
    /// Similarity: who follows the same people
    SalsaHub,
}

impl From<MeasureArg> for liverank_model::Measure {
    fn from(measure: MeasureArg) -> Self {
        Self::ALL[measure as usize]
    }
}

impl From<MeasureArg> for i32 {
    fn from(measure: MeasureArg) -> Self {
        measure_number(measure.into())
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum EstimatorArg {
    /// Exact near the seeds, stored segments beyond
    Pushed,
    /// One long walk, stitched from stored segments
    Stitched,
}

impl From<EstimatorArg> for v1::Estimator {
    fn from(estimator: EstimatorArg) -> Self {
        match estimator {
            EstimatorArg::Pushed => Self::Pushed,
            EstimatorArg::Stitched => Self::Stitched,
        }
    }
}

/// The values of `--measure` for `recommend`, which has two more.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum PersonalizedMeasureArg {
    /// Whom to follow, from several signals. It finds the most
    Blend,
    /// What those who follow the same users also follow
    ThreeStep,
    /// Reputation, as seen from the seeds
    Pagerank,
    /// Relevance: whom to follow
    SalsaAuthority,
    /// Similarity: who follows the same people
    SalsaHub,
}

impl From<PersonalizedMeasureArg> for v1::Measure {
    fn from(measure: PersonalizedMeasureArg) -> Self {
        match measure {
            PersonalizedMeasureArg::Blend => Self::Blend,
            PersonalizedMeasureArg::ThreeStep => Self::ThreeStep,
            PersonalizedMeasureArg::Pagerank => Self::Pagerank,
            PersonalizedMeasureArg::SalsaAuthority => Self::SalsaAuthority,
            PersonalizedMeasureArg::SalsaHub => Self::SalsaHub,
        }
    }
}
