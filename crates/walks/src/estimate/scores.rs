//! The result of a query.

use liverank_model::UserKey;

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

/// The estimated scores of the users that were reached. They sum to 1, unless there are none.
#[derive(Debug)]
pub struct Estimate {
    /// What it cost.
    pub cost: Cost,
    /// The visits of those not yet taken, in no order.
    pub(super) visits: Vec<(UserKey, f64)>,
    pub(super) total: f64,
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
