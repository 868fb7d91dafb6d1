//! The members of a list that have a weight or a time: a B-tree in which each subtree knows the sum of
//! its strengths. A change and a weighted sample both take logarithmic time.
//!
//! No sum is ever kept by subtracting, which would leave only noise when a heavy member goes. It is
//! added up again from its parts. The tree takes about 3 bytes a member, beside the leaves.

use liverank_dense::{prefetch_lines, reserve_one};
use liverank_model::{HalfLife, Strength, UserKey, Weighting};
use rand::{Rng, RngExt};

use super::leaf::{Entry, Leaf};

/// Both are small, since a sample scans one node of each level. Every node but the root is at least a
/// quarter full.
const MAX_LEAF_LEN: usize = 32;
const MAX_CHILDREN: usize = 16;

pub(super) struct SumTree {
    total: Strength,
    node: TreeNode,
}

enum TreeNode {
    Leaf(Leaf),
    /// At least two children, in key order.
    Branch(Vec<Child>),
}

struct Child {
    /// Its keys are at least this, and below the bound of the next child.
    bound: UserKey,
    tree: SumTree,
}

/// A part of a tree that [`SumTree::cover`] has found. It is valid until the tree changes.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Member(UserKey),
    /// The subtree that is this many levels down the way to this key.
    Subtree(UserKey, u32),
}

impl Default for SumTree {
    fn default() -> Self {
        Self { total: Strength::ZERO, node: TreeNode::Leaf(Leaf::default()) }
    }
}

impl SumTree {
    pub(super) fn total(&self) -> Strength {
        self.total
    }

    pub(super) fn get(&self, key: UserKey) -> Option<Weighting> {
        self.leaf_of(key).0.get(key)
    }

    /// The members from `first` up.
    pub(super) fn iter_from(&self, first: UserKey) -> impl Iterator<Item = Entry> {
        let next_leaf = |&(_, next): &(_, Option<UserKey>)| Some(self.leaf_of(next?));
        let leaves = std::iter::successors(Some(self.leaf_of(first)), next_leaf);
        leaves.flat_map(|(leaf, _)| leaf.iter()).skip_while(move |&(key, _)| key < first)
    }

    /// Prefetches the root.
    pub(super) fn prefetch(&self) {
        match &self.node {
            TreeNode::Leaf(leaf) => leaf.prefetch(),
            TreeNode::Branch(children) => prefetch_lines(children, MAX_CHILDREN),
        }
    }

    /// The child where `key` belongs. `None` for a leaf.
    pub(super) fn child_for(&self, key: UserKey) -> Option<&Self> {
        let TreeNode::Branch(children) = &self.node else { return None };
        Some(&children[child_index(children, key)].tree)
    }

    /// A random child, chosen by its sum. A leaf gives itself.
    pub(super) fn descend(&self, random: &mut impl Rng) -> &Self {
        let TreeNode::Branch(children) = &self.node else { return self };
        choose(children.iter().map(|child| (&child.tree, child.tree.total)), self.total, random)
    }

    /// A random member, chosen by strength. The tree must not be empty.
    pub(super) fn sample(&self, half_life: HalfLife, random: &mut impl Rng) -> UserKey {
        let TreeNode::Leaf(leaf) = &self.node else {
            return self.descend(random).sample(half_life, random);
        };
        let members = leaf.iter().map(|(key, weighting)| (key, half_life.strength(weighting)));
        choose(members, self.total, random)
    }

    /// [`SumTree::sample`] within `part`.
    pub(super) fn sample_in(
        &self,
        part: Part,
        half_life: HalfLife,
        random: &mut impl Rng,
    ) -> UserKey {
        match (part, &self.node) {
            (Part::Member(key), _) => key,
            (Part::Subtree(key, depth @ 1..), TreeNode::Branch(children)) => {
                let child = &children[child_index(children, key)];
                child.tree.sample_in(Part::Subtree(key, depth - 1), half_life, random)
            }
            (Part::Subtree(..), _) => self.sample(half_life, random),
        }
    }

    /// Appends disjoint parts, each with its sum, that together hold every member but the ascending
    /// `excluded`. Their number is logarithmic for each excluded key.
    pub(super) fn cover(
        &self,
        excluded: &[UserKey],
        half_life: HalfLife,
        parts: &mut Vec<(Part, Strength)>,
    ) {
        self.cover_at((UserKey(0), 0), excluded, half_life, parts);
    }

