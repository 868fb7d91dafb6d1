//! Personalized scores, from batched fetches of lists and stored segments.
//!
//! Both estimators measure the expected visits of an *excursion*: a walk from a seed to its first
//! reset. A walk of length L has about εL excursions. For SALSA, L counts a forward step and the
//! backward step after it as one.

mod fetch;
mod global;
mod pull;
mod pull_top;
mod pushed;
mod scores;
mod state;
mod stitched;
#[cfg(test)]
mod tests;
mod top;

use liverank_model::{Chain, Measure, Result, UserKey};

use self::{fetch::CountingFetcher, state::QueryState};
pub use self::{
    fetch::{Fetched, Fetcher, Round},
    global::{GlobalFetcher, refine_global},
    scores::{Cost, Estimate},
};
use crate::settings::WalkSettings;

/// The longest walk that a query may ask for.
pub const MAX_WALK_LENGTH: u32 = 5_000_000;

/// The upper limit of [`Query::default_walk_length`].
const MAX_DEFAULT_WALK_LENGTH: f64 = 1_000_000.0;

/// How a personalized score is estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    /// The paper's Algorithm 1: one long walk, stitched from stored segments.
    Stitched,
    /// Forward push near the seeds, then stored segments, then a refinement of the top scores.
    Pushed,
}

/// A personalized query.
#[derive(Clone, Debug)]
pub struct Query {
    /// The seeds, each with a positive, finite weight.
    pub seeds: Vec<(UserKey, f64)>,
    /// The score to estimate.
    pub measure: Measure,
    /// How to estimate it.
    pub estimator: Estimator,
    /// The effort, L.
    pub walk_length: u32,
    /// The same value on the same stored state gives the same estimate.
    pub random_seed: u64,
}

impl Query {
    /// Estimates the scores, given the settings of the stored walks.
    pub fn run(&self, settings: &WalkSettings, fetcher: &dyn Fetcher) -> Result<Estimate> {
        let fetcher = CountingFetcher::new(fetcher);
        let mut state =
            QueryState::new(self.measure, self.walk_length, self.random_seed, settings, &fetcher);
        // Mass is counted in excursions. Scaling by the largest weight first keeps the sum finite.
        let excursions = (settings.reset.get() * f64::from(self.walk_length)).ceil();
        let weights = self.seeds.iter().map(|&(_, weight)| weight);
        let largest = weights.clone().fold(0.0, f64::max);
        let total: f64 = weights.map(|weight| weight / largest).sum();
        let seeds = self
            .seeds
            .iter()
            .map(|&(user, weight)| (state.seed(user), excursions * (weight / largest) / total));
        let seeds: Vec<_> = seeds.collect();
        match self.estimator {
            Estimator::Stitched => stitched::walk_from_seeds(&mut state, &seeds)?,
            Estimator::Pushed => {
                let followed = pushed::push(&mut state, &seeds)?;
                pull_top::pull_top(&mut state, &seeds, followed, self.walk_length)?;
            }
        }
        Ok(Estimate { cost: fetcher.cost(state.steps), ..state.estimate() })
    }

    /// The effort for the top `limit` of `users`, by the paper's equation 4:
    /// L = c·k·(n/k)^(1−α) / (1−α), which visits each of the top k about c times if the scores
    /// follow a power law with exponent α.
    pub fn default_walk_length(
        measure: Measure,
        estimator: Estimator,
        limit: usize,
        users: u64,
    ) -> u32 {
        const ALPHA: f64 = 0.75;
        // SALSA's scores lie closer together, so it takes more visits to tell them apart.
        let visits = match (estimator, measure.chain()) {
            (Estimator::Pushed, Chain::PageRank) => 25.0,
            (Estimator::Pushed, Chain::Salsa) => 50.0,
            (Estimator::Stitched, Chain::PageRank) => 50.0,
            (Estimator::Stitched, Chain::Salsa) => 75.0,
        };
        // Users whom the seeds follow are filtered out, so even a short list reaches past the top.
        let k = limit as f64 + 25.0;
        // A small graph has a flatter top than the formula assumes, and is cheap to walk anyway.
        let n = (users as f64).max(100_000.0);
        let length = visits * k * (n / k).powf(1.0 - ALPHA) / (1.0 - ALPHA);
        length.min(MAX_DEFAULT_WALK_LENGTH) as u32
    }
}
