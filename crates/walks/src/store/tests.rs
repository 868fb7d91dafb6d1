//! Checks the repaired walks against exact answers, and their counters against a recount.

use std::{cmp::Reverse, collections::BTreeMap};

use liverank_model::{Direction, Edge, Measure, Node, Position, SegmentRequest, Strength, UserKey};
use proptest::{prelude::*, test_runner::RngSeed};
use rand::SeedableRng;

use super::{slot::Vertex, *};
use crate::{
    MemoryGraph, WalkSettings,
    cases::{self, Case, Scores, l1},
};

pub(super) fn settings(walks: u32) -> WalkSettings {
    WalkSettings { walks, salsa_walks: walks, ..WalkSettings::DEFAULT }
}

pub(super) fn edge(follower: u64, followee: u64) -> Edge {
    Edge { follower: UserKey(follower), followee: UserKey(followee) }
}

pub(super) fn scores(store: &WalkStore, measure: Measure) -> Scores {
    let walks = store.walks.read();
    let total = walks.total_visits(measure) as f64;
    let top = walks.top(measure, usize::MAX).into_iter();
    top.map(|(user, _)| (user, walks.visits(measure, user) as f64 / total)).collect()
}

/// With N = nR independent segments a score π has a variance of at most 2π/N, so the L1 error
/// stays below √(2/R) = 0.0045. The mildest wrong reading of the paper is 0.019 away.
#[test]
fn the_cases_are_met_one_by_one_and_in_batches() {
    const R: u32 = WalkSettings::MAX_WALKS;
    for (case, batch) in Case::all().iter().flat_map(|case| [1, 3].map(|size| (case, size))) {
        let mut graph = MemoryGraph::default();
        let mut store = graph.grow(&settings(R), ShardId::ONLY, 1).unwrap();
        for events in case.events().collect::<Vec<_>>().chunks(batch) {
            events.iter().for_each(|event| cases::apply(&mut graph, event));
            store.repair(&graph.take_changes(), &graph, || ()).unwrap();
        }
        for measure in Measure::ALL {
            let error = l1(&scores(&store, measure), &case.answer("global", measure));
            let name = case.name();
            assert!(
                error < (2.0 / f64::from(R)).sqrt(),
                "{name}, by {batch}, {measure:?}: {error}"
            );
        }
    }
}

#[test]
fn the_share_of_follows_that_pass_the_gate_matches_the_formula() {
    const USERS: u64 = 300;
    let mut random = Random::seed_from_u64(2);
    let mut graph = MemoryGraph::default();
    (0..USERS).for_each(|user| graph.add_user(UserKey(user)));
    let mut store = graph.grow(&settings(2), ShardId::ONLY, 3).unwrap();
    let (mut expected, mut variance, mut passed) = (0.0, 0.0, 0);
    for _ in 0..20_000 {
        let mut user = || rand::RngExt::random_range(&mut random, 0..USERS);
        let edge = edge(user(), user());
        if graph.contains(edge) {
            continue;
        }
        graph.follow(edge);
        let steps = store.walks.read().steps(Measure::PageRank, edge.follower);
        let degree = graph.list(edge.follower, Direction::Following).len();
        let chance = 1.0 - (1.0 - 1.0 / degree as f64).powi(steps as i32);
        (expected, variance) = (expected + chance, variance + chance * (1.0 - chance));
        passed += 1 - store.repair(&graph.take_changes(), &graph, || ()).unwrap().skipped;
    }
    assert!((passed as f64 - expected).abs() < 4.0 * variance.sqrt(), "{passed} for {expected}");
}

struct NoSampler;

impl Sampler for NoSampler {
    fn sample(&self, _: Vec<Node>, _: u64) -> Result<Vec<UserKey>> {
        Err(liverank_model::Reason::Unavailable.because("no samples"))
    }

    fn totals(&self, _: Vec<Node>) -> Result<Vec<Strength>> {
        Err(liverank_model::Reason::Unavailable.because("no totals"))
    }

    fn has_weights(&self) -> bool {
        false
    }

    fn read_edges(&self, _: &mut EdgeVisitor) -> Result<()> {
        Err(liverank_model::Reason::Unavailable.because("no edges"))
    }
}

#[test]
fn a_failed_repair_leaves_readers_the_old_walks() {
    let mut graph = MemoryGraph::from_edges([edge(1, 2), edge(2, 1)]);
    let mut store = graph.grow(&settings(50), ShardId::ONLY, 1).unwrap();
    let before = scores(&store, Measure::PageRank);
    graph.follow(edge(1, 3));
    graph.follow(edge(3, 1));
    assert!(store.repair(&graph.take_changes(), &NoSampler, || ()).is_err());
    assert_eq!(scores(&store, Measure::PageRank), before);
    assert_eq!(store.walks.read().position(), Position(0));
}