    fn cover_at(
        &self,
        (key, depth): (UserKey, u32),
        mut excluded: &[UserKey],
        half_life: HalfLife,
        parts: &mut Vec<(Part, Strength)>,
    ) {
        match &self.node {
            _ if excluded.is_empty() => parts.push((Part::Subtree(key, depth), self.total)),
            TreeNode::Leaf(leaf) => {
                let kept = leaf.iter().filter(|(key, _)| excluded.binary_search(key).is_err());
                parts.extend(
                    kept.map(|(key, weighting)| (Part::Member(key), half_life.strength(weighting))),
                );
            }
            TreeNode::Branch(children) => {
                for Child { bound, tree } in children.iter().rev() {
                    let (below, within) =
                        excluded.split_at(excluded.partition_point(|key| key < bound));
                    tree.cover_at((*bound, depth + 1), within, half_life, parts);
                    excluded = below;
                }
            }
        }
    }

    /// Sets the weighting of `key`, or removes the key for `None`. Returns what it had.
    pub(super) fn set(
        &mut self,
        key: UserKey,
        weighting: Option<Weighting>,
        half_life: HalfLife,
    ) -> Option<Weighting> {
        let previous = self.set_below(key, weighting, half_life);
        if self.fill() > Fill::Normal {
            let mut children = vec![Child { bound: UserKey(0), tree: std::mem::take(self) }];
            rebalance(&mut children, 0, half_life);
            *self = Self::of(TreeNode::Branch(children), half_life);
        } else if let TreeNode::Branch(children) = &mut self.node
            && let [only] = &mut children[..]
        {
            *self = std::mem::take(&mut only.tree);
        }
        previous
    }

    /// Leaves this node too full or too empty, for its parent to mend.
    fn set_below(
        &mut self,
        key: UserKey,
        weighting: Option<Weighting>,
        half_life: HalfLife,
    ) -> Option<Weighting> {
        let previous = match &mut self.node {
            TreeNode::Leaf(leaf) => leaf.set(key, weighting),
            TreeNode::Branch(children) => {
                let index = child_index(children, key);
                let previous = children[index].tree.set_below(key, weighting, half_life);
                rebalance(children, index, half_life);
                previous
            }
        };
        self.total = match (&self.node, previous, weighting) {
            // This spares a pass over the leaf. It is split, and so summed again, before the
            // roundings can add up.
            (TreeNode::Leaf(_), None, Some(added)) => {
                [self.total, half_life.strength(added)].into_iter().sum()
            }
            _ => self.node.sum(half_life),
        };
        previous
    }

    fn of(node: TreeNode, half_life: HalfLife) -> Self {
        Self { total: node.sum(half_life), node }
    }

    /// The leaf where `key` belongs, and the bound of the next leaf.
    fn leaf_of(&self, key: UserKey) -> (&Leaf, Option<UserKey>) {
        match &self.node {
            TreeNode::Leaf(leaf) => (leaf, None),
            TreeNode::Branch(children) => {
                let index = child_index(children, key);
                let (leaf, next) = children[index].tree.leaf_of(key);
                (leaf, next.or_else(|| Some(children.get(index + 1)?.bound)))
            }
        }
    }

    fn fill(&self) -> Fill {
        let (len, max_len) = match &self.node {
            TreeNode::Leaf(leaf) => (leaf.len(), MAX_LEAF_LEN),
            TreeNode::Branch(children) => (children.len(), MAX_CHILDREN),
        };
        match len {
            _ if len > max_len => Fill::Overfull,
            _ if len < max_len / 4 => Fill::Sparse,
            _ => Fill::Normal,
        }
    }
}

#[derive(PartialEq, PartialOrd)]
enum Fill {
    Sparse,
    Normal,
    Overfull,
}

impl TreeNode {
    fn sum(&self, half_life: HalfLife) -> Strength {
        match self {
            Self::Leaf(leaf) => {
                leaf.iter().map(|(_, weighting)| half_life.strength(weighting)).sum()
            }
            Self::Branch(children) => children.iter().map(|child| child.tree.total).sum(),
        }
    }

    /// Joins it with the next node of its level.
    fn join(self, next: Self) -> Self {
        match (self, next) {
            (Self::Leaf(leaf), Self::Leaf(next)) => {
                Self::Leaf(Leaf::of(&leaf.iter().chain(next.iter()).collect::<Vec<_>>()))
            }
            (Self::Branch(mut children), Self::Branch(next)) => {
                children.extend(next);
                Self::Branch(children)
            }
            _ => unreachable!("all leaves are at the same depth"),
        }
    }

