//! Personalized scores, from batched fetches of lists and stored segments.
//!
//! Both estimators measure the expected visits of an *excursion*: a walk from a seed to its first
//! reset. A walk of length L is about εL of them. For SALSA a step of that length is a forward and
//! a backward step together.

mod pull;
mod pushed;
mod stitched;
#[cfg(test)]
mod tests;
mod visits;

use liverank_model::{
    Chain, ListRequest, Measure, Neighbors, Result, SegmentRequest, StoredSegments, UserKey,
};

use self::visits::Visits;
use crate::WalkSettings;

/// The longest walk that a query may ask for.
pub const MAX_WALK_LENGTH: u32 = 5_000_000;

/// The longest walk that a query gets without asking.
const MAX_DEFAULT_WALK_LENGTH: f64 = 1_000_000.0;

/// How a personalized score is estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    /// The paper's Algorithm 1: one long walk, stitched from stored segments.
    Stitched,
    /// Exact near the seeds, stored segments beyond, and a second estimate of the best.
    Pushed,
}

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

/// What a query cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cost {
    /// Visits that were counted: steps taken or read, and edges pushed over.
    pub steps: u64,
    /// Distinct users fetched.
    pub fetches: u64,
    /// Rounds of fetches, each of which had to wait for the one before.
    pub rounds: u32,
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
    pub fn run(&self, settings: &WalkSettings, fetcher: &mut dyn Fetcher) -> Result<Estimate> {
        let mut visits = Visits::new(self, settings, fetcher);
        // Mass is counted in excursions. Scaling by the largest weight first keeps the sum finite.
        let excursions = (settings.reset.get() * f64::from(self.walk_length)).ceil();
        let largest = self.seeds.iter().map(|seed| seed.1).fold(0.0, f64::max);
        let total: f64 = self.seeds.iter().map(|seed| seed.1 / largest).sum();
        let seeds = self
            .seeds
            .iter()
            .map(|&(user, weight)| (visits.seed(user), excursions * (weight / largest) / total));
        let seeds: Vec<_> = seeds.collect();
        match self.estimator {
            Estimator::Stitched => stitched::walk_from_seeds(&mut visits, &seeds)?,
            Estimator::Pushed => {
                let followed = pushed::push(&mut visits, &seeds)?;
                pull::pull(&mut visits, &seeds, followed, self.walk_length)?;
            }
        }
        Ok(visits.into_estimate())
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
        // The followed are dropped from the top, so a short list still lies some way down it.
        let k = limit as f64 + 25.0;
        // A small graph has a flatter top than the formula assumes, and is cheap to walk anyway.
        let n = (users as f64).max(100_000.0);
        let length = visits * k * (n / k).powf(1.0 - ALPHA) / (1.0 - ALPHA);
        length.min(MAX_DEFAULT_WALK_LENGTH) as u32
    }
}

/// The estimated scores of the users that were reached. They sum to 1, unless there are none.
#[derive(Debug)]
pub struct Estimate {
    /// What it cost.
    pub cost: Cost,
    /// The visits of those not yet taken, in no order.
    visits: Vec<(UserKey, f64)>,
    total: f64,
}

impl Estimate {
    /// Takes the best `count` of the users not yet taken, best first; the lower key wins a tie.
    pub fn take_best(&mut self, count: usize) -> Vec<(UserKey, f64)> {
        let worse_first =
            |a: &(UserKey, f64), b: &(UserKey, f64)| a.1.total_cmp(&b.1).then(b.0.cmp(&a.0));
        let rest = self.visits.len().saturating_sub(count);
        if rest > 0 {
            self.visits.select_nth_unstable_by(rest - 1, worse_first);
        }
        let mut best = self.visits.split_off(rest);
        best.sort_unstable_by(|a, b| worse_first(b, a));
        best.iter_mut().for_each(|score| score.1 /= self.total);
        best
    }
}