/// Checks every stored step against `graph`, and returns X and W of each node, by a recount.
fn check_steps_and_recount(
    store: &WalkStore,
    chain: Chain,
    graph: &MemoryGraph,
) -> BTreeMap<Vertex, [u64; 2]> {
    let walks = store.walks.read();
    let (segments, index) = (&walks.chains[chain as usize], &store.writers[chain as usize].index);
    let key = |vertex: Vertex| walks.users.keys()[vertex.user(chain) as usize];
    let mut counts = BTreeMap::<Vertex, [u64; 2]>::new();
    for (number, slot) in (0..).zip(segments.slots()) {
        let Some(vertex) = slot.vertex() else { continue };
        counts.entry(vertex).or_default()[0] += 1;
        let is_start = number == 0 || segments.slots()[number as usize - 1].is_last();
        assert!(!index.is_complete() || index.buckets(vertex).contains(&number) != is_start);
        if slot.is_last() {
            continue;
        }
        counts.entry(vertex).or_default()[1] += 1;
        let list = graph.list(key(vertex), vertex.direction(chain));
        match segments.slots()[number as usize + 1].vertex() {
            Some(next) => {
                assert!(list.contains(&key(next)), "a stored step is no edge");
                assert_eq!(next.direction(chain), chain.after(vertex.direction(chain)));
            }
            None => assert!(list.is_empty(), "a walk waits where it could go on"),
        }
    }
    counts
}

pub(super) fn check(store: &WalkStore, graph: &MemoryGraph) {
    for measure in Measure::ALL {
        let (chain, direction) = (measure.chain(), measure.direction());
        let counts = check_steps_and_recount(store, chain, graph);
        let (walks, index) = (store.walks.read(), &store.writers[chain as usize].index);
        let starts = walks.chains[chain as usize].segments_per_block;
        let mut ranking = Vec::new();
        for user in graph.users() {
            let dense = walks.users.find(user).unwrap();
            let vertex = Vertex::new(chain, dense, direction);
            let [visits, steps] = counts.get(&vertex).copied().unwrap_or_default();
            assert_eq!([walks.visits(measure, user), walks.steps(measure, user)], [visits, steps]);
            let degree = store.degrees[dense as usize][direction as usize];
            assert_eq!(degree as usize, graph.list(user, direction).len());
            let stored = walks
                .segments(chain, &[SegmentRequest { node: Node { user, direction }, limit: 9 }])
                .counts[0];
            assert_eq!(stored, if store.shard.owns(user) { starts } else { 0 });
            assert!(
                !index.is_complete() || index.count(vertex) as u64 == visits - u64::from(stored)
            );
            ranking.extend((visits > 0).then_some((user, visits + u64::from(starts - stored))));
        }
        ranking.sort_by_key(|&(user, visits)| (Reverse(visits), user));
        assert_eq!(walks.top(measure, usize::MAX), ranking);
        assert_eq!(
            walks.total_visits(measure),
            ranking.iter().map(|&(user, _)| walks.visits(measure, user)).sum::<u64>()
        );
        assert_eq!(walks.size().users, graph.users().len() as u64);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn every_step_is_an_edge_and_every_counter_equals_a_recount(
        users in 2..40_u64,
        batches in prop::collection::vec(prop::collection::vec((0..12, 0..40_u64, 0..40_u64), 0..30), 1..12),
        shards in 1..3_u32,
        has_weights: bool,
    ) {
        let mut graph = MemoryGraph::default();
        let mut store = graph.grow(&settings(3), ShardId::new(0, shards).unwrap(), users).unwrap();
        for batch in batches {
            for (kind, a, b) in batch {
                let edge = edge(a % users, b % users);
                match kind {
                    0 => graph.add_user(edge.follower),
                    1 => graph.remove_user(edge.follower),
                    2..6 => graph.unfollow(edge),
                    // Some strengths are too far apart for any float.
                    6..10 if has_weights => graph.set(edge, Strength::new(kind.into()).doubled(2_000 * (a % 2) as i64)),
                    _ => graph.follow(edge),
                }
            }
            store.repair(&graph.take_changes(), &graph, || ()).unwrap();
            assert!(store.is_indexed());
            check(&store, &graph);
        }
        check(&graph.grow(&settings(3), store.shard, 1).unwrap(), &graph);
    }
}
