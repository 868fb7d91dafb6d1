//! Checks both estimators against exact answers.
//!
//! Tolerance: from N independent excursions, whose squared length averages at most twice their
//! squared mean, a score π has a variance of at most 2π/N. Summed over n users that is an L1
//! error below √(2n/N). Moving excursions in groups, or pushing them, only lowers it.

use liverank_model::{Direction, Edge, Measure, ShardId, Strength, UserKey};

use super::*;
use crate::{
    ExactSolver, MemoryFetcher, MemoryGraph, WalkSettings,
    cases::{Case, l1},
    entry_counter::EntryCounter,
};

const ESTIMATORS: [Estimator; 2] = [Estimator::Stitched, Estimator::Pushed];

fn tolerance(users: usize, steps: u32) -> f64 {
    (2.0 * users as f64 / (0.2 * f64::from(steps))).sqrt()
}

fn queries(seeds: Vec<(UserKey, f64)>, walk_length: u32) -> impl Iterator<Item = Query> {
    let kinds = Measure::ALL.into_iter().flat_map(|measure| ESTIMATORS.map(|e| (measure, e)));
    kinds.map(move |(measure, estimator)| Query {
        seeds: seeds.clone(),
        measure,
        estimator,
        walk_length,
        random_seed: 1,
    })
}

fn estimate(query: &Query, settings: &WalkSettings, fetcher: &dyn Fetcher) -> Estimate {
    let mut visits = Visits::of_walks(query, settings, fetcher).unwrap();
    if query.estimator == Estimator::Pushed {
        visits.pull_top().unwrap();
    }
    visits.estimate()
}

fn run(query: &Query, graph: &MemoryGraph, settings: &WalkSettings) -> Estimate {
    let store = graph.grow(settings, ShardId::ONLY, query.random_seed).unwrap();
    estimate(query, settings, &MemoryFetcher(graph, &store.walks().read()))
}

/// A segment that is used twice fails this: the few stored ones would decide the answer.
#[test]
fn long_walks_meet_the_cases_with_and_without_salsa_walks() {
    for (case, salsa_walks) in Case::all().iter().flat_map(|case| [(case, 0), (case, 2)]) {
        let (graph, settings) =
            (case.graph(), WalkSettings { salsa_walks, ..WalkSettings::DEFAULT });
        for query in queries(case.seeds(), MAX_WALK_LENGTH) {
            let scores = run(&query, &graph, &settings).take_top(10);
            let answer = case.answer("personalized", query.measure);
            let error = l1(&scores, &answer);
            assert!(error < tolerance(answer.len(), MAX_WALK_LENGTH), "{}: {query:?}", case.name());
            assert!(scores.iter().all(|(user, _)| !answer.contains(&(*user, 0.0))), "{query:?}");
        }
    }
}

/// Short walks consist mostly of segments, so a wrong coin toss before a segment shows here.
#[test]
fn short_walks_on_fresh_segments_are_unbiased() {
    const WALK_LENGTH: u32 = 100;
    const TRIALS: u32 = 10_000;
    let case = Case::all().into_iter().find(|case| case.name().contains("twice")).unwrap();
    let graph = case.graph();
    for query in queries(case.seeds(), WALK_LENGTH) {
        let trial = |random_seed| {
            run(&Query { random_seed, ..query.clone() }, &graph, &WalkSettings::DEFAULT).visits
        };
        let mut visits: Vec<_> = (0..TRIALS.into()).flat_map(trial).collect();
        let total: f64 = visits.iter().map(|visit| visit.1).sum();
        visits.iter_mut().for_each(|visit| visit.1 /= total);
        let error = l1(&visits, &case.answer("personalized", query.measure));
        assert!(error < tolerance(5, WALK_LENGTH * TRIALS), "{query:?}: {error}");
    }
}

#[test]
fn a_very_long_list_is_sampled_without_bias() {
    const FANS: u64 = 300_000;
    const WALK_LENGTH: u32 = 5_000;
    let edge = |a, b| Edge { follower: UserKey(a), followee: UserKey(b) };
    let fans = (10..10 + FANS).flat_map(|fan| [edge(0, fan), edge(fan, 0), edge(fan, 1 + fan % 3)]);
    let graph = MemoryGraph::from_edges(fans);
    assert_eq!(graph.list(UserKey(0), Direction::Followers).len() as u64, FANS);
    let settings = WalkSettings { walks: 1, salsa_walks: 1, ..WalkSettings::DEFAULT };
    let store = graph.grow(&settings, ShardId::ONLY, 1).unwrap();
    let (walks, solver) = (store.walks().read(), ExactSolver::new(&graph, settings.reset));
    // The fans count as one user, which makes five.
    let merge = |scores: Vec<(UserKey, f64)>| -> Vec<_> {
        scores.into_iter().map(|(user, score)| (user.min(UserKey(10)), score)).collect()
    };
    for query in queries(vec![(UserKey(10), 1.0)], WALK_LENGTH) {
        let fetcher = EntryCounter::new(MemoryFetcher(&graph, &walks));
        let scores = estimate(&query, &settings, &fetcher).take_top(usize::MAX);
        let error = l1(&merge(scores), &merge(solver.personalized(query.measure, &query.seeds)));
        assert!(error < tolerance(5, WALK_LENGTH), "{query:?}: {error}");
        assert!(fetcher.entries() < FANS, "{query:?} fetched {} entries", fetcher.entries());
    }
}

