//! Checks the ways of working that only a large graph, a heavy load or a network brings about.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use liverank_model::{Direction, Edge, Measure, Node, Position, Reason, Strength, UserKey};
use rand::{RngExt, SeedableRng};

use super::{
    index::StepIndex,
    tests::{check, edge, scores, settings},
    *,
};
use crate::{ExactSolver, MemoryGraph, WalkSettings, cases::l1};

/// What a [`CountingSampler`] says of itself, which decides how walks grow.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// They may grow on a copy.
    Plain,
    Weighted,
    /// They first grow on a copy, and then over spares.
    Remote,
    /// The same, but reading the edges fails.
    Unreliable,
}

/// Samples a graph and counts the calls.
struct CountingSampler<'a> {
    graph: &'a MemoryGraph,
    source: Source,
    calls: AtomicUsize,
}

impl<'a> CountingSampler<'a> {
    fn new(graph: &'a MemoryGraph, source: Source) -> Self {
        Self { graph, source, calls: AtomicUsize::new(0) }
    }
}

impl Sampler for CountingSampler<'_> {
    fn sample(&self, nodes: Vec<Node>, seed: u64) -> Result<Vec<UserKey>> {
        self.calls.fetch_add(1, Relaxed);
        self.graph.sample(nodes, seed)
    }

    fn totals(&self, nodes: Vec<Node>) -> Result<Vec<Strength>> {
        self.graph.totals(nodes)
    }

    fn has_weights(&self) -> bool {
        self.source == Source::Weighted
    }

    fn read_edges(&self, visit: &mut EdgeVisitor) -> Result<()> {
        self.graph.read_edges(visit)?;
        match self.source {
            Source::Unreliable => Err(Reason::Unavailable.because("the replica is gone")),
            _ => Ok(()),
        }
    }

    fn is_remote(&self) -> bool {
        matches!(self.source, Source::Remote | Source::Unreliable)
    }
}

fn builder_for(graph: &MemoryGraph, walks: u32) -> WalkStoreBuilder {
    let mut builder = WalkStoreBuilder::new(&settings(walks), ShardId::ONLY, Position(0), 1);
    builder.add(&graph.degrees()).unwrap();
    builder
}

fn grow(graph: &MemoryGraph, walks: u32, source: Source) -> WalkStore {
    builder_for(graph, walks).finish(&CountingSampler::new(graph, source)).unwrap()
}

fn random_edges(users: u64, count: usize, random: &mut Random) -> Vec<Edge> {
    (0..count).map(|_| edge(random.random_range(0..users), random.random_range(0..users))).collect()
}

/// Many copies of a graph of four users, with one walk each. So a spare serves a good part of the steps.
const COPIES: u64 = 20_000;

/// A follower, a followee and a weight, where 0 removes the edge.
type Batch = &'static [(u64, u64, f64)];

const PLAIN: [Batch; 4] = [
    &[(0, 1, 1.0), (1, 0, 1.0), (2, 0, 1.0), (1, 3, 1.0)],
    &[(0, 2, 1.0), (2, 1, 1.0)],
    &[(0, 3, 1.0), (3, 0, 1.0), (1, 0, 0.0), (1, 2, 1.0)],
    &[(0, 1, 0.0), (2, 0, 0.0), (2, 2, 1.0)],
];
const WEIGHTED: [Batch; 3] = [
    &[(0, 1, 4.0), (0, 2, 1.0), (1, 0, 1.0), (2, 0, 1.0), (2, 1, 0.5)],
    &[(0, 1, 1.0), (0, 3, 6.0), (3, 0, 1.0)],
    &[(0, 2, 0.0), (2, 1, 9.0), (1, 3, 0.2)],
];

fn apply_to_copies(graph: &mut MemoryGraph, batch: Batch, copies: u64) {
    for first in (0..4 * copies).step_by(4) {
        for &(follower, followee, weight) in batch {
            graph.set(edge(first + follower, first + followee), Strength::new(weight));
        }
    }
}

/// Summed over the copies, the scores are those of one graph with as many walks as there are copies.
/// So their L1 error stays below √(2/copies) = 0.01.
fn check_copies(store: &WalkStore, original: &MemoryGraph) {
    let solver = ExactSolver::new(original, WalkSettings::DEFAULT.reset);
    for measure in Measure::ALL {
        let mut sums = [0, 1, 2, 3].map(|user| (UserKey(user), 0.0));
        for (user, score) in scores(store, measure) {
            sums[user.0 as usize % 4].1 += score;
        }
        let error = l1(&sums.to_vec(), &solver.global(measure));
        assert!(error < (2.0 / COPIES as f64).sqrt(), "{measure:?}: {error}");
    }
}

