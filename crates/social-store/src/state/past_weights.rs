//! A list as it was at a position in the window, in a graph with weights.
//!
//! Samples cannot be drawn from the current list and rejected if they are new: under a half-life, one
//! new member may outweigh all the others by any factor. Nor can the past sum be had by subtracting.
//! So the members that have not changed are covered by whole subtrees, whose sums are known.

use foldhash::HashMap;
use liverank_dense::STAGE;
use liverank_model::{
    Distribution, Error, HalfLife, Node, Position, Reason, Result, Strength, UserKey, Weighting,
};
use rand::{Rng, RngExt};

use super::{
    State,
    leaf::Entry,
    list::{List, merge},
    sum_tree::Part,
    users::Adjacency,
    window::{Change, Sequence},
};

/// The members of a list that have changed since an earlier position, in key order.
#[derive(Default)]
pub(super) struct PastMembers {
    keys: Vec<UserKey>,
    /// What each had at that position, or `None` if they were not on the list.
    weightings: Vec<Option<Weighting>>,
}

impl PastMembers {
    pub(super) fn past_len(&self, list: &List) -> usize {
        let on_list = self.keys.iter().filter(|&&key| list.contains(key)).count();
        list.len() - on_list + self.weightings.iter().flatten().count()
    }

    /// The past list, from `first` up.
    pub(super) fn past_from(&self, list: &List, first: UserKey) -> impl Iterator<Item = Entry> {
        let kept = list.entries_from(first).filter(|&(key, _)| !self.has_changed(key));
        merge(self.changed().skip_while(move |&(key, _)| key < first), kept)
    }

    fn has_changed(&self, key: UserKey) -> bool {
        self.keys.binary_search(&key).is_ok()
    }

    /// Those who were on the list, as they were.
    fn changed(&self) -> impl Iterator<Item = Entry> {
        let members = self.keys.iter().zip(&self.weightings);
        members.filter_map(|(&key, &weighting)| Some((key, weighting?)))
    }

    /// The past list in disjoint parts, and the number of its plain members that are in none of them.
    fn cover(&self, list: &List, half_life: HalfLife) -> (Vec<(Part, Strength)>, usize) {
        let member = |(key, weighting)| (Part::Member(key), half_life.strength(weighting));
        let mut parts: Vec<_> = self.changed().map(member).collect();
        if let Some(tree) = list.tree() {
            tree.cover(&self.keys, half_life, &mut parts);
        }
        let plain = list.plain();
        let kept = plain.len() - self.keys.iter().filter(|&&key| plain.contains(key)).count();
        if 2 * kept > plain.len() {
            return (parts, kept);
        }
        // Too many draws from the plain members would be rejected, so those that are kept are listed.
        let kept = plain.iter().filter(|&key| !self.has_changed(key));
        parts.extend(kept.map(|key| (Part::Member(key), Strength::ONE)));
        (parts, 0)
    }
}

/// The sums of the parts of a past list, and then that of its other plain members.
fn sums((parts, plain): &(Vec<(Part, Strength)>, usize)) -> impl Iterator<Item = Strength> + Clone {
    parts.iter().map(|&(_, sum)| sum).chain([Strength::of_count(*plain)])
}

/// Draws from one past list. It is valid until the list changes again.
struct PastSampler {
    last_change: Sequence,
    members: PastMembers,
    parts: Vec<(Part, Strength)>,
    distribution: Distribution,
}

impl PastSampler {
    /// `None` if the list was empty.
    fn new(state: &State, adjacency: &Adjacency, since: Sequence) -> Option<Self> {
        let members = state.rewind_members(adjacency, since);
        let cover = members.cover(&adjacency.list, state.half_life);
        let distribution = sums(&cover)
            .any(|sum| sum != Strength::ZERO)
            .then(|| Distribution::new(sums(&cover)))?;
        Some(Self { last_change: adjacency.last_change, members, parts: cover.0, distribution })
    }

    fn sample(&self, list: &List, half_life: HalfLife, random: &mut impl Rng) -> UserKey {
        match (self.parts.get(self.distribution.item_at(random.random())), list.tree()) {
            (Some(&(Part::Member(key), _)), _) => key,
            (Some(&(part, _)), Some(tree)) => tree.sample_in(part, half_life, random),
            _ => loop {
                let key = *list.plain().sample(random);
                if !self.members.has_changed(key) {
                    return key;
                }
            },
        }
    }
}

