//! Lists as they were at a position in the window. `past_weights.rs` takes over once a graph has
//! weights.
//!
//! A repair must sample the graph as of the end of its own batch. A step drawn from a newer list
//! would be rerouted again when the newer change arrives, and new edges would get too much weight.

use foldhash::HashMap;
use liverank_dense::{STAGE, prefetch};
use liverank_model::{Direction, Node, Position, Result, UserKey};
use rand::{Rng, RngExt};

use super::{
    State,
    key_set::KeySet,
    past_weights::{PastSamplers, empty_list},
    users::{Adjacency, UserRecord},
    window::{Effect, Sequence},
};

/// A list with more changes than this is rewound once and cached. Other lists are rewound for each
/// sample.
const MAX_UNCACHED_CHANGES: usize = 8;

/// The net change of a list since an earlier position. `added` and `removed` are sorted.
#[derive(Default)]
pub(super) struct ListDiff {
    added: Vec<UserKey>,
    removed: Vec<UserKey>,
    /// If set, `removed` holds the whole past list, because most of the current list is new.
    is_materialized: bool,
    /// Scratch space: each change since then, as the member and whether they were added.
    chain: Vec<(UserKey, bool)>,
}

impl ListDiff {
    pub(super) fn past_len(&self, list: &KeySet) -> usize {
        list.len() + self.removed.len() - self.added.len()
    }

    /// The past list, from `first` up.
    pub(super) fn past_from(&self, list: &KeySet, first: UserKey) -> impl Iterator<Item = UserKey> {
        let kept = list.iter_from(first).filter(|key| self.added.binary_search(key).is_err());
        let removed = &self.removed[self.removed.partition_point(|&key| key < first)..];
        let (mut kept, mut removed) = (kept.peekable(), removed.iter().copied().peekable());
        std::iter::from_fn(move || {
            let next_kept = kept.peek().copied();
            removed.next_if(|&key| next_kept.is_none_or(|kept| key < kept)).or_else(|| kept.next())
        })
    }

    /// Copies out the past list if most of the current one is new, since [`ListDiff::sample`] would
    /// then reject too many draws. This happens only to diffs that are cached, so a scratch diff is
    /// never reused with `is_materialized` set.
    fn materialize_if_mostly_new(&mut self, list: &KeySet) {
        if self.added.len() > MAX_UNCACHED_CHANGES.max(list.len() / 2) {
            self.removed = self.past_from(list, UserKey(0)).collect();
            self.is_materialized = true;
        }
    }

    /// A uniformly random member of the past list, by rejection sampling: draws from the current
    /// list and `removed`, and rejects the keys in `added`.
    ///
    /// `pick` is a uniformly random member of the current list. If nothing was removed, it serves
    /// as the first draw.
    fn sample(
        &self,
        list: &KeySet,
        pick: Option<&UserKey>,
        random: &mut impl Rng,
    ) -> Option<UserKey> {
        let is_old = |key: &UserKey| self.added.binary_search(key).is_err();
        if self.removed.is_empty()
            && !self.is_materialized
            && let Some(key) = pick
            && is_old(key)
        {
            return Some(*key);
        }
        let only_removed = self.is_materialized || list.len() == self.added.len();
        let list_slots = if only_removed { 0 } else { list.slot_count() };
        let all_slots = list_slots + self.removed.len();
        if all_slots == 0 {
            return None;
        }
        loop {
            let slot = random.random_range(0..all_slots);
            if slot >= list_slots {
                return Some(self.removed[slot - list_slots]);
            }
            if let Some(key) = list.slot(slot)
                && is_old(key)
            {
                return Some(*key);
            }
        }
    }
}

/// The diffs that have been computed for samples as of one position.
#[derive(Default)]
pub(crate) struct RewindCache {
    /// The id of the state, and its last change at that position.
    as_of: (u64, Sequence),
    samplers: PastSamplers,
    scratch: ListDiff,
    /// Each diff with the list's last change when it was computed. A later change makes the diff
    /// stale, unless it is materialized.
    cached: HashMap<Node, (Sequence, ListDiff)>,
}

