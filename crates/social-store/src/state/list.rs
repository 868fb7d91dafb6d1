//! One list of one user.
//!
//! Members without a weight and without a time are *plain*, and are kept in a [`KeySet`]. Any others
//! are kept beside them in a [`SumTree`], which takes 80 bytes more for the list. So a graph without
//! weights pays nothing for them, and the first weight on a long list moves no other member.

use liverank_dense::prefetch;
use liverank_model::{HalfLife, Strength, UserKey, Weighting};
use rand::{Rng, RngExt};

use super::{key_set::KeySet, leaf::Entry, sum_tree::SumTree};

pub(super) static EMPTY_LIST: List = List::Plain(KeySet::EMPTY);

pub(super) enum List {
    Plain(KeySet),
    Weighted(Box<WeightedList>),
}

const _: () = assert!(size_of::<List>() == size_of::<KeySet>());

pub(super) struct WeightedList {
    plain: KeySet,
    /// Never empty.
    tree: SumTree,
    tree_len: usize,
}

impl Default for List {
    fn default() -> Self {
        Self::Plain(KeySet::EMPTY)
    }
}

impl List {
    /// The plain members.
    pub(super) fn plain(&self) -> &KeySet {
        match self {
            Self::Plain(plain) => plain,
            Self::Weighted(list) => &list.plain,
        }
    }

    /// The other members, if there are any.
    pub(super) fn tree(&self) -> Option<&SumTree> {
        match self {
            Self::Plain(_) => None,
            Self::Weighted(list) => Some(&list.tree),
        }
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Plain(plain) => plain.len(),
            Self::Weighted(list) => list.plain.len() + list.tree_len,
        }
    }

    /// The sum of the strengths.
    pub(super) fn total(&self) -> Strength {
        let plain = Strength::of_count(self.plain().len());
        self.tree().map_or(plain, |tree| [plain, tree.total()].into_iter().sum())
    }

    pub(super) fn get(&self, key: UserKey) -> Option<Weighting> {
        if self.plain().contains(key) { Some(Weighting::PLAIN) } else { self.tree()?.get(key) }
    }

    pub(super) fn contains(&self, key: UserKey) -> bool {
        self.get(key).is_some()
    }

    /// The members from `first` up.
    pub(super) fn entries_from(&self, first: UserKey) -> impl Iterator<Item = Entry> {
        let plain = self.plain().iter_from(first).map(|key| (key, Weighting::PLAIN));
        merge(plain, self.tree().into_iter().flat_map(move |tree| tree.iter_from(first)))
    }

    /// The members' keys, the plain ones first.
    pub(super) fn keys(&self) -> impl Iterator<Item = UserKey> {
        let others = self.tree().into_iter().flat_map(|tree| tree.iter_from(UserKey(0)));
        self.plain().iter().chain(others.map(|(key, _)| key))
    }

    /// Prefetches for a search for `key`, or for a read that starts there. For a list with weights,
    /// [`List::prefetch_tree`] is the next stage.
    pub(super) fn prefetch(&self, key: UserKey) {
        match self {
            Self::Plain(plain) => plain.prefetch(key),
            Self::Weighted(list) => {
                prefetch(&list.plain);
                prefetch(&list.tree_len);
            }
        }
    }

    pub(super) fn prefetch_tree(&self) {
        if let Some(tree) = self.tree() {
            tree.prefetch();
        }
    }

    /// The first choice of a sample: the tree, with the chance of its strengths, or else `None` for
    /// the plain members.
    pub(super) fn choose_tree(&self, random: &mut impl Rng) -> Option<&SumTree> {
        let is_chosen = |tree: &&SumTree| {
            self.plain().len() == 0 || random.random::<f64>() < tree.total().share_of(self.total())
        };
        self.tree().filter(is_chosen)
    }

    /// A random member, chosen by strength. The list must not be empty.
    pub(super) fn sample(&self, half_life: HalfLife, random: &mut impl Rng) -> UserKey {
        match self.choose_tree(random) {
            Some(tree) => tree.sample(half_life, random),
            None => *self.plain().sample(random),
        }
    }

    /// Sets the weighting of `key`, or removes the key for `None`. Returns what it had.
    #[inline]
    pub(super) fn set(
        &mut self,
        key: UserKey,
        weighting: Option<Weighting>,
        half_life: HalfLife,
    ) -> Option<Weighting> {
        match self {
            Self::Plain(plain) if weighting.is_none_or(|new| new == Weighting::PLAIN) => {
                set_plain(plain, key, weighting.is_some())
            }
            _ => self.set_weighted(key, weighting, half_life),
        }
    }

    fn set_weighted(
        &mut self,
        key: UserKey,
        weighting: Option<Weighting>,
        half_life: HalfLife,
    ) -> Option<Weighting> {
        let mut list = match std::mem::take(self) {
            Self::Plain(plain) => {
                Box::new(WeightedList { plain, tree: SumTree::default(), tree_len: 0 })
            }
            Self::Weighted(list) => list,
        };
        let in_tree = weighting.filter(|&new| new != Weighting::PLAIN);
        let was_plain = set_plain(&mut list.plain, key, weighting == Some(Weighting::PLAIN));
        let was_in_tree = list.tree.set(key, in_tree, half_life);
        list.tree_len =
            list.tree_len + usize::from(in_tree.is_some()) - usize::from(was_in_tree.is_some());
        *self = if list.tree_len == 0 { Self::Plain(list.plain) } else { Self::Weighted(list) };
        was_plain.or(was_in_tree)
    }

    /// Adds ascending `keys`, with one weighting each. If `weightings` is empty, they are plain.
    pub(super) fn extend(
        &mut self,
        keys: &[UserKey],
        weightings: &[Weighting],
        half_life: HalfLife,
    ) {
        match self {
            Self::Plain(plain) if weightings.is_empty() => plain.extend(keys),
            _ => {
                for (index, &key) in keys.iter().enumerate() {
                    self.set(
                        key,
                        Some(weightings.get(index).copied().unwrap_or(Weighting::PLAIN)),
                        half_life,
                    );
                }
            }
        }
    }
}

/// Returns the weighting that `key` had in `plain`.
#[inline]
fn set_plain(plain: &mut KeySet, key: UserKey, is_present: bool) -> Option<Weighting> {
    let has_changed = plain.set(key, is_present);
    (has_changed != is_present).then_some(Weighting::PLAIN)
}

/// Merges two ascending sequences that have no key in common.
pub(super) fn merge(
    a: impl Iterator<Item = Entry>,
    b: impl Iterator<Item = Entry>,
) -> impl Iterator<Item = Entry> {
    let (mut a, mut b) = (a.peekable(), b.peekable());
    std::iter::from_fn(move || {
        let next_of_b = b.peek().map(|&(key, _)| key);
        a.next_if(|&(key, _)| next_of_b.is_none_or(|other| key < other)).or_else(|| b.next())
    })
}
