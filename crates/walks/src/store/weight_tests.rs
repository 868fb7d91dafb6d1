//! Checks repairs of weighted edges against the exact solver.

use liverank_model::{Direction, Measure, Strength, UserKey};
use rand::{RngExt, SeedableRng};

use super::{
    tests::{edge, scores, settings},
    *,
};
use crate::{ExactSolver, MemoryGraph, WalkSettings, cases::l1};

/// A follower, a followee and a weight, where 0 removes the edge.
type Batch = Vec<(u64, u64, f64)>;

/// The L1 error stays below √(2/R) = 0.0045, as for a graph without weights.
fn check_after_each(batches: impl IntoIterator<Item = Batch>) {
    const R: u32 = WalkSettings::MAX_WALKS;
    let mut graph = MemoryGraph::default();
    let mut store = graph.grow(&settings(R), ShardId::ONLY, 1).unwrap();
    for batch in batches {
        for &(follower, followee, weight) in &batch {
            graph.set(edge(follower, followee), Strength::new(weight));
        }
        store.repair(&graph.take_changes(), &graph, || ()).unwrap();
        let solver = ExactSolver::new(&graph, WalkSettings::DEFAULT.reset);
        for measure in Measure::ALL {
            let error = l1(&scores(&store, measure), &solver.global(measure));
            assert!(error < (2.0 / f64::from(R)).sqrt(), "{batch:?}, {measure:?}: {error}");
        }
    }
}

/// User 0 follows the three others, who follow back.
fn star() -> Batch {
    vec![(0, 1, 4.0), (0, 2, 1.0), (0, 3, 1.0), (1, 0, 1.0), (2, 0, 1.0), (3, 0, 1.0)]
}

/// Drawing again every step over the edge would leave it too few.
#[test]
fn a_lowered_edge_keeps_its_share_of_the_steps() {
    check_after_each([star(), vec![(0, 1, 2.0)]]);
}

/// Dividing the gain by the old sum plus the gain would move too few steps.
#[test]
fn a_gain_is_divided_by_the_new_sum_in_a_batch_that_also_lowers_or_removes() {
    check_after_each([star(), vec![(0, 1, 1.0), (0, 2, 3.0)], vec![(0, 2, 0.0), (0, 3, 2.0)]]);
}

#[test]
fn random_histories_leave_the_error_of_fresh_walks_one_by_one_and_in_batches() {
    let mut random = Random::seed_from_u64(1);
    let mut change = |_| {
        let weight = [0.0, 0.0, 0.2, 1.0, 1.0, 3.0, 10.0][random.random_range(0..7)];
        (random.random_range(0..4), random.random_range(0..4), weight)
    };
    let sizes = [12, 1, 1, 1, 1, 1, 1, 1, 1, 5, 5, 5, 20, 20];
    check_after_each(sizes.map(|size| (0..size).map(&mut change).collect()));
}

#[test]
fn the_share_of_gains_that_pass_the_gate_matches_the_formula() {
    const USERS: u64 = 100;
    let mut random = Random::seed_from_u64(2);
    let mut graph = MemoryGraph::default();
    (0..USERS).for_each(|user| graph.add_user(UserKey(user)));
    let mut store = graph.grow(&settings(2), ShardId::ONLY, 3).unwrap();
    let mut weights = HashMap::<_, f64>::default();
    let (mut expected, mut variance, mut passed) = (0.0, 0.0, 0);
    for _ in 0..20_000 {
        let raised = edge(random.random_range(0..USERS), random.random_range(0..USERS));
        let gain = 100_f64.powf(random.random());
        *weights.entry(raised).or_default() += gain;
        graph.set(raised, Strength::new(weights[&raised]));
        let list = graph.list(raised.follower, Direction::Following);
        let sum: f64 =
            list.iter().map(|followee| weights[&edge(raised.follower.0, followee.0)]).sum();
        let steps = store.walks.read().steps(Measure::PageRank, raised.follower);
        let chance = 1.0 - (1.0 - gain / sum).powi(steps as i32);
        (expected, variance) = (expected + chance, variance + chance * (1.0 - chance));
        passed += 1 - store.repair(&graph.take_changes(), &graph, || ()).unwrap().skipped;
    }
    assert!((passed as f64 - expected).abs() < 4.0 * variance.sqrt(), "{passed} for {expected}");
}
