//! Reads of the graph as it is now.

use liverank_dense::STAGE;
use liverank_model::{Direction, ListRequest, Node, UserKey};
use rand::{Rng, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{State, list::List, users::EMPTY_LIST};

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
}

impl FetchedLists {
    /// Appends the whole list, or samples of it if it is longer than the request allows.
    fn push(&mut self, list: &List, request: &ListRequest, random: &mut impl Rng) {
        let sampled = list.len() > request.whole_up_to as usize;
        if sampled {
            self.users.extend((0..request.samples).map(|_| *list.sample(random)));
        } else {
            list.slices().for_each(|keys| self.users.extend_from_slice(keys));
        }
        self.lengths.push(if sampled { request.samples } else { list.len() as u32 });
        self.sampled.push(sampled);
        self.degrees.push(list.len() as u32);
    }
}

impl State {
    pub(crate) fn profile(&self, user: UserKey) -> Profile {
        let Some(record) = self.users.get(user) else { return Profile::default() };
        let [following, followers] =
            Direction::BOTH.map(|direction| record.list(direction).len() as u32);
        Profile { present: record.present, name: self.name(user), following, followers }
    }

    pub(super) fn name(&self, user: UserKey) -> String {
        self.users.names.get(&user).map(|name| name.to_string()).unwrap_or_default()
    }

    pub(crate) fn list_contains(&self, node: Node, user: UserKey) -> bool {
        self.users.list(node).contains(user)
    }

    pub(crate) fn list_from(&self, node: Node, first: UserKey) -> impl Iterator<Item = UserKey> {
        self.users.list(node).iter_from(first)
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
            if wants_members {
                for adjacency in adjacencies.iter().flatten() {
                    adjacency.list.prefetch(UserKey(0));
                }
            }
            for (adjacency, request) in adjacencies.into_iter().zip(stage) {
                let list = adjacency.map_or(&EMPTY_LIST, |adjacency| &adjacency.list);
                fetched.push(list, request, &mut random);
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
    ) -> Vec<UserKey> {
        let list = self.users.list(node);
        if list.len() < candidates.len() {
            list.iter().filter(|key| candidates.binary_search(key).is_ok()).take(limit).collect()
        } else {
            candidates.iter().copied().filter(|&key| list.contains(key)).take(limit).collect()
        }
    }
}
