//! The scores that an estimator has found.

use liverank_model::UserKey;

use super::top::take_largest;

/// The estimated scores of the users that were reached. They sum to 1, unless there are none.
#[derive(Debug)]
pub(crate) struct Estimate {
    /// The visits of the users not yet taken, in no particular order.
    pub(super) visits: Vec<(UserKey, f64)>,
    pub(super) total: f64,
}

impl Estimate {
    /// Scores that are given, and are not divided by their sum.
    pub(crate) fn of(scores: Vec<(UserKey, f64)>) -> Self {
        Self { visits: scores, total: 1.0 }
    }

    /// Takes the best `count` of the users not yet taken, best first; the lower key wins a tie.
    pub(crate) fn take_top(&mut self, count: usize) -> Vec<(UserKey, f64)> {
        let mut best = take_largest(&mut self.visits, count, |(user_a, a), (user_b, b)| {
            a.total_cmp(b).then(user_b.cmp(user_a))
        });
        for (_, score) in &mut best {
            *score /= self.total;
        }
        best
    }
}
