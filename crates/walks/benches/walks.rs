//! Growth, repair and the estimators, on a generated graph in memory: `cargo bench`.

use std::sync::LazyLock;

use divan::{Bencher, counter::ItemsCount};
use liverank_model::{Direction, Edge, Measure, ShardId, Strength, UserKey};
use liverank_walks::{
    Estimator, MemoryFetcher, MemoryGraph, NotFollowedBy, PersonalizedMeasure, Random,
    RecommendQuery, WalkSettings,
};
use rand::{RngExt, SeedableRng};

const USERS: f64 = 100_000.0;
const BATCH: usize = 1000;

/// Both ends follow a power law.
static EDGES: LazyLock<Vec<Edge>> = LazyLock::new(|| {
    let mut random = Random::seed_from_u64(1);
    let mut user = |power| UserKey((random.random::<f64>().powi(power) * USERS) as u64);
    (0..2_000_000).map(|_| Edge { follower: user(2), followee: user(4) }).collect()
});
static GRAPH: LazyLock<MemoryGraph> =
    LazyLock::new(|| MemoryGraph::from_edges(EDGES.iter().copied()));

fn main() {
    divan::main();
}

fn settings(salsa_walks: u32) -> WalkSettings {
    WalkSettings { salsa_walks, ..WalkSettings::DEFAULT }
}

#[divan::bench(args = [0, 2], sample_count = 3)]
fn grow(bencher: Bencher, salsa_walks: u32) {
    let graph = &*GRAPH;
    bencher.bench_local(|| graph.grow(&settings(salsa_walks), ShardId::ONLY, 1));
}

/// A batch of unfollows, and then the same follows.
#[divan::bench(args = [0, 2])]
fn repair(bencher: Bencher, salsa_walks: u32) {
    let mut graph = GRAPH.clone();
    let mut store = graph.grow(&settings(salsa_walks), ShardId::ONLY, 1).unwrap();
    let mut batches = EDGES.chunks(BATCH).cycle();
    bencher.counter(ItemsCount::new(2 * BATCH)).bench_local(|| {
        let batch = batches.next().unwrap_or_default();
        for strength in [Strength::ZERO, Strength::ONE] {
            batch.iter().for_each(|&edge| graph.set(edge, strength));
            store.repair(&graph.take_changes(), &graph, || ()).unwrap();
        }
    });
}

#[divan::bench(args = [Estimator::Stitched, Estimator::Pushed])]
fn top_100(bencher: Bencher, estimator: Estimator) {
    let store = GRAPH.grow(&settings(0), ShardId::ONLY, 1).unwrap();
    let is_typical =
        |user: &UserKey| (20..=30).contains(&GRAPH.list(*user, Direction::Following).len());
    let mut seeds = GRAPH.users().into_iter().filter(is_typical).cycle();
    bencher.bench_local(|| {
        let seed = seeds.next().unwrap();
        let query = RecommendQuery {
            seeds: vec![(seed, 1.0)],
            measure: PersonalizedMeasure::Walks(Measure::PageRank),
            estimator,
            walk_length: 100_000,
            random_seed: 1,
            limit: 100,
            candidates: Vec::new(),
        };
        let walks = store.walks().read();
        query.run(&settings(0), &MemoryFetcher(&GRAPH, &walks), &mut NotFollowedBy(&GRAPH, &[seed]))
    });
}
