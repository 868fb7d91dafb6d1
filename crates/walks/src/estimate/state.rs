//! The state of one query, for both estimators: the nodes reached, their visits, and the cost.

use liverank_dense::{KeyTable, STAGE};
use liverank_model::{
    Chain, Direction, ListRequest, Measure, Neighbors, Node, Result, SegmentRequest, UserKey,
};
use rand::{Rng, RngExt, SeedableRng};

use super::{
    fetch::{Fetched, Fetcher, Round},
    scores::Estimate,
};
use crate::{random::Random, settings::WalkSettings, store::MAX_FETCHED_SEGMENTS};

/// A query reserves room for at most this many users, and grows from there. A long walk may reach
/// far fewer than its length suggests.
const MAX_RESERVED_USERS: usize = 1 << 13;

/// A node's index within one query. Ids count up from 0, in the order that nodes are reached.
pub(super) type NodeId = u32;

/// Visits from stored segments, buffered so that their users can be looked up in bulk.
#[derive(Default)]
struct PendingVisits {
    users: Vec<UserKey>,
    masses: Vec<f64>,
}

pub(super) struct QueryState<'a> {
    pub(super) chain: Chain,
    pub(super) reset: f64,
    /// The segments that a fetch returns for each node.
    pub(super) segments_per_node: u32,
    pub(super) random: Random,
    pub(super) expected_nodes: usize,
    /// The query's measure counts the visits that leave in this direction.
    measured_direction: Direction,
    /// The id of each node, by direction and then by user.
    ids: [KeyTable; 2],
    nodes: Vec<Node>,
    counts: Vec<f64>,
    /// By direction.
    pending: [PendingVisits; 2],
    pub(super) fetcher: &'a dyn Fetcher,
    /// Steps taken or read, and edges pushed over.
    pub(super) steps: u64,
}

impl<'a> QueryState<'a> {
    pub(super) fn new(
        measure: Measure,
        walk_length: u32,
        random_seed: u64,
        settings: &WalkSettings,
        fetcher: &'a dyn Fetcher,
    ) -> Self {
        let chain = measure.chain();
        // Roughly how many users a walk of this length reaches on a social graph.
        let expected = (f64::from(walk_length).powf(0.75) as usize).min(MAX_RESERVED_USERS);
        let expected_backward = if chain == Chain::Salsa { expected } else { 0 };
        Self {
            chain,
            reset: settings.reset.get(),
            segments_per_node: settings.walks_of(chain).min(MAX_FETCHED_SEGMENTS),
            random: Random::seed_from_u64(random_seed),
            expected_nodes: 2 * expected,
            measured_direction: measure.direction(),
            ids: [expected, expected_backward].map(|users| KeyTable::with_capacity(3 * users)),
            nodes: Vec::with_capacity(2 * expected),
            counts: Vec::with_capacity(2 * expected),
            pending: Default::default(),
            fetcher,
            steps: 0,
        }
    }

    /// How many nodes have been reached.
    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn node(&self, id: NodeId) -> Node {
        self.nodes[id as usize]
    }

    /// The node where excursions from `user` start.
    pub(super) fn seed(&mut self, user: UserKey) -> NodeId {
        self.intern(user, Direction::Following)
    }

    /// The id of a node. A node that is new to this query gets the next one.
    #[inline]
    pub(super) fn intern(&mut self, user: UserKey, direction: Direction) -> NodeId {
        self.ids[direction as usize].get_or_insert(user, || {
            self.nodes.push(Node { user, direction });
            self.counts.push(0.0);
            self.nodes.len() as NodeId - 1
        })
    }

    /// The direction of the step that follows a step from `id`.
    pub(super) fn direction_after(&self, id: NodeId) -> Direction {
        self.chain.after(self.node(id).direction)
    }

    /// The probability that a walk at `id` takes a step. Only forward steps can reset.
    pub(super) fn continue_probability(&self, id: NodeId) -> f64 {
        match self.node(id).direction {
            Direction::Following => 1.0 - self.reset,
            Direction::Followers => 1.0,
        }
    }

    /// Adds `mass` to the visits of `id`, and `steps` to the cost.
    pub(super) fn count(&mut self, id: NodeId, mass: f64, steps: u64) {
        self.counts[id as usize] += mass;
        self.steps += steps;
    }

    pub(super) fn count_excursions(&mut self, id: NodeId, excursions: u32) {
        self.count(id, excursions.into(), excursions.into());
    }

    /// [`QueryState::intern`] for many users. Appends their ids to `ids`.
    pub(super) fn intern_all(
        &mut self,
        users: &[UserKey],
        direction: Direction,
        ids: &mut Vec<NodeId>,
    ) {
        let (start, known) = (ids.len(), self.nodes.len());
        let count =
            self.ids[direction as usize].get_or_insert_all(users, known as NodeId, ids) as usize;
        self.counts.resize(count, 0.0);
        // Record the user of each new id. To avoid an unpredictable branch, known ids are written
        // too, to a spare node at the end that is then dropped.
        self.nodes.resize(count + 1, Node { user: UserKey(0), direction });
        let new = &mut self.nodes[known..];
        for (&id, &user) in ids[start..].iter().zip(users) {
            new[(id as usize).wrapping_sub(known).min(count - known)].user = user;
        }
        self.nodes.pop();
    }

