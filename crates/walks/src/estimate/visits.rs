//! The visits that a query has counted, which can be read and pulled further.

use std::ops::RangeInclusive;

use liverank_model::{Measure, Result, UserKey};

use super::{
    fetch::Fetcher,
    pull_targets::pull_targets,
    pull_top::pull_top,
    pushed,
    query::{Estimator, Query},
    scores::Estimate,
    state::{NodeId, QueryState},
    stitched,
    three_step::take_three_steps,
};
use crate::settings::WalkSettings;

/// The most that a level may fetch at any effort. It keeps each request within the size limit.
const MAX_ENTRIES: usize = 1 << 22;

/// How far a pull of given users goes.
pub(crate) struct Depth {
    /// The levels for all users, up to those for a user to whom no path from the seeds has shown.
    levels: RangeInclusive<u32>,
    /// The list entries that a level may fetch, for each step of the effort L.
    entries_per_step: usize,
}

impl Depth {
    /// From each user's own list alone. A three-step score has no further level.
    pub(crate) const ONE_LEVEL: Self = Self { levels: 1..=1, entries_per_step: 4 };
    /// Two levels make a small score precise.
    pub(crate) const DEEP: Self = Self { levels: 2..=8, entries_per_step: 8 };
}

pub(crate) struct Visits<'a> {
    state: QueryState<'a>,
    /// Each seed with its expected number of excursions.
    seeds: Vec<(NodeId, f64)>,
    walk_length: u32,
    /// The nodes that the seeds follow, as far as forward push has seen.
    followed: Vec<NodeId>,
}

impl<'a> Visits<'a> {
    /// The visits of the walks of `query`, before any pull.
    pub(crate) fn of_walks(
        query: &Query,
        settings: &WalkSettings,
        fetcher: &'a dyn Fetcher,
    ) -> Result<Self> {
        let Query { measure, walk_length, random_seed, .. } = *query;
        let mut state = QueryState::new(measure, walk_length, random_seed, settings, fetcher);
        // Mass is counted in excursions.
        let excursions = (settings.reset.get() * f64::from(walk_length)).ceil();
        let seeds = divide(&mut state, &query.seeds, excursions);

        let mut followed = Vec::new();
        match query.estimator {
            Estimator::Stitched => stitched::walk_from_seeds(&mut state, &seeds)?,
            Estimator::Pushed => followed = pushed::push(&mut state, &seeds)?,
        }
        Ok(Self { state, seeds, walk_length, followed })
    }

    /// The three-step scores for the seeds of `query`. Its measure and estimator play no part.
    pub(crate) fn of_three_steps(
        query: &Query,
        settings: &WalkSettings,
        fetcher: &'a dyn Fetcher,
    ) -> Result<Self> {
        let Query { walk_length, random_seed, .. } = *query;
        // The steps go forward, backward and forward, like the first three of SALSA, but never reset.
        let mut state =
            QueryState::new(Measure::SalsaAuthority, walk_length, random_seed, settings, fetcher);
        state.reset = 0.0;
        let seeds = divide(&mut state, &query.seeds, walk_length.into());
        take_three_steps(&mut state, &seeds, walk_length)?;
        Ok(Self { state, seeds: Vec::new(), walk_length, followed: Vec::new() })
    }

    /// The steps that counting them took.
    pub(crate) fn steps(&self) -> u64 {
        self.state.steps
    }

    /// The scores as they stand.
    pub(crate) fn estimate(&mut self) -> Estimate {
        self.state.estimate()
    }

    /// The visits of each of `users`, as they stand.
    pub(crate) fn of(&mut self, users: &[UserKey]) -> Vec<f64> {
        let ids = self.state.measured_ids(users);
        ids.into_iter().map(|id| self.state.visits(id)).collect()
    }

    /// Refines the highest scores.
    pub(crate) fn pull_top(&mut self) -> Result<()> {
        pull_top(&mut self.state, &self.seeds, &self.followed, self.walk_length)
    }

    /// The refined scores of the distinct `users`, however small.
    pub(crate) fn pull(&mut self, users: &[UserKey], depth: Depth) -> Result<Vec<f64>> {
        let targets = self.state.measured_ids(users);
        let total = self.state.total_visits().max(f64::MIN_POSITIVE);
        let entries = (depth.entries_per_step * self.walk_length as usize).min(MAX_ENTRIES);
        let visits = pull_targets(&mut self.state, &self.seeds, &targets, depth.levels, entries)?;
        Ok(visits.into_iter().map(|visits| visits / total).collect())
    }
}

/// Divides `mass` among the weighted `seeds`.
fn divide(state: &mut QueryState, seeds: &[(UserKey, f64)], mass: f64) -> Vec<(NodeId, f64)> {
    // Scaling by the largest weight first keeps the sum finite.
    let weights = seeds.iter().map(|&(_, weight)| weight);
    let largest = weights.clone().fold(0.0, f64::max);
    let total: f64 = weights.map(|weight| weight / largest).sum();
    seeds
        .iter()
        .map(|&(user, weight)| (state.seed(user), mass * (weight / largest) / total))
        .collect()
}
