//! Reads of labels, hides and blocks as they are now.

use liverank_model::{Label, LabelFilter, LabelSet, Restriction, UserKey, Verdict};

use super::State;

impl State {
    pub(crate) fn labels_of(&self, user: UserKey) -> LabelSet {
        self.labels.of(user)
    }

    pub(crate) fn distinct_labels(&self) -> impl Iterator<Item = &Label> {
        self.labels.distinct()
    }

    /// Whether each of this shard's `users` may be shown to the ascending `seeds`.
    pub(crate) fn screen(
        &self,
        users: &[UserKey],
        seeds: &[UserKey],
        filter: &LabelFilter,
    ) -> impl Iterator<Item = Verdict> {
        let filter = self.labels.resolve(filter);
        users.iter().map(move |&user| {
            // A removed user has no labels, but the walks may name them for a moment longer.
            let is_gone = || !self.users.get(user).is_some_and(|record| record.present);
            if !filter.passes(user) {
                Verdict::FilteredOut
            } else if is_gone() || (!seeds.is_empty() && self.restrictions.keep_from(user, seeds)) {
                Verdict::Restricted
            } else {
                Verdict::Shown
            }
        })
    }

    /// This shard's users who pass `filter`, unless there may be more than `limit`.
    pub(crate) fn all_passing(&self, filter: &LabelFilter, limit: usize) -> Option<Vec<UserKey>> {
        self.labels.resolve(filter).all_passing(limit)
    }

    /// Those whom `user` has hidden, or blocked, from `first` up.
    pub(crate) fn restricted_by(
        &self,
        restriction: Restriction,
        user: UserKey,
        first: UserKey,
    ) -> impl Iterator<Item = UserKey> {
        self.restrictions.made_by(restriction, user, first)
    }
}