/// The samplers that have been made as of one position.
#[derive(Default)]
pub(super) struct PastSamplers(HashMap<Node, PastSampler>);

impl State {
    /// The members of one list that have changed after `since`.
    pub(super) fn rewind_members(&self, adjacency: &Adjacency, since: Sequence) -> PastMembers {
        if adjacency.last_change <= since {
            return PastMembers::default();
        }
        let chain = self.window.chain(adjacency.last_change, since);
        let before = |(sequence, change): (Sequence, Change)| {
            Some((change.member()?.1, sequence, self.window.weighting_before(sequence, change)))
        };
        let mut changes: Vec<_> = chain.filter_map(before).collect();
        // Only the earliest change of each member tells what they had.
        changes.sort_unstable_by_key(|&(key, sequence, _)| (key, sequence));
        changes.dedup_by_key(|&mut (key, ..)| key);
        let (keys, weightings) = changes.into_iter().map(|(key, _, before)| (key, before)).unzip();
        PastMembers { keys, weightings }
    }

    /// The sum of the strengths of each list, as it was at `position`.
    pub(crate) fn totals(
        &self,
        position: Position,
        nodes: &[Node],
        totals: &mut Vec<Strength>,
    ) -> Result<()> {
        let since = self.window.end_of(position)?.sequence;
        let total = |adjacency: &Adjacency| {
            if adjacency.last_change <= since {
                return adjacency.list.total();
            }
            sums(&self.rewind_members(adjacency, since).cover(&adjacency.list, self.half_life))
                .sum()
        };
        for stage in nodes.chunks(STAGE) {
            let adjacencies = self.users.prefetch_adjacencies(stage.iter().copied());
            adjacencies.iter().flatten().for_each(|adjacency| adjacency.list.prefetch(UserKey(0)));
            totals.extend(
                adjacencies.into_iter().map(|adjacency| adjacency.map_or(Strength::ZERO, total)),
            );
        }
        Ok(())
    }

    /// [`State::sample`] for a graph with weights. Each level of the trees is one stage of prefetches.
    pub(super) fn sample_by_strength<'a>(
        &'a self,
        since: Sequence,
        nodes: &[Node],
        PastSamplers(samplers): &mut PastSamplers,
        random: &mut impl Rng,
        samples: &mut Vec<u64>,
    ) -> Result<()> {
        for stage in nodes.chunks(STAGE / 4) {
            let adjacencies = self.users.prefetch_adjacencies(stage.iter().copied());
            let adjacencies: Vec<_> =
                adjacencies.into_iter().collect::<Option<_>>().ok_or_else(empty_list)?;
            adjacencies.iter().for_each(|adjacency| adjacency.list.prefetch(UserKey(0)));
            adjacencies.iter().for_each(|adjacency| adjacency.list.prefetch_tree());
            let choose_subtree = |adjacency: &&'a Adjacency| {
                let subtree = adjacency.list.choose_tree(random)?.descend(random);
                subtree.prefetch();
                Some(subtree)
            };
            let subtrees: Vec<_> = adjacencies.iter().map(choose_subtree).collect();
            for ((&node, adjacency), subtree) in stage.iter().zip(adjacencies).zip(subtrees) {
                let list = &adjacency.list;
                let sample = if adjacency.last_change > since {
                    if samplers
                        .get(&node)
                        .is_none_or(|made| made.last_change != adjacency.last_change)
                    {
                        samplers.insert(
                            node,
                            PastSampler::new(self, adjacency, since).ok_or_else(empty_list)?,
                        );
                    }
                    samplers[&node].sample(list, self.half_life, random)
                } else if let Some(subtree) = subtree {
                    subtree.sample(self.half_life, random)
                } else if list.len() > 0 {
                    *list.plain().sample(random)
                } else {
                    return Err(empty_list());
                };
                samples.push(sample.0);
            }
        }
        Ok(())
    }
}

pub(super) fn empty_list() -> Error {
    Reason::Internal.because("a sample was asked of an empty list")
}
