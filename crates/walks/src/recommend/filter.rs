//! Who may be recommended. The caller decides that, in batches.

use liverank_model::{Result, UserKey};

use crate::estimate::Estimate;

/// The most users that are put to a filter at once.
const MAX_BATCH: usize = 1 << 17;

/// Decides who may be recommended. It applies before the limit.
pub trait Filter {
    /// How many users it may turn down, as far as it knows.
    fn expected_rejections(&self) -> usize;

    /// Keeps the first `count` entries of `scores` whose users may be recommended.
    fn keep_first(&mut self, count: usize, scores: &mut Vec<(UserKey, f64)>) -> Result<()>;

    /// Whether so few pass that they lie below the top scores, which are the ones that a query refines.
    fn is_selective(&self) -> bool {
        false
    }

    /// The share of the users that it expects to pass, apart from [`Filter::expected_rejections`].
    fn expected_share(&self) -> f64 {
        1.0
    }

    /// How many users to put to it, so that `count` pass however many it turns down.
    fn batch_size(&self, count: usize) -> usize {
        ((count as f64 / self.expected_share()) as usize)
            .saturating_add(self.expected_rejections())
            .min(MAX_BATCH)
    }
}

/// The best `count` users of `estimate` who pass `filter`, best first.
pub(super) fn best_allowed(
    mut estimate: Estimate,
    count: usize,
    filter: &mut dyn Filter,
) -> Result<Vec<(UserKey, f64)>> {
    let mut best = Vec::new();
    while best.len() < count {
        let missing = count - best.len();
        let mut batch = estimate.take_top(filter.batch_size(missing));
        if batch.is_empty() {
            break;
        }
        filter.keep_first(missing, &mut batch)?;
        best.append(&mut batch);
    }
    Ok(best)
}

/// Those of `users` who pass `filter`, each once, in key order.
pub(super) fn all_allowed(users: &[UserKey], filter: &mut dyn Filter) -> Result<Vec<UserKey>> {
    let mut entries: Vec<_> = users.iter().map(|&user| (user, 0.0)).collect();
    entries.sort_unstable_by_key(|&(user, _)| user);
    entries.dedup();
    filter.keep_first(entries.len(), &mut entries)?;
    Ok(users_of(&entries))
}

pub(super) fn users_of(scores: &[(UserKey, f64)]) -> Vec<UserKey> {
    scores.iter().map(|&(user, _)| user).collect()
}