    /// The lower half, the bound of the upper half, and the upper half.
    fn split(self) -> (Self, UserKey, Self) {
        match self {
            Self::Leaf(leaf) => {
                let entries: Vec<_> = leaf.iter().collect();
                let (lower, upper) = entries.split_at(entries.len() / 2);
                (Self::Leaf(Leaf::of(lower)), upper[0].0, Self::Leaf(Leaf::of(upper)))
            }
            Self::Branch(mut lower) => {
                let upper = lower.split_off(lower.len() / 2);
                lower.shrink_to_fit();
                (Self::Branch(lower), upper[0].bound, Self::Branch(upper))
            }
        }
    }
}

/// The first child's bound is that of its parent, so no key that comes here is below it.
fn child_index(children: &[Child], key: UserKey) -> usize {
    children.partition_point(|child| child.bound <= key) - 1
}

/// Joins a sparse child with a neighbor, and splits one that is overfull.
fn rebalance(children: &mut Vec<Child>, mut index: usize, half_life: HalfLife) {
    if children[index].tree.fill() == Fill::Sparse {
        index = index.saturating_sub(1);
        let next = children.remove(index + 1).tree.node;
        let tree = &mut children[index].tree;
        *tree = SumTree::of(std::mem::take(tree).node.join(next), half_life);
    }
    if children[index].tree.fill() == Fill::Overfull {
        let (lower, bound, upper) = std::mem::take(&mut children[index].tree).node.split();
        children[index].tree = SumTree::of(lower, half_life);
        reserve_one(children);
        children.insert(index + 1, Child { bound, tree: SumTree::of(upper, half_life) });
    }
}

/// One of `items`, chosen in proportion to strength. `total` is their sum, up to rounding.
fn choose<T>(
    items: impl Iterator<Item = (T, Strength)> + Clone,
    total: Strength,
    random: &mut impl Rng,
) -> T {
    loop {
        let mut remaining = random.random::<f64>();
        for (item, strength) in items.clone() {
            remaining -= strength.share_of(total);
            if remaining < 0.0 {
                return item;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use liverank_model::Weight;
    use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    const SECOND: HalfLife = HalfLife(1_000);

    /// Checks the fill and the sum of every node, and returns the number of levels.
    fn check(tree: &SumTree, is_root: bool) -> u32 {
        assert!(tree.fill() == Fill::Normal || (is_root && tree.fill() == Fill::Sparse));
        let sum = tree.node.sum(SECOND);
        assert!(sum == tree.total || (sum.share_of(tree.total) - 1.0).abs() < 1e-7);
        let TreeNode::Branch(children) = &tree.node else { return 1 };
        let levels: Vec<_> = children.iter().map(|child| check(&child.tree, false)).collect();
        assert!(levels.len() >= 2 && levels.iter().all(|&count| count == levels[0]));
        levels[0] + 1
    }

    #[test]
    fn it_equals_a_map_and_stays_balanced_as_it_grows_and_shrinks() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut tree, mut map) = (SumTree::default(), BTreeMap::new());
        for share in [0.9, 0.3, 0.0, 1.0] {
            for _ in 0..80_000 {
                let key = UserKey(random.random_range(0..8_000));
                let weight = random
                    .random_bool(0.1)
                    .then(|| Weight::new(random.random_range(0.1..9.0)).unwrap());
                let time = random.random_range(0..3_000_000_000_000);
                let weighting =
                    random.random_bool(share).then(|| Weighting::new(weight, Some(time)));
                let previous = match weighting {
                    Some(weighting) => map.insert(key, weighting),
                    None => map.remove(&key),
                };
                assert_eq!(
                    (tree.set(key, weighting, SECOND), tree.get(key)),
                    (previous, weighting)
                );
            }
            // Each level multiplies the least number of members by four.
            assert!(4_usize.pow(check(&tree, true)) <= map.len().max(4));
            let rest = map.range(UserKey(777)..).map(|(&key, &weighting)| (key, weighting));
            assert!(tree.iter_from(UserKey(777)).eq(rest));
        }
    }

    #[test]
    fn a_list_of_a_million_has_few_levels_and_is_covered_by_few_parts() {
        let mut tree = SumTree::default();
        for key in 0..1_000_000 {
            tree.set(UserKey(key), Some(Weighting::new(None, Some(key as i64))), SECOND);
        }
        let (levels, mut parts) = (check(&tree, true), Vec::new());
        tree.cover(&[UserKey(500_000)], SECOND, &mut parts);
        assert!(levels <= 7 && parts.len() <= MAX_LEAF_LEN + 6 * MAX_CHILDREN, "{levels}");
    }
}
