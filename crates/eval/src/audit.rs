//! Checks whether given scores are as accurate as those of fresh walks on the same graph.

use liverank_model::{Measure, Result, ShardId, UserKey};
use liverank_walks::{ExactSolver, MemoryGraph, WalkSettings, Walks};

use crate::statistics::{mean, standard_deviation};

/// The total walks to grow for comparison. Small graphs get more trials, as their error varies
/// more.
const WALK_BUDGET: u64 = 3_000_000;
const MAX_DEVIATIONS: f64 = 6.0;
/// A standard deviation from few trials is rough, so the margin is at least this share of the
/// error.
const MIN_MARGIN: f64 = 0.03;

/// L1 distances from the exact scores.
#[derive(Clone, Copy, Debug)]
pub struct AuditErrors {
    /// The error of the given scores.
    pub error: f64,
    /// The mean error of fresh walks with the same settings.
    pub expected_error: f64,
    /// The largest error that sampling noise explains.
    pub limit: f64,
}

impl AuditErrors {
    /// Compares `score`, of every user of `graph`, with the exact solution.
    pub fn of(
        graph: &MemoryGraph,
        settings: &WalkSettings,
        measure: Measure,
        seed: u64,
        score: impl Fn(UserKey) -> f64,
    ) -> Result<Self> {
        let exact = ExactSolver::new(graph, settings.reset).global(measure);
        let settings = settings.only(measure.chain());
        let walks = exact.len() as u64 * u64::from(settings.walks_of(measure.chain()));
        let fresh = (0..(WALK_BUDGET / walks.max(1)).clamp(4, 100)).map(|trial| {
            let store = graph.grow(&settings, ShardId::ONLY, seed.wrapping_add(trial))?;
            Ok(l1_error(&store.walks().read(), measure, &exact))
        });
        let fresh = fresh.collect::<Result<Vec<_>>>()?;
        let expected_error = mean(&fresh);
        let margin = (MAX_DEVIATIONS * standard_deviation(&fresh)).max(MIN_MARGIN * expected_error);
        // Where walks are exact, as on a graph without edges, rounding is all the error there is.
        Ok(Self {
            error: l1_distance(&exact, score),
            expected_error,
            limit: expected_error + margin + 1e-6,
        })
    }
}

fn l1_distance(exact: &[(UserKey, f64)], score: impl Fn(UserKey) -> f64) -> f64 {
    exact.iter().fold(0.0, |sum, &(user, exact)| sum + (score(user) - exact).abs())
}

/// The L1 distance of the stored walks' scores from the `exact` ones.
pub(crate) fn l1_error(walks: &Walks, measure: Measure, exact: &[(UserKey, f64)]) -> f64 {
    l1_distance(exact, |user| {
        walks.visits(measure, user) as f64 / walks.total_visits(measure) as f64
    })
}
