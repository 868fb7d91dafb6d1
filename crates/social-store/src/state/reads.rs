//! Reads of the graph as it is now.

use liverank_dense::STAGE;
use liverank_model::{Direction, Node, UserKey};
use liverank_rpc::internal::{
    FetchListsRequest, FetchListsResponse, IntersectResponse, Nodes, Profile,
};
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{State, users::EMPTY};

impl State {
    pub(crate) fn profile(&self, user: UserKey) -> Profile {
        let Some(record) = self.users.get(user) else { return Profile::default() };
        let [following, followers] = Direction::BOTH.map(|side| record.list(side).len() as u32);
        Profile { present: record.present, name: self.name(user), following, followers }
    }

    pub(super) fn name(&self, user: UserKey) -> String {
        self.users.names.get(&user).map(|name| name.to_string()).unwrap_or_default()
    }

    pub(crate) fn is_listed(&self, node: Node, user: UserKey) -> bool {
        self.users.list(node).contains(user)
    }

    pub(crate) fn list_from(&self, node: Node, first: UserKey) -> impl Iterator<Item = UserKey> {
        self.users.list(node).iter_from(first)
    }

    pub(crate) fn fetch_lists(&self, request: &FetchListsRequest) -> FetchListsResponse {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(request.seed);
        let mut response = FetchListsResponse::default();
        let nodes = request.nodes.iter().flat_map(Nodes::iter);
        let nodes: Vec<_> = nodes.collect();
        let wants_members = request.whole_up_to.iter().any(|&longest| longest > 0);
        response.users.reserve(if wants_members { 64 * nodes.len() } else { 0 });
        let lists = nodes.chunks(STAGE / 4).flat_map(|stage| {
            let sides = self.users.sides(stage.iter().copied());
            if wants_members {
                sides.iter().flatten().for_each(|side| side.list.prefetch(UserKey(0)));
            }
            sides.into_iter().map(|side| side.map_or(&EMPTY, |side| &side.list))
        });
        let wishes = request.whole_up_to.iter().zip(&request.samples);
        for (list, (&whole_up_to, &samples)) in lists.zip(wishes) {
            let sampled = list.len() > whole_up_to as usize;
            if sampled {
                response.users.extend((0..samples).map(|_| list.sample(&mut random).0));
            } else {
                list.slices().for_each(|keys| response.users.extend(keys.iter().map(|key| key.0)));
            }
            response.lengths.push(if sampled { samples } else { list.len() as u32 });
            response.sampled.push(sampled);
            response.degrees.push(list.len() as u32);
        }
        response
    }

    /// Walks whichever side is shorter, so that a very long list costs no more than the candidates.
    pub(crate) fn intersect(
        &self,
        node: Node,
        candidates: &[u64],
        limit: usize,
        response: &mut IntersectResponse,
    ) {
        let (list, before) = (self.users.list(node), response.users.len());
        if list.len() < candidates.len() {
            let keys = list.iter().map(|key| key.0);
            response
                .users
                .extend(keys.filter(|key| candidates.binary_search(key).is_ok()).take(limit));
        } else {
            response
                .users
                .extend(candidates.iter().filter(|&&key| list.contains(UserKey(key))).take(limit));
        }
        response.lengths.push((response.users.len() - before) as u32);
    }
}
