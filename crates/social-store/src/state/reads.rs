//! Reads of the graph as it is now.

use liverank_model::{Direction, Node, UserKey};
use liverank_proto::internal::{
    FetchListsRequest, FetchListsResponse, IntersectRequest, IntersectResponse, Nodes, Profile,
};
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

use super::State;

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
        let lists: Vec<_> = nodes.map(|node| self.users.list(node)).collect();
        let wishes = request.whole_up_to.iter().zip(&request.samples);
        for (list, (&whole_up_to, &samples)) in lists.into_iter().zip(wishes) {
            let sampled = list.len() > whole_up_to as usize;
            if sampled {
                response.users.extend((0..samples).map(|_| list.sample(&mut random).0));
            } else {
                list.slices().for_each(|keys| response.users.extend(keys.iter().map(|key| key.0)));
            }
            response.lengths.push(if sampled { samples } else { list.len() as u32 });
            response.sampled.push(sampled);
        }
        response
    }

    /// Walks whichever side is shorter, so that a very long list costs no more than the candidates.
    pub(crate) fn intersect(&self, request: &IntersectRequest) -> IntersectResponse {
        let IntersectRequest { nodes, candidates, limit, .. } = request;
        let mut response = IntersectResponse::default();
        for node in nodes.iter().flat_map(Nodes::iter) {
            let (list, before) = (self.users.list(node), response.users.len());
            if list.len() < candidates.len() {
                let keys = list.iter().map(|key| key.0);
                let common = keys.filter(|key| candidates.binary_search(key).is_ok());
                response.users.extend(common.take(*limit as usize));
            } else {
                let common = candidates.iter().filter(|&&key| list.contains(UserKey(key)));
                response.users.extend(common.take(*limit as usize));
            }
            response.lengths.push((response.users.len() - before) as u32);
        }
        response
    }
}
