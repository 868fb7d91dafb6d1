//! The labels of this shard's users, and the users of each label.
//!
//! About 70 bytes for each user who has labels, and 25 for each label of theirs. A label's text is
//! stored once, for as long as some user has it.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;
use liverank_model::{Label, LabelFilter, LabelSet, Position, UserKey};

use super::{key_set::KeySet, undo::page_as_of};

/// To find those who pass a filter, at most this many users are looked at for each that may be found.
const SCANNED_PER_PASSING: usize = 16;
/// Nor more than this many in all, since writes wait meanwhile.
const MAX_SCANNED: usize = 1 << 20;

static NOBODY: KeySet = KeySet::EMPTY;

#[derive(Default)]
pub(super) struct Labels {
    /// No set is empty, here or in `by_label`.
    by_user: BTreeMap<UserKey, LabelSet>,
    by_label: HashMap<Label, KeySet>,
    /// The changes within the window, oldest first, each with the set that it replaced.
    undo_log: VecDeque<(Position, UserKey, LabelSet)>,
}

/// A filter, with the users of each label in place of the label.
pub(super) struct ResolvedFilter<'a> {
    all_of: Vec<&'a KeySet>,
    any_of: Vec<&'a KeySet>,
    none_of: Vec<&'a KeySet>,
}

impl Labels {
    pub(super) fn of(&self, user: UserKey) -> LabelSet {
        self.by_user.get(&user).cloned().unwrap_or_default()
    }

    pub(super) fn distinct(&self) -> impl Iterator<Item = &Label> {
        self.by_label.keys()
    }

    /// Replaces the labels of `user` in the entry at `position`. Returns whether they changed.
    pub(super) fn set(&mut self, user: UserKey, labels: &LabelSet, position: Position) -> bool {
        let previous = self.of(user);
        if previous == *labels {
            return false;
        }
        self.load(user, labels);
        self.undo_log.push_back((position, user, previous));
        true
    }

    /// Like [`Labels::set`], for labels that were there before the window.
    pub(super) fn load(&mut self, user: UserKey, labels: &LabelSet) {
        for label in self.by_user.remove(&user).unwrap_or_default().iter() {
            if let Some(users) = self.by_label.get_mut(label)
                && users.set(user, false)
                && users.len() == 0
            {
                self.by_label.remove(label);
            }
        }
        let add_to = |label: &Label| {
            let entry = self.by_label.entry(label.clone());
            let shared_text = entry.key().clone();
            entry.or_default().set(user, true);
            shared_text
        };
        if !labels.is_empty() {
            self.by_user.insert(user, labels.iter().map(add_to).collect());
        }
    }

    /// The length of the undo log, which counts toward the window's capacity.
    pub(super) fn undo_log_len(&self) -> usize {
        self.undo_log.len()
    }

    /// Drops what is needed only for reads before `first`.
    pub(super) fn forget_before(&mut self, first: Position) {
        self.undo_log.drain(..self.undo_log.partition_point(|&(position, ..)| position <= first));
    }

    /// The changes after `position`, newest first, each with the set that it replaced.
    pub(super) fn changes_since(
        &self,
        position: Position,
    ) -> impl Iterator<Item = (UserKey, &LabelSet)> {
        let since =
            self.undo_log.iter().rev().take_while(move |&&(changed_at, ..)| changed_at > position);
        since.map(|(_, user, previous)| (*user, previous))
    }

    /// Scans up to `limit` users from `first` up. Returns those who had labels at `position`, with
    /// them, and the next user.
    pub(super) fn page(
        &self,
        position: Position,
        first: UserKey,
        limit: usize,
    ) -> (Vec<(UserKey, LabelSet)>, Option<UserKey>) {
        let current = self.by_user.range(first..).map(|(&user, labels)| (user, labels));
        let (page, next) = page_as_of(current, self.changes_since(position), first, limit);
        let labelled = page.into_iter().filter(|(_, labels)| !labels.is_empty());
        (labelled.map(|(user, labels)| (user, labels.clone())).collect(), next)
    }

    pub(super) fn resolve(&self, filter: &LabelFilter) -> ResolvedFilter<'_> {
        let users = |labels: &[Label]| {
            labels.iter().map(|label| self.by_label.get(label).unwrap_or(&NOBODY)).collect()
        };
        ResolvedFilter {
            all_of: users(&filter.all_of),
            any_of: users(&filter.any_of),
            none_of: users(&filter.none_of),
        }
    }
}

impl ResolvedFilter<'_> {
    pub(super) fn passes(&self, user: UserKey) -> bool {
        let has = |users: &&KeySet| users.contains(user);
        self.all_of.iter().all(has)
            && (self.any_of.is_empty() || self.any_of.iter().any(has))
            && !self.none_of.iter().any(has)
    }

    /// All who pass, in key order. `None` if there are more than `limit`, or if no label narrows the
    /// search enough.
    pub(super) fn all_passing(&self, limit: usize) -> Option<Vec<UserKey>> {
        let size = |sets: &&[&KeySet]| sets.iter().map(|users| users.len()).sum::<usize>();
        let any_of = (!self.any_of.is_empty()).then_some(&self.any_of[..]);
        let narrowest = self.all_of.chunks(1).chain(any_of).min_by_key(size)?;
        if size(&narrowest) > (SCANNED_PER_PASSING * limit).min(MAX_SCANNED) {
            return None;
        }
        let mut passing: Vec<_> = narrowest
            .iter()
            .flat_map(|users| users.iter())
            .filter(|&user| self.passes(user))
            .collect();
        passing.sort_unstable();
        passing.dedup();
        (passing.len() <= limit).then_some(passing)
    }
}
