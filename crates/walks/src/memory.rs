//! A plain graph in memory, to run the walk code without the stores: for experiments,
//! benchmarks and tests.

use foldhash::HashMap;
use liverank_model::{
    Changes, Direction, Edge, EdgeChange, ListRequest, Measure, Member, Neighbors, Node, Position,
    Result, ShardId, Strength, UserChange, UserDegrees, UserKey,
};
use rand::SeedableRng;

use crate::{
    estimate::{Fetched, Fetcher, GlobalFetcher, Round},
    memory_list::{EMPTY_LIST, MemoryList},
    random::Random,
    recommend::Filter,
    settings::WalkSettings,
    store::{EdgeVisitor, Sampler, WalkStore, WalkStoreBuilder, Walks},
};

/// Both lists of each user, in key order, and the changes since they were last taken.
#[derive(Clone, Default)]
pub struct MemoryGraph {
    lists: HashMap<UserKey, [MemoryList; 2]>,
    pending: Changes,
}

impl MemoryGraph {
    /// The graph of `edges`, with no pending changes.
    pub fn from_edges(edges: impl IntoIterator<Item = Edge>) -> Self {
        Self::from_weighted_edges(edges.into_iter().map(|edge| (edge, Strength::ONE)))
    }

    /// The same for edges that each have a strength.
    pub fn from_weighted_edges(edges: impl IntoIterator<Item = (Edge, Strength)>) -> Self {
        let mut members = HashMap::<UserKey, [Vec<_>; 2]>::default();
        let mut has_weights = false;
        for (edge, strength) in edges {
            has_weights |= strength != Strength::ONE;
            for (node, neighbor) in edge.ends() {
                members.entry(node.user).or_default()[node.direction as usize]
                    .push((neighbor, strength));
            }
        }
        let lists = members.into_iter().map(|(user, lists)| (user, lists.map(MemoryList::of)));
        Self { lists: lists.collect(), pending: Changes { has_weights, ..Changes::default() } }
    }

    /// Every user, in key order.
    pub fn users(&self) -> Vec<UserKey> {
        let mut users: Vec<_> = self.lists.keys().copied().collect();
        users.sort_unstable();
        users
    }

    /// One list of `user`, in key order.
    pub fn list(&self, user: UserKey, direction: Direction) -> &[UserKey] {
        self.list_of(Node { user, direction }).users()
    }

    pub(crate) fn list_of(&self, node: Node) -> &MemoryList {
        self.lists.get(&node.user).map_or(&EMPTY_LIST, |lists| &lists[node.direction as usize])
    }

    /// The strength of `edge`, or zero if the graph does not have it.
    pub fn strength(&self, edge: Edge) -> Strength {
        let [(following, followee), _] = edge.ends();
        self.list_of(following).strength_of(followee)
    }

    /// Whether the graph has `edge`.
    pub fn contains(&self, edge: Edge) -> bool {
        self.strength(edge) != Strength::ZERO
    }

    /// Whether some edge has, or has had, another strength than one.
    pub fn has_weights(&self) -> bool {
        self.pending.has_weights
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
        if !self.lists.contains_key(&user) {
            return;
        }
        for direction in Direction::BOTH {
            for member in self.list(user, direction).to_owned() {
                self.unfollow(Node { user, direction }.edge_with(member));
            }
        }
        self.lists.remove(&user);
        self.pending.users.push(UserChange { user, added: false });
    }

    /// Adds an edge of strength one, and its users if they are new.
    pub fn follow(&mut self, edge: Edge) {
        self.set(edge, Strength::ONE);
    }

    /// Removes an edge, if it is there.
    pub fn unfollow(&mut self, edge: Edge) {
        self.set(edge, Strength::ZERO);
    }

    /// Gives an edge the strength that it has after `change`.
    pub fn apply(&mut self, change: EdgeChange) {
        self.set(change.edge, change.after);
    }

