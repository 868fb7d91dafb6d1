//! From personalized scores to a list of recommendations, for every measure.

mod blend;
mod filter;
mod query;
mod signals;
#[cfg(test)]
mod tests;

use liverank_model::{Result, UserKey};

pub use self::{
    blend::{BlendWeights, Signals},
    filter::Filter,
    query::{PersonalizedMeasure, RecommendQuery},
};
use self::{
    filter::{all_allowed, best_allowed, users_of},
    signals::measure_signals,
};
use crate::{
    estimate::{Cost, CountingFetcher, Depth, Estimate, Estimator, Fetcher, Visits},
    settings::WalkSettings,
};

/// A list whose own users are pulled is chosen from half as many again, and from this many more.
const EXTRA_TO_PULL: usize = 20;

/// One entry of a list.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recommendation {
    /// Whom to follow.
    pub user: UserKey,
    /// Above 0.
    pub score: f64,
    /// Whether they follow a seed. Only the blend finds that out.
    pub follows_seed: bool,
}

impl RecommendQuery {
    /// The best users who pass `filter`, best first, and what it cost to find them.
    pub fn run(
        &self,
        settings: &WalkSettings,
        fetcher: &dyn Fetcher,
        filter: &mut dyn Filter,
    ) -> Result<(Vec<Recommendation>, Cost)> {
        let fetcher = CountingFetcher::new(fetcher);
        let (list, steps) = match self.measure {
            PersonalizedMeasure::Walks(_) => {
                let mut visits = Visits::of_walks(&self.walks(), settings, &fetcher)?;
                (self.best_by_walks(&mut visits, filter)?, visits.steps())
            }
            PersonalizedMeasure::ThreeStep => {
                let mut visits = Visits::of_three_steps(&self.walks(), settings, &fetcher)?;
                (self.best_after_pull(&mut visits, filter)?, visits.steps())
            }
            PersonalizedMeasure::Blend(weights) => {
                let (signals, steps) = measure_signals(self, settings, &fetcher, filter)?;
                let best = weights.rank(&signals).into_iter().take(self.limit);
                let entry = |(Signals { user, follows_seed, .. }, score)| Recommendation {
                    user,
                    score,
                    follows_seed,
                };
                (best.map(entry).collect(), steps)
            }
        };
        Ok((list, fetcher.cost(steps)))
    }

    /// The signals of the users whom a blend would rank, in key order.
    pub fn signals(
        &self,
        settings: &WalkSettings,
        fetcher: &dyn Fetcher,
        filter: &mut dyn Filter,
    ) -> Result<Vec<Signals>> {
        Ok(measure_signals(self, settings, fetcher, filter)?.0)
    }

    fn best_by_walks(
        &self,
        visits: &mut Visits,
        filter: &mut dyn Filter,
    ) -> Result<Vec<Recommendation>> {
        if !self.candidates.is_empty() {
            let users = all_allowed(&self.candidates, filter)?;
            return Ok(self.best_of(&users, visits.pull(&users, Depth::DEEP)?));
        }
        // The stitched estimator is the paper's algorithm, which pulls nothing.
        if self.estimator == Estimator::Pushed {
            if filter.is_selective() {
                return self.best_after_pull(visits, filter);
            }
            visits.pull_top()?;
        }
        Ok(entries(best_allowed(visits.estimate(), self.limit, filter)?))
    }

    fn best_after_pull(
        &self,
        visits: &mut Visits,
        filter: &mut dyn Filter,
    ) -> Result<Vec<Recommendation>> {
        let users = if self.candidates.is_empty() {
            let count = self.limit + self.limit / 2 + EXTRA_TO_PULL;
            users_of(&best_allowed(visits.estimate(), count, filter)?)
        } else {
            all_allowed(&self.candidates, filter)?
        };
        Ok(self.best_of(&users, visits.pull(&users, Depth::ONE_LEVEL)?))
    }

    /// The best of `users`, without those whose score is 0.
    fn best_of(&self, users: &[UserKey], scores: Vec<f64>) -> Vec<Recommendation> {
        let reached = users.iter().copied().zip(scores).filter(|&(_, score)| score > 0.0);
        entries(Estimate::of(reached.collect()).take_top(self.limit))
    }
}

fn entries(scores: Vec<(UserKey, f64)>) -> Vec<Recommendation> {
    scores
        .into_iter()
        .map(|(user, score)| Recommendation { user, score, follows_seed: false })
        .collect()
}
