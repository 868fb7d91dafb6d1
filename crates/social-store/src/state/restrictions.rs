//! The hides and blocks from and to this shard's users. About 55 bytes each.
//!
//! The shards of both users keep a restriction. So a user's own shard can tell whether they may be
//! shown to any seed, and a removal finds all that concerns its user without a scan.
//!
//! Neither user has to be in the graph. So the ids of the shard's own hashed users are kept here too,
//! until their last restriction has left the window.

use std::collections::{BTreeSet, VecDeque};

use foldhash::HashMap;
use liverank_model::{Edge, Position, Restriction, UserKey};

use super::undo::page_as_of;

/// A restriction, from the user who made it to the other.
pub(super) type RestrictionKey = (Restriction, Edge);

#[derive(Default)]
pub(super) struct Restrictions {
    /// By [`Restriction`].
    pairs: [Pairs; 2],
    names: HashMap<UserKey, StoredName>,
    /// The changes within the window, oldest first, each with whether the restriction was there.
    undo_log: VecDeque<(Position, RestrictionKey, bool)>,
}

/// A set of pairs that can be looked up from either user.
#[derive(Default)]
struct Pairs {
    forward: BTreeSet<(UserKey, UserKey)>,
    backward: BTreeSet<(UserKey, UserKey)>,
}

struct StoredName {
    id: Box<str>,
    /// When a restriction from or to the user last changed.
    changed_at: Position,
}

/// Those who are paired with `user` in `set`, from `first` up.
fn paired(
    set: &BTreeSet<(UserKey, UserKey)>,
    user: UserKey,
    first: UserKey,
) -> impl Iterator<Item = UserKey> {
    set.range((user, first)..=(user, UserKey(u64::MAX))).map(|&(_, other)| other)
}

/// Whether `user` is paired with any of the ascending `others`. The shorter of the two bounds the cost.
fn is_paired(set: &BTreeSet<(UserKey, UserKey)>, user: UserKey, others: &[UserKey]) -> bool {
    let mut own = paired(set, user, others.first().copied().unwrap_or_default());
    own.by_ref().take(others.len()).any(|other| others.binary_search(&other).is_ok())
        || (own.next().is_some() && others.iter().any(|&other| set.contains(&(user, other))))
}

impl Restrictions {
    pub(super) fn contains(&self, (restriction, edge): RestrictionKey) -> bool {
        self.pairs[restriction as usize].forward.contains(&(edge.follower, edge.followee))
    }

    /// Those whom `user` has restricted, from `first` up.
    pub(super) fn made_by(
        &self,
        restriction: Restriction,
        user: UserKey,
        first: UserKey,
    ) -> impl Iterator<Item = UserKey> {
        paired(&self.pairs[restriction as usize].forward, user, first)
    }

    /// Every restriction from or to `user`.
    pub(super) fn involving(&self, user: UserKey) -> impl Iterator<Item = RestrictionKey> {
        Restriction::BOTH.into_iter().flat_map(move |restriction| {
            let Pairs { forward, backward } = &self.pairs[restriction as usize];
            let made = paired(forward, user, UserKey(0))
                .map(move |followee| Edge { follower: user, followee });
            let suffered = paired(backward, user, UserKey(0))
                .map(move |follower| Edge { follower, followee: user });
            made.chain(suffered).map(move |edge| (restriction, edge))
        })
    }

    /// Whether anyone is kept from being shown to `seed`.
    pub(super) fn affect(&self, seed: UserKey) -> bool {
        let [hides, blocks] = &self.pairs;
        [&hides.forward, &blocks.forward, &blocks.backward]
            .into_iter()
            .any(|set| paired(set, seed, UserKey(0)).next().is_some())
    }

    /// Whether one of the ascending `seeds` has hidden or blocked `user`, or is blocked by them.
    pub(super) fn keep_from(&self, user: UserKey, seeds: &[UserKey]) -> bool {
        let [hides, blocks] = &self.pairs;
        [&hides.backward, &blocks.backward, &blocks.forward]
            .into_iter()
            .any(|set| is_paired(set, user, seeds))
    }

    pub(super) fn name(&self, user: UserKey) -> Option<&str> {
        self.names.get(&user).map(|name| &*name.id)
    }

    /// Keeps the id of a user who is about to get a restriction.
    pub(super) fn keep_name(&mut self, user: UserKey, id: &str) {
        self.names
            .entry(user)
            .or_insert_with(|| StoredName { id: id.into(), changed_at: Position(0) });
    }

    /// Makes a restriction, or lifts it, in the entry at `position`.
    pub(super) fn set(&mut self, key: RestrictionKey, is_present: bool, position: Position) {
        if !self.load(key, is_present) {
            return;
        }
        self.undo_log.push_back((position, key, !is_present));
        for user in [key.1.follower, key.1.followee] {
            if let Some(name) = self.names.get_mut(&user) {
                name.changed_at = position;
            }
        }
    }

    /// Like [`Restrictions::set`], for what was there before the window. Returns whether it changed.
    pub(super) fn load(&mut self, (restriction, edge): RestrictionKey, is_present: bool) -> bool {
        let Pairs { forward, backward } = &mut self.pairs[restriction as usize];
        let (pair, reversed) = ((edge.follower, edge.followee), (edge.followee, edge.follower));
        if is_present {
            forward.insert(pair) && backward.insert(reversed)
        } else {
            forward.remove(&pair) && backward.remove(&reversed)
        }
    }

    /// The length of the undo log, which counts toward the window's capacity.
    pub(super) fn undo_log_len(&self) -> usize {
        self.undo_log.len()
    }

    /// Drops what is needed only for reads before `first`.
    pub(super) fn forget_before(&mut self, first: Position) {
        while let Some((_, (_, edge), was_present)) =
            self.undo_log.pop_front_if(|(position, ..)| *position <= first)
        {
            for user in [edge.follower, edge.followee] {
                if was_present
                    && self.names.get(&user).is_some_and(|name| name.changed_at <= first)
                    && self.involving(user).next().is_none()
                {
                    self.names.remove(&user);
                }
            }
        }
    }

    /// The changes after `position`, newest first, each with whether the restriction was there before.
    pub(super) fn changes_since(
        &self,
        position: Position,
    ) -> impl Iterator<Item = (RestrictionKey, bool)> {
        let since =
            self.undo_log.iter().rev().take_while(move |&&(changed_at, ..)| changed_at > position);
        since.map(|&(_, key, was_present)| (key, was_present))
    }

    /// Scans up to `limit` restrictions from `first` up. Returns those that were there at `position`,
    /// and the next.
    pub(super) fn page(
        &self,
        position: Position,
        first: RestrictionKey,
        limit: usize,
    ) -> (Vec<RestrictionKey>, Option<RestrictionKey>) {
        let current = Restriction::BOTH
            .into_iter()
            .filter(|&restriction| restriction >= first.0)
            .flat_map(|restriction| {
                let start = if restriction == first.0 {
                    (first.1.follower, first.1.followee)
                } else {
                    Default::default()
                };
                let pairs = self.pairs[restriction as usize].forward.range(start..);
                pairs.map(move |&(follower, followee)| {
                    ((restriction, Edge { follower, followee }), true)
                })
            });
        let (page, next) = page_as_of(current, self.changes_since(position), first, limit);
        (
            page.into_iter().filter_map(|(key, was_present)| was_present.then_some(key)).collect(),
            next,
        )
    }
}
