//! Reads of the graph as it is now.

use liverank_dense::STAGE;
use liverank_model::{Direction, HalfLife, ListRequest, Member, Node, Strength, UserKey, Weight};
use rand::{Rng, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{
    State,
    list::{EMPTY_LIST, List},
};

/// What the Social Store knows of a user, apart from the members of their lists.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    /// Whether they are in the graph.
    pub present: bool,
    /// Their id, if their key is a hash of it. It is kept until their removal leaves the window.
    pub name: String,
    /// How many they follow.
    pub following: u32,
    /// How many follow them.
    pub followers: u32,
    /// Whether a hide or a block keeps anyone from being shown to them.
    pub has_restrictions: bool,
}

/// The answers to several [`ListRequest`]s, in order.
#[derive(Default)]
pub(crate) struct FetchedLists {
    /// The members or samples, list after list.
    pub(crate) users: Vec<UserKey>,
    /// How many of `users` belong to each list.
    pub(crate) lengths: Vec<u32>,
    /// Whether those are samples.
    pub(crate) sampled: Vec<bool>,
    /// The length of each whole list.
    pub(crate) degrees: Vec<u32>,
    /// The sum of each whole list. This and what follows are empty for a graph without weights.
    pub(crate) totals: Vec<Strength>,
    /// Whether `strengths` has a part for the list.
    pub(crate) has_strengths: Vec<bool>,
    /// One for each of the `users` of such lists.
    pub(crate) strengths: Vec<Strength>,
}

impl FetchedLists {
    /// Appends the whole list, or samples of it if it is longer than the request allows.
    fn push(
        &mut self,
        list: &List,
        request: &ListRequest,
        half_life: HalfLife,
        random: &mut impl Rng,
    ) {
        let sampled = list.len() > request.whole_up_to as usize;
        if sampled {
            self.users.extend((0..request.samples).map(|_| list.sample(half_life, random)));
        } else if list.tree().is_some() {
            list.entries_from(UserKey(0)).for_each(|(key, weighting)| {
                self.users.push(key);
                self.strengths.push(half_life.strength(weighting));
            });
        } else {
            list.plain().slices().for_each(|keys| self.users.extend_from_slice(keys));
        }
        self.lengths.push(if sampled { request.samples } else { list.len() as u32 });
        self.sampled.push(sampled);
        self.degrees.push(list.len() as u32);
    }

    /// Appends what a graph with weights adds to the list that was pushed last.
    fn push_total(&mut self, list: &List) {
        self.totals.push(list.total());
        self.has_strengths.push(list.tree().is_some() && self.sampled.last() == Some(&false));
    }
}

impl State {
    pub(crate) fn profile(&self, user: UserKey) -> Profile {
        let record = self.users.get(user);
        let [following, followers] = Direction::BOTH
            .map(|direction| record.map_or(0, |record| record.list(direction).len() as u32));
        Profile {
            present: record.is_some_and(|record| record.present),
            name: self.name(user),
            following,
            followers,
            has_restrictions: self.restrictions.affect(user),
        }
    }

    pub(super) fn name(&self, user: UserKey) -> String {
        let name = self.users.names.get(&user).map(|name| &**name);
        name.or_else(|| self.restrictions.name(user)).unwrap_or_default().to_owned()
    }

    /// The weight of the edge that puts `user` on a list, if there is one.
    pub(crate) fn weight(&self, node: Node, user: UserKey) -> Option<Weight> {
        Some(self.users.list(node).get(user)?.weight)
    }

    pub(crate) fn list_from(
        &self,
        node: Node,
        first: UserKey,
    ) -> impl Iterator<Item = (UserKey, Weight)> {
        self.users.list(node).entries_from(first).map(|(key, weighting)| (key, weighting.weight))
    }

    pub(crate) fn fetch_lists(&self, requests: &[ListRequest], seed: u64) -> FetchedLists {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut fetched = FetchedLists::default();
        let wants_members = requests.iter().any(|request| request.whole_up_to > 0);
        if wants_members {
            fetched.users.reserve(64 * requests.len());
        }
        for stage in requests.chunks(STAGE / 4) {
            let adjacencies =
                self.users.prefetch_adjacencies(stage.iter().map(|request| request.node));
            let lists = || adjacencies.iter().flatten().map(|adjacency| &adjacency.list);
            if wants_members || self.has_weights {
                lists().for_each(|list| list.prefetch(UserKey(0)));
            }
            if wants_members && self.has_weights {
                lists().for_each(List::prefetch_tree);
            }
            for (adjacency, request) in adjacencies.into_iter().zip(stage) {
                let list = adjacency.map_or(&EMPTY_LIST, |adjacency| &adjacency.list);
                fetched.push(list, request, self.half_life, &mut random);
                if self.has_weights {
                    fetched.push_total(list);
                }
            }
        }
        fetched
    }

    /// The first `limit` of the ascending `candidates` that are on a list. It iterates over the
    /// shorter of the two, so the number of candidates bounds the cost.
    pub(crate) fn intersect(
        &self,
        node: Node,
        candidates: &[UserKey],
        limit: usize,
    ) -> Vec<Member> {
        let list = self.users.list(node);
        let member =
            |(user, weighting)| Member { user, strength: self.half_life.strength(weighting) };
        if list.len() < candidates.len() {
            let entries = list.entries_from(UserKey(0));
            entries
                .filter(|(key, _)| candidates.binary_search(key).is_ok())
                .take(limit)
                .map(member)
                .collect()
        } else {
            candidates
                .iter()
                .filter_map(|&key| Some((key, list.get(key)?)))
                .take(limit)
                .map(member)
                .collect()
        }
    }
}