    /// Gives an edge its strength, and adds its users if they are new. Zero removes the edge.
    pub fn set(&mut self, edge: Edge, strength: Strength) {
        let before = self.strength(edge);
        if before == strength {
            return;
        }
        for (node, neighbor) in edge.ends() {
            self.add_user(node.user);
            self.lists.entry(node.user).or_default()[node.direction as usize]
                .set(neighbor, strength);
        }
        self.pending.has_weights |= strength != Strength::ONE && strength != Strength::ZERO;
        self.pending.edges.push(EdgeChange { edge, before, after: strength });
    }

    /// Each user with the lengths of their lists.
    pub(crate) fn degrees(&self) -> Vec<UserDegrees> {
        let member = |user| UserDegrees {
            user,
            degrees: Direction::BOTH.map(|direction| self.list(user, direction).len() as u32),
        };
        self.users().into_iter().map(member).collect()
    }

    /// Builds fresh walks for `shard` on this graph.
    pub fn grow(&self, settings: &WalkSettings, shard: ShardId, seed: u64) -> Result<WalkStore> {
        let mut growth = WalkStoreBuilder::new(settings, shard, Position::default(), seed);
        growth.add(&self.degrees())?;
        growth.finish(self)
    }

    /// The changes since the last call, as one batch at the next position.
    pub fn take_changes(&mut self) -> Changes {
        let through = self.pending.through.next();
        let next = Changes { through, has_weights: self.has_weights(), ..Changes::default() };
        Changes { through, ..std::mem::replace(&mut self.pending, next) }
    }
}

impl Sampler for MemoryGraph {
    fn sample(&self, nodes: Vec<Node>, seed: u64) -> Result<Vec<UserKey>> {
        let mut random = Random::seed_from_u64(seed);
        Ok(nodes.into_iter().map(|node| self.list_of(node).sample(&mut random)).collect())
    }

    fn totals(&self, nodes: Vec<Node>) -> Result<Vec<Strength>> {
        Ok(nodes.into_iter().map(|node| self.list_of(node).total()).collect())
    }

    fn has_weights(&self) -> bool {
        self.pending.has_weights
    }

    fn read_edges(&self, visit: &mut EdgeVisitor) -> Result<()> {
        self.users().into_iter().try_for_each(|user| {
            let followees = self.list(user, Direction::Following).iter();
            visit(&followees.map(|&followee| [user, followee]).collect::<Vec<_>>())
        })
    }
}

/// Fetches from a graph and its walks, both in memory.
pub struct MemoryFetcher<'a>(pub &'a MemoryGraph, pub &'a Walks);

impl Fetcher for MemoryFetcher<'_> {
    fn fetch(&self, round: Round) -> Result<Fetched> {
        let Self(graph, walks) = self;
        let mut random = Random::seed_from_u64(round.seed);
        let lists = round.lists.iter().map(|&ListRequest { node, whole_up_to, samples }| {
            let list = graph.list_of(node);
            let (degree, total) = (list.users().len() as u32, list.total());
            let sampled = degree > whole_up_to;
            let (users, strengths) = if sampled {
                ((0..samples).map(|_| list.sample(&mut random)).collect(), None)
            } else {
                (list.users().to_vec(), list.strengths().map(|strengths| strengths.to_vec().into()))
            };
            Neighbors { users: users.into(), strengths, sampled, degree, total }
        });
        Ok(Fetched {
            lists: lists.collect(),
            segments: walks.segments(round.chain, &round.segments).split(),
        })
    }

    fn intersect(&self, lists: &[Node], users: &[UserKey]) -> Result<Vec<Vec<Member>>> {
        let on_list = |&node: &Node| {
            let list = self.0.list_of(node);
            let members =
                users.iter().map(|&user| Member { user, strength: list.strength_of(user) });
            members.filter(|member| member.strength != Strength::ZERO).collect()
        };
        Ok(lists.iter().map(on_list).collect())
    }
}

impl GlobalFetcher for MemoryFetcher<'_> {
    fn visits_and_totals(
        &self,
        measure: Measure,
        users: &[UserKey],
    ) -> Result<Vec<(u64, Strength)>> {
        let Self(graph, walks) = self;
        let total = |user| graph.list_of(Node { user, direction: measure.direction() }).total();
        Ok(users.iter().map(|&user| (walks.visits(measure, user), total(user))).collect())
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