    /// Adds `mass` to each visit of the stored segments that begin at `start`.
    pub(super) fn count_segments(
        &mut self,
        start: NodeId,
        lengths: &[u32],
        mut users: &[UserKey],
        mass: f64,
    ) {
        self.steps += users.len() as u64;
        if self.chain == Chain::PageRank {
            self.pending[Direction::Following as usize].users.extend_from_slice(users);
        } else {
            // SALSA's steps alternate between the two directions.
            let first = self.direction_after(start) as usize;
            for segment in lengths.iter().map_while(|&length| users.split_off(..length as usize)) {
                for (turn, &user) in (first..).zip(segment) {
                    self.pending[turn % 2].users.push(user);
                }
            }
        }
        self.pending
            .iter_mut()
            .for_each(|pending| pending.masses.resize(pending.users.len(), mass));
        if self.pending[0].users.len() >= 16 * STAGE {
            self.flush_pending();
        }
    }

    fn flush_pending(&mut self) {
        for direction in Direction::BOTH {
            let mut pending = std::mem::take(&mut self.pending[direction as usize]);
            let mut ids = Vec::new();
            self.intern_all(&pending.users, direction, &mut ids);
            for (id, mass) in ids.into_iter().zip(pending.masses.drain(..)) {
                self.counts[id as usize] += mass;
            }
            pending.users.clear();
            self.pending[direction as usize] = pending;
        }
    }

    /// The ids of the nodes whose visits give the scores of `users`.
    pub(super) fn measured_ids(&mut self, users: &[UserKey]) -> Vec<NodeId> {
        self.flush_pending();
        let mut ids = Vec::with_capacity(users.len());
        self.intern_all(users, self.measured_direction, &mut ids);
        ids
    }

    /// The nodes of the query's measure that have `min_visits` or more, each with its visits.
    pub(super) fn measured_nodes(&mut self, min_visits: f64) -> Vec<(NodeId, f64)> {
        self.flush_pending();
        let nodes = (0..).zip(self.counts.iter().copied());
        nodes
            .filter(|&(id, visits)| {
                visits >= min_visits && self.node(id).direction == self.measured_direction
            })
            .collect()
    }

    /// The sum of the visits that the query's measure counts.
    pub(super) fn total_visits(&self) -> f64 {
        let nodes = self.nodes.iter().zip(&self.counts);
        nodes.filter(|(node, _)| node.direction == self.measured_direction).map(|(_, x)| x).sum()
    }

    /// The visits of `id`.
    pub(super) fn visits(&self, id: NodeId) -> f64 {
        self.counts[id as usize]
    }

    pub(super) fn set_visits(&mut self, id: NodeId, visits: f64) {
        self.counts[id as usize] = visits;
    }

    /// The id of a node, if it has been reached.
    pub(super) fn get(&self, user: UserKey, direction: Direction) -> Option<NodeId> {
        self.ids[direction as usize].get(user)
    }

    /// Appends the ids of those `users` who have been reached.
    pub(super) fn get_all(&self, users: &[UserKey], direction: Direction, ids: &mut Vec<NodeId>) {
        self.ids[direction as usize].get_all(users, ids);
    }

    /// Rounds each mass to a whole number, up or down, by systematic sampling: each keeps its
    /// expectation, and their sum moves by less than 1. Those that round to 0 are left out.
    pub(super) fn round_systematically(
        &mut self,
        masses: impl IntoIterator<Item = (NodeId, f64)>,
    ) -> Vec<(NodeId, u32)> {
        let mut carried = self.random.random::<f64>();
        let rounded = masses.into_iter().filter_map(|(id, mass)| {
            carried += mass;
            let whole = carried as u32;
            carried -= f64::from(whole);
            (whole > 0).then_some((id, whole))
        });
        rounded.collect()
    }

    /// Fetches one round.
    pub(super) fn fetch(
        &mut self,
        lists: Vec<ListRequest>,
        segments: Vec<SegmentRequest>,
    ) -> Result<Fetched> {
        let seed = self.random.next_u64();
        self.fetcher.fetch(Round { chain: self.chain, lists, segments, seed })
    }

    /// Fetches a round of lists alone, unless there are none to fetch.
    pub(super) fn fetch_lists(&mut self, lists: Vec<ListRequest>) -> Result<Vec<Neighbors>> {
        if lists.is_empty() {
            return Ok(Vec::new());
        }
        Ok(self.fetch(lists, Vec::new())?.lists)
    }

    /// Fetches the lengths and the sums of some lists, and none of their members, in one round.
    pub(super) fn fetch_sizes(&mut self, nodes: Vec<Node>) -> Result<Vec<Neighbors>> {
        self.fetch_lists(nodes.into_iter().map(ListRequest::degree_of).collect())
    }

    /// The users whose nodes of `direction` have visits, each with those.
    pub(super) fn visited(&mut self, direction: Direction) -> Vec<(UserKey, f64)> {
        self.flush_pending();
        let nodes = self.nodes.iter().zip(&self.counts);
        let nodes = nodes.filter(|&(node, &count)| node.direction == direction && count > 0.0);
        let mut visited = Vec::with_capacity(self.nodes.len());
        visited.extend(nodes.map(|(node, &count)| (node.user, count)));
        visited
    }

    /// The result so far: the visits that the query's measure counts.
    pub(super) fn estimate(&mut self) -> Estimate {
        let visits = self.visited(self.measured_direction);
        Estimate { total: visits.iter().map(|&(_, count)| count).sum(), visits }
    }
}
