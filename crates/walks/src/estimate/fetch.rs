//! How an estimator reads the graph and the stored segments.

use std::{
    cell::{Cell, RefCell},
    ops::Add,
};

use foldhash::HashSet;
use liverank_model::{
    Chain, ListRequest, Member, Neighbors, Node, Result, SegmentRequest, StoredSegments, UserKey,
};

/// One round of requests to the stores, sent together.
pub struct Round {
    /// The chain whose segments are wanted.
    pub chain: Chain,
    /// The neighbour lists to fetch.
    pub lists: Vec<ListRequest>,
    /// The stored segments to fetch.
    pub segments: Vec<SegmentRequest>,
    /// The random seed for sampling long lists.
    pub seed: u64,
}

/// The answers to a [`Round`], in the order asked.
pub struct Fetched {
    /// One for each list.
    pub lists: Vec<Neighbors>,
    /// One for each request of segments.
    pub segments: Vec<StoredSegments>,
}

/// The stores, as an estimator sees them.
pub trait Fetcher {
    /// Answers one round. An error ends the query, which is how a deadline stops one.
    fn fetch(&self, round: Round) -> Result<Fetched>;

    /// For each list, those of the ascending `users` who are on it. It takes one round, and a very
    /// long list costs no more than `users` do.
    fn intersect(&self, lists: &[Node], users: &[UserKey]) -> Result<Vec<Vec<Member>>>;

    /// Those of the ascending `users` who are on any of the lists.
    fn on_any(&self, lists: &[Node], users: &[UserKey]) -> Result<HashSet<UserKey>> {
        Ok(self.intersect(lists, users)?.iter().flatten().map(|member| member.user).collect())
    }
}

/// What a query cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cost {
    /// Visits that were counted: steps taken or read, and edges pushed over.
    pub steps: u64,
    /// Distinct users fetched.
    pub fetches: u64,
    /// Rounds of fetches, each of which had to wait for the one before.
    pub rounds: u32,
}

/// The cost of two queries. A user whom both fetch counts twice.
impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            steps: self.steps + other.steps,
            fetches: self.fetches + other.fetches,
            rounds: self.rounds + other.rounds,
        }
    }
}

/// Counts the rounds and the distinct users that a query fetches.
pub(crate) struct CountingFetcher<'a> {
    inner: &'a dyn Fetcher,
    users: RefCell<HashSet<UserKey>>,
    rounds: Cell<u32>,
}

impl<'a> CountingFetcher<'a> {
    pub(crate) fn new(inner: &'a dyn Fetcher) -> Self {
        Self { inner, users: RefCell::default(), rounds: Cell::new(0) }
    }

    /// The cost of a query that has taken `steps`.
    pub(crate) fn cost(&self, steps: u64) -> Cost {
        Cost { steps, fetches: self.users.borrow().len() as u64, rounds: self.rounds.get() }
    }

    fn count_round(&self, nodes: impl Iterator<Item = Node>) {
        self.rounds.set(self.rounds.get() + 1);
        self.users.borrow_mut().extend(nodes.map(|node| node.user));
    }
}

impl Fetcher for CountingFetcher<'_> {
    fn fetch(&self, round: Round) -> Result<Fetched> {
        let lists = round.lists.iter().map(|request| request.node);
        self.count_round(lists.chain(round.segments.iter().map(|request| request.node)));
        self.inner.fetch(round)
    }

    fn intersect(&self, lists: &[Node], users: &[UserKey]) -> Result<Vec<Vec<Member>>> {
        self.count_round(lists.iter().copied());
        self.inner.intersect(lists, users)
    }
}
