//! The result of a query.

use liverank_model::UserKey;

use super::top::take_largest;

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
    /// The visits of the users not yet taken, in no particular order.
    pub(super) visits: Vec<(UserKey, f64)>,
    pub(super) total: f64,
}

impl Estimate {
    /// Takes the best `count` of the users not yet taken, best first; the lower key wins a tie.
    pub fn take_top(&mut self, count: usize) -> Vec<(UserKey, f64)> {
        let mut best = take_largest(&mut self.visits, count, |(user_a, a), (user_b, b)| {
            a.total_cmp(b).then(user_b.cmp(user_a))
        });
        for (_, score) in &mut best {
            *score /= self.total;
        }
        best
    }
}