/// Each middle user's residual is too small to push, so segments alone would give each target about
/// 80 visits, with an error of a tenth. The middle users' visits are exact, so pulling from them
/// makes the targets exact too.
#[test]
fn the_best_scores_are_pulled_from_their_sources() {
    const TARGETS: u64 = 50;
    let edge = |a, b| Edge { follower: UserKey(a), followee: UserKey(b) };
    let follows = |middle: u64| (0..20).map(move |i| edge(middle, 1 + (middle + i) % TARGETS));
    let middles = (1_000..1_800).flat_map(|middle| follows(middle).chain([edge(0, middle)]));
    let graph = MemoryGraph::from_edges(middles);
    let query = Query {
        seeds: vec![(UserKey(0), 1.0)],
        measure: Measure::PageRank,
        estimator: Estimator::Pushed,
        walk_length: 32_000,
        random_seed: 1,
    };
    let best = run(&query, &graph, &WalkSettings::DEFAULT).take_top(1 + TARGETS as usize);
    for (user, score) in &best[1..] {
        let exact = 0.8 * 0.8 / TARGETS as f64 * best[0].1;
        assert!((score / exact - 1.0).abs() < 1e-5, "{user:?} has {score} for {exact}");
    }
}

#[test]
fn ties_go_to_the_lower_key() {
    let visits = [(9, 1.0), (3, 1.0), (7, 2.0), (5, 1.0)].map(|(key, x)| (UserKey(key), x));
    let mut estimate = Estimate { visits: visits.into(), total: 5.0 };
    assert_eq!(estimate.take_top(2), [(UserKey(7), 0.4), (UserKey(3), 0.2)]);
    assert_eq!(estimate.take_top(5), [(UserKey(5), 0.2), (UserKey(9), 0.2)]);
}

/// Each refined score is an average over its sources' visits, so the bound on the counts holds too.
#[test]
fn refined_global_scores_meet_the_cases_more_closely_than_the_counts() {
    let settings = WalkSettings { walks: 2_000, salsa_walks: 2_000, ..WalkSettings::DEFAULT };
    for measure in Measure::ALL {
        let (mut raw_error, mut refined_error) = (0.0, 0.0);
        for case in Case::all() {
            let graph = case.graph();
            let store = graph.grow(&settings, ShardId::ONLY, 1).unwrap();
            let walks = store.walks().read();
            let users: Vec<_> =
                graph.users().into_iter().map(|user| (user, walks.visits(measure, user))).collect();
            let refined =
                refine_global(measure, &settings, &users, &MemoryFetcher(&graph, &walks)).unwrap();
            let error = |visits: Vec<f64>| {
                let total = walks.total_visits(measure) as f64;
                let scores =
                    users.iter().zip(visits).map(|(&(user, _), visits)| (user, visits / total));
                l1(&scores.collect(), &case.answer("global", measure))
            };
            assert!(
                error(refined.clone()) < (2.0 / f64::from(settings.walks)).sqrt(),
                "{}",
                case.name()
            );
            raw_error += error(users.iter().map(|&(_, visits)| visits as f64).collect());
            refined_error += error(refined);
        }
        assert!(refined_error < raw_error, "{measure:?}: {refined_error} against {raw_error}");
    }
}

#[test]
fn a_long_list_is_refined_in_a_large_call_as_in_a_small_one() {
    let edge = |a, b| Edge { follower: UserKey(a), followee: UserKey(b) };
    let graph = MemoryGraph::from_edges((1..3_000).map(|fan| edge(fan, 0)));
    let store = graph.grow(&WalkSettings::DEFAULT, ShardId::ONLY, 1).unwrap();
    let walks = store.walks().read();
    let users: Vec<_> = graph
        .users()
        .into_iter()
        .map(|user| (user, walks.visits(Measure::PageRank, user)))
        .collect();
    for users in [&users[..1], &users] {
        let refined = refine_global(
            Measure::PageRank,
            &WalkSettings::DEFAULT,
            users,
            &MemoryFetcher(&graph, &walks),
        );
        assert!((refined.unwrap()[0] - (10.0 + 0.8 * 10.0 * 2_999.0)).abs() < 1e-6);
    }
}

