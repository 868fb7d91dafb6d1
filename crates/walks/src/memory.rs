//! A plain graph in memory, to run the walk code without the stores: for experiments,
//! benchmarks and tests.

use foldhash::HashMap;
use liverank_model::{
    Changes, Direction, Edge, EdgeChange, ListRequest, Measure, Neighbors, Node, Position, Result,
    ShardId, UserChange, UserDegrees, UserKey,
};
use rand::{RngExt, SeedableRng};

use crate::{
    estimate::{Fetched, Fetcher, GlobalFetcher, Round},
    random::Random,
    recommend::Filter,
    settings::WalkSettings,
    store::{Sampler, WalkStore, WalkStoreBuilder, Walks},
};

/// Both lists of each user, in key order, and the changes since they were last taken.
#[derive(Clone, Default)]
pub struct MemoryGraph {
    lists: HashMap<UserKey, [Vec<UserKey>; 2]>,
    pending: Changes,
}

impl MemoryGraph {
    /// The graph of `edges`, with no pending changes.
    pub fn from_edges(edges: impl IntoIterator<Item = Edge>) -> Self {
        let mut graph = Self::default();
        for (node, neighbor) in edges.into_iter().flat_map(Edge::ends) {
            graph.lists.entry(node.user).or_default()[node.direction as usize].push(neighbor);
        }
        for list in graph.lists.values_mut().flatten() {
            list.sort_unstable();
            list.dedup();
        }
        graph
    }

    /// Every user, in key order.
    pub fn users(&self) -> Vec<UserKey> {
        let mut users: Vec<_> = self.lists.keys().copied().collect();
        users.sort_unstable();
        users
    }

    /// One list of `user`, in key order.
    pub fn list(&self, user: UserKey, direction: Direction) -> &[UserKey] {
        self.lists.get(&user).map_or(&[], |lists| &lists[direction as usize])
    }

    /// Whether the graph has `edge`.
    pub fn contains(&self, edge: Edge) -> bool {
        self.list(edge.follower, Direction::Following).binary_search(&edge.followee).is_ok()
    }

    /// Adds a user, if they are new.
    pub fn add_user(&mut self, user: UserKey) {
        self.lists.entry(user).or_insert_with(|| {
            self.pending.users.push(UserChange { user, added: true });
            Default::default()
        });
    }

    /// Removes a user with all their edges.
    pub fn remove_user(&mut self, user: UserKey) {
        let Some([following, followers]) = self.lists.get(&user).cloned() else { return };
        following.into_iter().for_each(|followee| self.unfollow(Edge { follower: user, followee }));
        followers.into_iter().for_each(|follower| self.unfollow(Edge { follower, followee: user }));
        self.lists.remove(&user);
        self.pending.users.push(UserChange { user, added: false });
    }

    /// Adds an edge and its users, if they are new.
    pub fn follow(&mut self, edge: Edge) {
        self.add_user(edge.follower);
        self.add_user(edge.followee);
        self.set(edge, true);
    }

    /// Removes an edge, if it is there.
    pub fn unfollow(&mut self, edge: Edge) {
        self.set(edge, false);
    }

    /// Applies a follow or an unfollow.
    pub fn apply(&mut self, change: EdgeChange) {
        if change.added { self.follow(change.edge) } else { self.unfollow(change.edge) }
    }

    fn set(&mut self, edge: Edge, added: bool) {
        for (node, neighbor) in edge.ends() {
            let Some(lists) = self.lists.get_mut(&node.user) else { return };
            let list = &mut lists[node.direction as usize];
            match (list.binary_search(&neighbor), added) {
                (Err(index), true) => list.insert(index, neighbor),
                (Ok(index), false) => {
                    list.remove(index);
                }
                _ => return,
            }
        }
        self.pending.edges.push(EdgeChange { edge, added });
    }

    /// Builds fresh walks for `shard` on this graph.
    pub fn grow(&self, settings: &WalkSettings, shard: ShardId, seed: u64) -> Result<WalkStore> {
        let member = |user| UserDegrees {
            user,
            degrees: Direction::BOTH.map(|direction| self.list(user, direction).len() as u32),
        };
        let mut growth = WalkStoreBuilder::new(settings, shard, Position::default(), seed);
        growth.add(&self.users().into_iter().map(member).collect::<Vec<_>>())?;
        growth.finish(self)
    }

    /// The changes since the last call, as one batch at the next position.
    pub fn take_changes(&mut self) -> Changes {
        let through = self.pending.through.next();
        let taken = std::mem::replace(&mut self.pending, Changes { through, ..Changes::default() });
        Changes { through, ..taken }
    }
}

impl Sampler for MemoryGraph {
    fn sample(&self, nodes: Vec<Node>, seed: u64) -> Result<Vec<UserKey>> {
        let mut random = Random::seed_from_u64(seed);
        let lists = nodes.iter().map(|node| self.list(node.user, node.direction));
        Ok(lists.map(|list| list[random.random_range(0..list.len())]).collect())
    }
}

/// Fetches from a graph and its walks, both in memory.
pub struct MemoryFetcher<'a>(pub &'a MemoryGraph, pub &'a Walks);

impl Fetcher for MemoryFetcher<'_> {
    fn fetch(&self, round: Round) -> Result<Fetched> {
        let Self(graph, walks) = self;
        let mut random = Random::seed_from_u64(round.seed);
        let lists = round.lists.iter().map(|&ListRequest { node, whole_up_to, samples }| {
            let list = graph.list(node.user, node.direction);
            let degree = list.len() as u32;
            if degree <= whole_up_to {
                return Neighbors { users: list.to_vec().into(), sampled: false, degree };
            }
            let users = (0..samples).map(|_| list[random.random_range(0..list.len())]);
            Neighbors { users: users.collect::<Vec<_>>().into(), sampled: true, degree }
        });
        Ok(Fetched {
            lists: lists.collect(),
            segments: walks.segments(round.chain, &round.segments).split(),
        })
    }

    fn intersect(&self, lists: &[Node], users: &[UserKey]) -> Result<Vec<Vec<UserKey>>> {
        let on_list = |node: &Node| {
            let list = self.0.list(node.user, node.direction);
            users.iter().copied().filter(|user| list.binary_search(user).is_ok()).collect()
        };
        Ok(lists.iter().map(on_list).collect())
    }
}

impl GlobalFetcher for MemoryFetcher<'_> {
    fn visits_and_degrees(&self, measure: Measure, users: &[UserKey]) -> Result<Vec<(u64, u32)>> {
        let Self(graph, walks) = self;
        let degree = |user| graph.list(user, measure.direction()).len() as u32;
        Ok(users.iter().map(|&user| (walks.visits(measure, user), degree(user))).collect())
    }
}

/// Leaves out some users of a graph in memory, and those whom they follow.
pub struct NotFollowedBy<'a>(pub &'a MemoryGraph, pub &'a [UserKey]);

impl Filter for NotFollowedBy<'_> {
    fn expected_rejections(&self) -> usize {
        self.1.iter().map(|&seed| 1 + self.0.list(seed, Direction::Following).len()).sum()
    }

    fn keep_first(&mut self, count: usize, scores: &mut Vec<(UserKey, f64)>) -> Result<()> {
        let Self(graph, seeds) = *self;
        let is_known = |follower, followee| {
            follower == followee || graph.contains(Edge { follower, followee })
        };
        scores.retain(|&(user, _)| !seeds.iter().any(|&seed| is_known(seed, user)));
        scores.truncate(count);
        Ok(())
    }
}