fn check_histories(source: Source, before_repair: impl Fn(&mut WalkStore)) {
    for history in [&PLAIN[..], &WEIGHTED] {
        let (mut original, mut graph) = (MemoryGraph::default(), MemoryGraph::default());
        let mut store = grow(&graph, 1, source);
        for batch in history {
            apply_to_copies(&mut original, batch, 1);
            apply_to_copies(&mut graph, batch, COPIES);
            before_repair(&mut store);
            store.repair(&graph.take_changes(), &graph, || ()).unwrap();
            check_copies(&store, &original);
            check(&store, &graph);
            assert_eq!(store.copy.is_some(), source == Source::Plain && !graph.has_weights());
        }
    }
}

#[test]
fn repairs_that_scan_and_grow_on_a_copy_leave_the_error_of_fresh_walks() {
    check_histories(Source::Plain, |store| {
        store.writers.iter_mut().for_each(|writer| writer.index = StepIndex::default());
    });
}

#[test]
fn repairs_over_spares_leave_the_error_of_fresh_walks() {
    check_histories(Source::Remote, |store| assert!(store.spares.is_some()));
}

#[test]
fn walks_that_grow_on_a_copy_or_over_spares_are_as_good_as_any() {
    for source in [Source::Plain, Source::Weighted, Source::Remote, Source::Unreliable] {
        let (mut original, mut graph) = (MemoryGraph::default(), MemoryGraph::default());
        apply_to_copies(&mut original, PLAIN[0], 1);
        apply_to_copies(&mut graph, PLAIN[0], COPIES);
        graph.take_changes();
        let sampler = CountingSampler::new(&graph, source);
        let mut store = builder_for(&graph, 1).finish(&sampler).unwrap();
        let has_copied = matches!(source, Source::Plain | Source::Remote);
        assert_eq!(sampler.calls.into_inner() == 0, has_copied);
        assert!(store.spares.as_ref().is_none_or(|spares| !spares.need_a_round()));
        check_copies(&store, &original);

        apply_to_copies(&mut original, PLAIN[1], 1);
        apply_to_copies(&mut graph, PLAIN[1], COPIES);
        store.repair(&graph.take_changes(), &graph, || ()).unwrap();
        check_copies(&store, &original);
        check(&store, &graph);
    }
}

#[test]
fn a_copy_whose_lists_differ_from_the_degrees_is_refused() {
    let edges = [edge(1, 2), edge(2, 1), edge(2, 3), edge(3, 3), edge(3, 1)];
    let [fewer, given, more] =
        [3, 4, 5].map(|count| MemoryGraph::from_edges(edges[..count].to_vec()));
    let is_accepted = |graph: &MemoryGraph| builder_for(&given, 10).finish(graph).is_ok();
    assert_eq!([&fewer, &given, &more].map(is_accepted), [false, true, false]);
}

#[test]
fn spares_save_most_calls_of_a_repair() {
    let [alone, over_spares] = [Source::Plain, Source::Remote].map(|source| {
        let mut random = Random::seed_from_u64(1);
        let mut graph = MemoryGraph::from_edges(random_edges(5_000, 50_000, &mut random));
        let mut store = grow(&graph, 3, source);
        random_edges(5_000, 100, &mut random).into_iter().for_each(|edge| graph.follow(edge));
        let (changes, sampler) = (graph.take_changes(), CountingSampler::new(&graph, source));
        store.repair(&changes, &sampler, || ()).unwrap();
        sampler.calls.into_inner()
    });
    assert!(4 * over_spares < alone, "{over_spares} calls, against {alone}");
}

#[test]
fn a_heavy_load_drops_the_index_and_a_light_one_builds_it_again() {
    const USERS: u64 = 2_000;
    let mut random = Random::seed_from_u64(1);
    let mut graph = MemoryGraph::from_edges(random_edges(USERS, 10_000, &mut random));
    let mut store = grow(&graph, 3, Source::Plain);
    store.writers.iter_mut().for_each(|writer| writer.min_slots_to_scan = 0);
    let mut change = |store: &mut WalkStore, graph: &mut MemoryGraph, count| {
        // Some of the users are new.
        for edge in random_edges(USERS + 200, count, &mut random) {
            graph.follow(edge);
            let followee = graph.list(edge.follower, Direction::Following)[0];
            graph.unfollow(Edge { followee, ..edge });
        }
        graph.remove_user(UserKey(random.random_range(0..USERS)));
        store.repair(&graph.take_changes(), &*graph, || ()).unwrap();
    };
    for is_idle in [false, true] {
        (0..4).for_each(|_| change(&mut store, &mut graph, 1_000));
        assert!(!store.is_indexed() && store.copy.is_some());
        let mut turns = 0;
        while !store.is_indexed() {
            if is_idle {
                store.build_index()
            } else {
                change(&mut store, &mut graph, 1)
            }
            turns += 1;
            assert!(turns < 50);
        }
        // Repairs have changed an index that was half built.
        assert!(is_idle || turns > 8);
        assert!(store.copy.is_none());
        check(&store, &graph);
    }
}
