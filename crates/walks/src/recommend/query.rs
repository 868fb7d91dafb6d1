//! What a recommendation asks for, and its default effort.

use liverank_model::{Chain, Measure, UserKey};

use super::blend::BlendWeights;
use crate::estimate::{Estimator, Query};

/// The upper limit of [`RecommendQuery::default_walk_length`].
const MAX_DEFAULT_WALK_LENGTH: f64 = 1_000_000.0;
/// A shorter following list gets the effort of one of this length.
const MIN_FOLLOWED: usize = 25;
/// One wrong place weighs much in a short list, so by PageRank or SALSA alone it gets the effort of
/// a list of this length.
const MIN_LIMIT: usize = 40;
/// Given candidates may lie far down the ranking, so they get the effort of a list of this length.
const LIMIT_WITH_CANDIDATES: usize = 100;
/// The further effort for each given candidate.
const STEPS_PER_CANDIDATE: f64 = 100.0;

/// What a list of recommendations is ranked by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PersonalizedMeasure {
    /// A measure that has a global form too.
    Walks(Measure),
    /// What those who follow the same users also follow.
    ThreeStep,
    /// Three-step, PageRank and three more signals.
    Blend(BlendWeights),
}

impl PersonalizedMeasure {
    /// The nearest measure that has stored walks and global scores.
    pub fn stored(self) -> Measure {
        match self {
            Self::Walks(measure) => measure,
            Self::ThreeStep | Self::Blend(_) => Measure::PageRank,
        }
    }
}

/// Whom should these seeds follow?
#[derive(Clone, Debug)]
pub struct RecommendQuery {
    /// The seeds, each with a positive, finite weight.
    pub seeds: Vec<(UserKey, f64)>,
    /// What to rank by.
    pub measure: PersonalizedMeasure,
    /// How to estimate PageRank and SALSA.
    pub estimator: Estimator,
    /// The effort, L.
    pub walk_length: u32,
    /// The same value on the same stored state gives the same list.
    pub random_seed: u64,
    /// The length of the list, at most.
    pub limit: usize,
    /// The only users to rank. If there are none, all users are ranked.
    pub candidates: Vec<UserKey>,
}

impl RecommendQuery {
    /// The effort on a graph of `users`, for seeds who follow `followed` in all. It is the paper's
    /// equation 4, L = c·k·(n/k)^(1−α) / (1−α), which visits each of the top k about c times if the
    /// scores follow a power law with exponent α.
    pub fn default_walk_length(&self, users: u64, followed: usize) -> u32 {
        const ALPHA: f64 = 0.75;
        // SALSA's scores lie closer together, so it takes more visits to tell them apart.
        let visits = match (self.estimator, self.measure.stored().chain()) {
            (Estimator::Pushed, Chain::PageRank) => 25.0,
            (Estimator::Pushed, Chain::Salsa) => 50.0,
            (Estimator::Stitched, Chain::PageRank) => 50.0,
            (Estimator::Stitched, Chain::Salsa) => 75.0,
        };
        let limit = match self.measure {
            _ if !self.candidates.is_empty() => LIMIT_WITH_CANDIDATES,
            PersonalizedMeasure::Walks(_) => self.limit.max(MIN_LIMIT),
            PersonalizedMeasure::ThreeStep | PersonalizedMeasure::Blend(_) => self.limit,
        };
        // Users whom the seeds follow fill the top, so the list begins below them.
        let k = (limit + followed.max(MIN_FOLLOWED)) as f64;
        // A small graph has a flatter top than the formula assumes, and is cheap to walk anyway.
        let n = (users as f64).max(100_000.0);
        let length = visits * k * (n / k).powf(1.0 - ALPHA) / (1.0 - ALPHA);
        let for_candidates = STEPS_PER_CANDIDATE * self.candidates.len() as f64;
        (length + for_candidates).min(MAX_DEFAULT_WALK_LENGTH) as u32
    }

    /// The query for the walks behind this one.
    pub(super) fn walks(&self) -> Query {
        let Self { estimator, walk_length, random_seed, .. } = *self;
        let (seeds, measure) = (self.seeds.clone(), self.measure.stored());
        Query { seeds, measure, estimator, walk_length, random_seed }
    }
}
