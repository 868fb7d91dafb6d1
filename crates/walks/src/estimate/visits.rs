//! What both estimators keep during one query: the nodes reached, their visits, and the cost.

use foldhash::HashSet;
use liverank_model::{Chain, Direction, KeyTable, ListRequest, Node, Result, SegmentRequest, UserKey};
use rand::{Rng, RngExt, SeedableRng};

use super::{Cost, Estimate, Fetched, Fetcher, Query, Round};
use crate::{Random, WalkSettings, store::MAX_FETCHED_SEGMENTS};

/// A node's number within one query. They count up from 0 in the order reached.
pub(super) type Place = u32;

pub(super) struct Visits<'a> {
    pub(super) chain: Chain,
    pub(super) reset: f64,
    /// The segments that a fetch returns for each node.
    pub(super) segments_per_node: u32,
    pub(super) random: Random,
    /// By direction.
    places: [KeyTable; 2],
    nodes: Vec<Node>,
    counts: Vec<f64>,
    fetcher: &'a mut dyn Fetcher,
    fetched: HashSet<UserKey>,
    cost: Cost,
}

impl<'a> Visits<'a> {
    pub(super) fn new(query: &Query, settings: &WalkSettings, fetcher: &'a mut dyn Fetcher) -> Self {
        let chain = query.measure.chain();
        // About the users that a walk of this length reaches on a social graph.
        let expected = f64::from(query.walk_length).powf(0.75) as usize;
        Self {
            chain,
            reset: settings.reset.get(),
            segments_per_node: settings.walks_of(chain).min(MAX_FETCHED_SEGMENTS),
            random: Random::seed_from_u64(query.random_seed),
            places: [1, chain as usize].map(|used| KeyTable::with_capacity(used * 2 * expected)),
            nodes: Vec::with_capacity(expected),
            counts: Vec::with_capacity(expected),
            fetcher,
            fetched: HashSet::default(),
            cost: Cost::default(),
        }
    }

    /// How many nodes have a place.
    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn node(&self, place: Place) -> Node {
        self.nodes[place as usize]
    }

    /// The place where excursions from `user` start.
    pub(super) fn seed(&mut self, user: UserKey) -> Place {
        self.place(user, Direction::Following)
    }

    #[inline]
    pub(super) fn place(&mut self, user: UserKey, direction: Direction) -> Place {
        self.places[direction as usize].get_or_insert(user, || {
            self.nodes.push(Node { user, direction });
            self.counts.push(0.0);
            self.nodes.len() as Place - 1
        })
    }

    /// The way that a walk goes on after a step from `place`.
    pub(super) fn direction_after(&self, place: Place) -> Direction {
        self.chain.after(self.node(place).direction)
    }

    /// The chance that a walk at `place` takes a step: the coin is for forward steps only.
    pub(super) fn onward(&self, place: Place) -> f64 {
        match self.node(place).direction {
            Direction::Following => 1.0 - self.reset,
            Direction::Followers => 1.0,
        }
    }

    pub(super) fn count(&mut self, place: Place, mass: f64) {
        self.counts[place as usize] += mass;
        self.cost.steps += 1;
    }

    pub(super) fn count_excursions(&mut self, place: Place, excursions: u32) {
        self.counts[place as usize] += f64::from(excursions);
        self.cost.steps += u64::from(excursions);
    }

    /// Counts the users that a stored segment reaches from `start`.
    pub(super) fn count_segment(&mut self, start: Place, segment: &[UserKey], mass: f64) {
        let mut direction = self.node(start).direction;
        for &user in segment {
            direction = self.chain.after(direction);
            let place = self.place(user, direction);
            self.count(place, mass);
        }
    }

    /// Rounds each mass to a whole number, up or down, by systematic sampling: each keeps its
    /// expectation, and their sum moves by less than 1. Those that round to 0 are left out.
    pub(super) fn round_off(
        &mut self,
        masses: impl IntoIterator<Item = (Place, f64)>,
    ) -> Vec<(Place, u32)> {
        let mut carried = self.random.random::<f64>();
        let rounded = masses.into_iter().filter_map(|(place, mass)| {
            carried += mass;
            let whole = carried as u32;
            carried -= f64::from(whole);
            (whole > 0).then_some((place, whole))
        });
        rounded.collect()
    }

    /// One round.
    pub(super) fn fetch(
        &mut self,
        lists: Vec<ListRequest>,
        segments: Vec<SegmentRequest>,
    ) -> Result<Fetched> {
        self.cost.rounds += 1;
        self.fetched.extend(lists.iter().map(|request| request.node.user));
        self.fetched.extend(segments.iter().map(|request| request.node.user));
        let seed = self.random.next_u64();
        self.fetcher.fetch(Round { chain: self.chain, lists, segments, seed })
    }

    /// The visits that leave in `direction`.
    pub(super) fn into_estimate(self, direction: Direction) -> Estimate {
        let visited = self.nodes.iter().zip(self.counts);
        let visited = visited.filter(|(node, count)| node.direction == direction && *count > 0.0);
        let visits: Vec<_> = visited.map(|(node, count)| (node.user, count)).collect();
        let cost = Cost { fetches: self.fetched.len() as u64, ..self.cost };
        Estimate { cost, total: visits.iter().map(|visit| visit.1).sum(), visits }
    }
}