impl RewindCache {
    fn get_or_rewind(
        &mut self,
        state: &State,
        node: Node,
        adjacency: &Adjacency,
        since: Sequence,
    ) -> &ListDiff {
        let is_current =
            |(last, past): &(_, ListDiff)| *last == adjacency.last_change || past.is_materialized;
        if !self.cached.get(&node).is_some_and(is_current) {
            state.rewind(adjacency, since, &mut self.scratch);
            self.scratch.materialize_if_mostly_new(adjacency.list.plain());
            if self.scratch.chain.len() <= MAX_UNCACHED_CHANGES {
                return &self.scratch;
            }
            self.cached.insert(node, (adjacency.last_change, std::mem::take(&mut self.scratch)));
        }
        &self.cached[&node].1
    }
}

impl State {
    /// Appends a random member of each list, chosen by strength, as it was at `position`.
    pub(crate) fn sample(
        &self,
        position: Position,
        nodes: &[Node],
        rewind_cache: &mut RewindCache,
        random: &mut impl Rng,
        samples: &mut Vec<u64>,
    ) -> Result<()> {
        let since = self.window.end_of(position)?.sequence;
        if rewind_cache.as_of != (self.instance, since) {
            *rewind_cache = RewindCache { as_of: (self.instance, since), ..RewindCache::default() };
        }
        if self.has_weights {
            return self.sample_by_strength(
                since,
                nodes,
                &mut rewind_cache.samplers,
                random,
                samples,
            );
        }
        let mut picks = Vec::with_capacity(STAGE);
        for stage in nodes.chunks(STAGE) {
            for adjacency in self.users.prefetch_adjacencies(stage.iter().copied()) {
                let adjacency = adjacency.ok_or_else(empty_list)?;
                let list = adjacency.list.plain();
                let pick = (list.len() > 0).then(|| list.sample(random));
                if let Some(pick) = pick {
                    prefetch(pick);
                }
                if adjacency.last_change > since {
                    self.window.prefetch(adjacency.last_change);
                }
                picks.push((adjacency, pick));
            }
            for (&node, (adjacency, pick)) in stage.iter().zip(picks.drain(..)) {
                let sample = if adjacency.last_change > since {
                    let diff = rewind_cache.get_or_rewind(self, node, adjacency, since);
                    diff.sample(adjacency.list.plain(), pick, random)
                } else {
                    pick.copied()
                };
                samples.push(sample.ok_or_else(empty_list)?.0);
            }
        }
        Ok(())
    }

    /// Fills `diff` with the net change of one list after `since`, in a graph without weights.
    pub(super) fn rewind(&self, adjacency: &Adjacency, since: Sequence, diff: &mut ListDiff) {
        let ListDiff { added, removed, chain, .. } = diff;
        added.clear();
        removed.clear();
        chain.clear();
        let changes = self.window.chain(adjacency.last_change, since);
        chain.extend(changes.filter_map(|(_, change)| {
            Some((change.member()?.1, change.effect() == Effect::Added))
        }));
        chain.sort_unstable();
        // One member's additions and removals alternate, so an even number cancels out. With an odd
        // number, the net change is the more frequent kind, which sorting puts in the middle.
        for changes in chain.chunk_by(|a, b| a.0 == b.0).filter(|changes| changes.len() % 2 == 1) {
            match changes[changes.len() / 2] {
                (key, true) => added.push(key),
                (key, false) => removed.push(key),
            }
        }
    }

    /// Whether the user was in the graph just after the change `since`.
    pub(super) fn was_present(&self, record: &UserRecord, since: Sequence) -> bool {
        let head = record.adjacencies[Direction::Following as usize].last_change;
        let flips = self.window.chain(head, since).filter(|(_, change)| change.member().is_none());
        record.present == (flips.count() % 2 == 0)
    }
}