/// Users 0 to 2 have only old follows, and so pass their whole score over edges that are nothing
/// beside the new ones on the same lists of followers. User 5's list is plain.
fn weighted_graph() -> MemoryGraph {
    const NEW: i64 = 9_000;
    let edges = [
        (0, 1, 3.0, 0),
        (0, 2, 1.0, 0),
        (0, 5, 0.5, 0),
        (1, 3, 1.0, 0),
        (1, 0, 4.0, 0),
        (2, 3, 0.2, 0),
        (3, 4, 5.0, NEW),
        (3, 2, 1.0, NEW),
        (3, 1, 9.0, 0),
        (4, 3, 2.0, NEW),
        (4, 2, 7.0, NEW),
        (5, 0, 1.0, 0),
        (5, 1, 1.0, 0),
    ];
    MemoryGraph::from_weighted_edges(edges.map(|(a, b, weight, exponent)| {
        (
            Edge { follower: UserKey(a), followee: UserKey(b) },
            Strength::new(weight).doubled(exponent),
        )
    }))
}

#[test]
fn with_weights_every_estimator_and_pull_meets_the_exact_scores() {
    let graph = weighted_graph();
    let (solver, users) = (ExactSolver::new(&graph, WalkSettings::DEFAULT.reset), graph.users());
    let store = graph.grow(&WalkSettings::DEFAULT, ShardId::ONLY, 1).unwrap();
    let walks = store.walks().read();
    let fetcher = MemoryFetcher(&graph, &walks);
    let check = |scores: Vec<(UserKey, f64)>, exact: &Vec<_>, query: &Query| {
        assert!(
            l1(&scores, exact) < tolerance(users.len(), MAX_WALK_LENGTH),
            "{query:?}: {scores:?}"
        );
    };
    for query in queries(vec![(UserKey(0), 1.0)], MAX_WALK_LENGTH) {
        let exact = solver.personalized(query.measure, &query.seeds);
        check(estimate(&query, &WalkSettings::DEFAULT, &fetcher).take_top(10), &exact, &query);
        let mut three_step =
            Visits::of_three_steps(&query, &WalkSettings::DEFAULT, &fetcher).unwrap();
        check(three_step.estimate().take_top(10), &solver.three_step(&query.seeds), &query);
    }
}

/// A short walk leaves every count low enough to be pulled.
#[test]
fn with_weights_short_walks_and_their_pulls_are_unbiased() {
    const WALK_LENGTH: u32 = 1_000;
    const TRIALS: u32 = 1_000;
    let graph = weighted_graph();
    let (solver, users) = (ExactSolver::new(&graph, WalkSettings::DEFAULT.reset), graph.users());
    for query in queries(vec![(UserKey(0), 1.0)], WALK_LENGTH) {
        let (mut counted, mut pulled) = (Vec::new(), Vec::new());
        for random_seed in 0..TRIALS.into() {
            let store = graph.grow(&WalkSettings::DEFAULT, ShardId::ONLY, random_seed).unwrap();
            let walks = store.walks().read();
            let (query, fetcher) =
                (Query { random_seed, ..query.clone() }, MemoryFetcher(&graph, &walks));
            let mut visits = Visits::of_walks(&query, &WalkSettings::DEFAULT, &fetcher).unwrap();
            counted.extend(visits.estimate().take_top(10));
            pulled.extend(users.iter().copied().zip(visits.pull(&users, Depth::DEEP).unwrap()));
        }
        for mut scores in [counted, pulled] {
            scores.iter_mut().for_each(|(_, score)| *score /= f64::from(TRIALS));
            let error = l1(&scores, &solver.personalized(query.measure, &query.seeds));
            assert!(error < tolerance(users.len(), WALK_LENGTH * TRIALS), "{query:?}: {error}");
        }
    }
}

#[test]
fn with_weights_refined_global_scores_meet_the_exact_ones() {
    let settings = WalkSettings { walks: 2_000, salsa_walks: 2_000, ..WalkSettings::DEFAULT };
    let graph = weighted_graph();
    let store = graph.grow(&settings, ShardId::ONLY, 1).unwrap();
    let walks = store.walks().read();
    for measure in Measure::ALL {
        let users: Vec<_> =
            graph.users().into_iter().map(|user| (user, walks.visits(measure, user))).collect();
        let refined =
            refine_global(measure, &settings, &users, &MemoryFetcher(&graph, &walks)).unwrap();
        let shares = refined.iter().map(|visits| visits / walks.total_visits(measure) as f64);
        let scores = graph.users().into_iter().zip(shares).collect();
        let error = l1(&scores, &ExactSolver::new(&graph, settings.reset).global(measure));
        assert!(error < (2.0 / f64::from(settings.walks)).sqrt(), "{measure:?}: {error}");
    }
}
