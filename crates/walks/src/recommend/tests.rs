//! Checks the lists of every measure against exact computations.

use std::collections::BTreeMap;

use liverank_model::{Direction, Edge, Measure, ShardId};
use rand::{RngExt, SeedableRng};

use super::*;
use crate::{
    ExactSolver, MemoryFetcher, MemoryGraph, NotFollowedBy, Random, WalkStore, cases::l1,
    entry_counter::EntryCounter,
};

const SETTINGS: WalkSettings = WalkSettings::DEFAULT;
const PAGERANK: PersonalizedMeasure = PersonalizedMeasure::Walks(Measure::PageRank);
const BLEND: PersonalizedMeasure = PersonalizedMeasure::Blend(BlendWeights::DEFAULT);
const MEASURES: [PersonalizedMeasure; 5] = [
    PAGERANK,
    PersonalizedMeasure::Walks(Measure::SalsaAuthority),
    PersonalizedMeasure::Walks(Measure::SalsaHub),
    PersonalizedMeasure::ThreeStep,
    BLEND,
];

fn edge(follower: u64, followee: u64) -> Edge {
    Edge { follower: UserKey(follower), followee: UserKey(followee) }
}

fn random_edges(users: u64, count: usize, seed: u64) -> Vec<Edge> {
    let mut random = Random::seed_from_u64(seed);
    (0..count).map(|_| edge(random.random_range(0..users), random.random_range(0..users))).collect()
}

/// A query at the default effort.
fn query(
    seeds: &[(u64, f64)],
    measure: PersonalizedMeasure,
    limit: usize,
    candidates: &[u64],
) -> RecommendQuery {
    let query = RecommendQuery {
        seeds: seeds.iter().map(|&(user, weight)| (UserKey(user), weight)).collect(),
        measure,
        estimator: Estimator::Pushed,
        walk_length: 0,
        random_seed: 1,
        limit,
        candidates: candidates.iter().copied().map(UserKey).collect(),
    };
    RecommendQuery { walk_length: query.default_walk_length(0, 0), ..query }
}

struct Fixture {
    graph: MemoryGraph,
    store: WalkStore,
}

impl Fixture {
    fn new(edges: impl IntoIterator<Item = Edge>) -> Self {
        let graph = MemoryGraph::from_edges(edges);
        Self { store: graph.grow(&SETTINGS, ShardId::ONLY, 1).unwrap(), graph }
    }

    /// The list, and the entries that were fetched for it.
    fn run_counting(&self, query: &RecommendQuery) -> (Vec<Recommendation>, u64) {
        let (walks, seeds) = (self.store.walks().read(), users_of(&query.seeds));
        let fetcher = EntryCounter::new(MemoryFetcher(&self.graph, &walks));
        let (list, _) =
            query.run(&SETTINGS, &fetcher, &mut NotFollowedBy(&self.graph, &seeds)).unwrap();
        (list, fetcher.entries())
    }

    fn run(&self, query: &RecommendQuery) -> Vec<(UserKey, f64)> {
        self.run_counting(query).0.iter().map(|entry| (entry.user, entry.score)).collect()
    }

    /// The exact score of everyone who may be recommended and has one.
    fn exact(&self, query: &RecommendQuery) -> BTreeMap<UserKey, f64> {
        let mut scores = self.exact_with_zeros(query, query.measure);
        scores.retain(|_, score| *score > 0.0);
        scores
    }

    fn exact_with_zeros(
        &self,
        query: &RecommendQuery,
        measure: PersonalizedMeasure,
    ) -> BTreeMap<UserKey, f64> {
        let solver = ExactSolver::new(&self.graph, SETTINGS.reset);
        let mut scores = match measure {
            PersonalizedMeasure::Walks(measure) => solver.personalized(measure, &query.seeds),
            PersonalizedMeasure::ThreeStep => solver.three_step(&query.seeds),
            PersonalizedMeasure::Blend(_) => return self.exact_blend(query),
        };
        NotFollowedBy(&self.graph, &users_of(&query.seeds))
            .keep_first(usize::MAX, &mut scores)
            .unwrap();
        scores.retain(|(user, _)| query.candidates.is_empty() || query.candidates.contains(user));
        scores.into_iter().collect()
    }

    /// The formula of the manual, with the default weights written out.
    fn exact_blend(&self, query: &RecommendQuery) -> BTreeMap<UserKey, f64> {
        let [t, p] =
            [PersonalizedMeasure::ThreeStep, PAGERANK].map(|m| self.exact_with_zeros(query, m));
        let [t_max, p_max] = [&t, &p].map(|scores| scores.values().copied().fold(1e-300, f64::max));
        let score = |&user: &UserKey| {
            let count = |direction| self.graph.list(user, direction).len().max(1) as f64;
            let follows_seed =
                query.seeds.iter().any(|seed| self.graph.contains(edge(user.0, seed.0.0)));
            let blend = 0.90 * (t[&user] / t_max + 0.01).ln()
                + 0.28 * (p[&user] / p_max + 0.01).ln()
                + 2.04 * f64::from(follows_seed)
                - 0.20 * count(Direction::Followers).ln()
                - 0.09 * count(Direction::Following).ln();
            let has_signal = t[&user] > 0.0 || p[&user] > 0.0 || follows_seed;
            let score = 1.0 / (1.0 + (-blend).exp()) + f64::from(p[&user] > 0.0);
            (user, if has_signal { score } else { 0.0 })
        };
        t.keys().map(score).collect()
    }
}

#[test]
fn the_exact_three_step_score_on_a_worked_case() {
    // 0 follows 1 and 2. Back from those, 3 gets 1/4 + 1/6 and 4 gets 1/6; the rest is back at 0.
    let graph = MemoryGraph::from_edges(
        [(0, 1), (0, 2), (3, 1), (3, 2), (3, 5), (4, 2), (4, 6)].map(|(a, b)| edge(a, b)),
    );
    let scores = ExactSolver::new(&graph, SETTINGS.reset).three_step(&[(UserKey(0), 1.0)]);
    let expected =
        [(1, 5.0), (2, 8.0), (5, 5.0), (6, 3.0)].map(|(user, x)| (UserKey(user), x / 21.0));
    assert!(l1(&scores, &expected.into()) < 1e-12, "{scores:?}");
}

/// Three-step is exact here. PageRank is within a few percent, which moves the blend by 0.28 of that,
/// and its logistic function by a quarter of that again. The walks may miss a user who expects fewer
/// than 20 visits, and the guard then counts them as out of reach.
#[test]
fn three_step_and_the_blend_match_exact_computations_on_small_graphs() {
    for seed in 0..20 {
        let fixture = Fixture::new(random_edges(40, 100, seed));
        for (seeds, candidates) in [
            (&[(0, 1.0)][..], &[][..]),
            (&[(1, 1.0), (2, 3.0)], &[]),
            (&[(3, 1.0)], &[4, 5, 6, 7, 7, 99]),
        ] {
            for (measure, tolerance) in [(PersonalizedMeasure::ThreeStep, 1e-6), (BLEND, 0.005)] {
                let query = RecommendQuery {
                    walk_length: 1_000_000,
                    ..query(seeds, measure, 100, candidates)
                };
                let list = fixture.run(&query);
                assert!(list.is_sorted_by(|a, b| a.1 >= b.1));
                let list: BTreeMap<_, _> = list.into_iter().collect();
                let pagerank = fixture.exact_with_zeros(&query, PAGERANK);
                assert!(list.keys().all(|user| pagerank.contains_key(user)), "{query:?}");
                for (user, exact) in fixture.exact_with_zeros(&query, measure) {
                    let may_be_missed = pagerank[&user] > 0.0 && pagerank[&user] < 2e-5;
                    let error = (list.get(&user).unwrap_or(&0.0) - exact).abs();
                    let is_right = error < tolerance && list.contains_key(&user) == (exact > 0.0);
                    assert!(
                        is_right || (measure == BLEND && may_be_missed),
                        "graph {seed}, {user:?}: {query:?}"
                    );
                }
            }
        }
    }
}

/// Every step is thinned and sampled at this effort. A trial is a mean of 8 walkers or more, so the
/// bound is that of 8 × `TRIALS` independent samples over 40 users.
#[test]
fn three_step_is_unbiased_at_a_low_effort() {
    const TRIALS: u64 = 10_000;
    let mut edges = random_edges(40, 300, 1);
    edges.extend((1..40).flat_map(|user| [edge(user, 1), edge(2, user)]));
    let fixture = Fixture::new(edges);
    let walks = fixture.store.walks().read();
    let (fetcher, users) = (MemoryFetcher(&fixture.graph, &walks), fixture.graph.users());
    let query = query(&[(2, 1.0)], PersonalizedMeasure::ThreeStep, 10, &[]);
    let mut sums = vec![0.0; users.len()];
    for random_seed in 0..TRIALS {
        let walks = RecommendQuery { random_seed, walk_length: 256, ..query.clone() }.walks();
        let visits = Visits::of_three_steps(&walks, &SETTINGS, &fetcher).unwrap().of(&users);
        sums.iter_mut().zip(visits).for_each(|(sum, visits)| *sum += visits);
    }
    let total: f64 = sums.iter().sum();
    let mean = users.into_iter().zip(sums.iter().map(|sum| sum / total)).collect();
    let error =
        l1(&mean, &ExactSolver::new(&fixture.graph, SETTINGS.reset).three_step(&query.seeds));
    assert!(error < (40.0 / (8 * TRIALS) as f64).sqrt(), "{error}");
}

#[test]
fn users_whom_no_walk_can_reach_only_fill_the_end_of_a_blend() {
    let mut edges = random_edges(30, 150, 1);
    let followees =
        MemoryGraph::from_edges(edges.clone()).list(UserKey(0), Direction::Following).to_vec();
    for spammer in 100..130 {
        edges.extend(followees.iter().map(|followee| edge(spammer, followee.0)));
        edges.extend([edge(spammer, 0), edge(spammer, 100)]);
    }
    let fixture = Fixture::new(edges);
    assert_eq!(
        fixture.run(&query(&[(0, 1.0)], PersonalizedMeasure::ThreeStep, 1, &[]))[0].0,
        UserKey(100)
    );
    let (list, _) = fixture.run_counting(&query(&[(0, 1.0)], BLEND, 100, &[]));
    let (real, spam) = list.split_at(list.len() - 30);
    assert!(real.len() > 20 && real.iter().all(|entry| entry.user.0 < 100 && entry.score > 1.0));
    assert!(
        spam.iter().all(|entry| entry.user.0 >= 100 && entry.score < 1.0 && entry.follows_seed)
    );
}

#[test]
fn extreme_weights_keep_the_order_and_positive_scores() {
    let fixture = Fixture::new(random_edges(40, 300, 1));
    for weight in [-1.0, -1e3, -f64::MAX] {
        let weights = BlendWeights::new([0.0, 0.0, 0.0, weight, weight]).unwrap();
        let list = fixture.run(&query(&[(0, 1.0)], PersonalizedMeasure::Blend(weights), 100, &[]));
        let product = |user| {
            Direction::BOTH
                .map(|side| fixture.graph.list(user, side).len().max(1))
                .iter()
                .product::<usize>()
        };
        assert!(list.len() > 20 && list.is_sorted_by_key(|&(user, _)| product(user)), "{weight}");
        assert!(list.iter().all(|&(_, score)| score > 0.0 && score <= 2.0));
    }
}

#[test]
fn weights_are_read_as_they_are_written() {
    let weights = BlendWeights::new([1.5, 0.0, -2.0, 1e-3, 4.0]).unwrap();
    assert_eq!(weights.to_string().parse(), Ok(weights));
    assert_eq!("follows-seed = 0".parse(), BlendWeights::new([0.90, 0.28, 0.0, -0.20, -0.09]));
    for (text, cause) in [
        ("", "NAME=WEIGHT"),
        ("1,2", "NAME=WEIGHT"),
        ("fame=1", "no signal"),
        ("pagerank=x", "not a number"),
        ("pagerank=inf", "not a finite"),
        ("followers=NaN", "not a finite"),
    ] {
        assert!(text.parse::<BlendWeights>().unwrap_err().to_string().contains(cause), "{text}");
    }
}

/// Each user of the chain follows the next one and 99 others, so the seventh has a score of 1e-15.
#[test]
fn a_candidate_far_beyond_every_walk_gets_its_score() {
    let chain = (0..7).flat_map(|user| {
        (0..100).map(move |i| edge(user, if i == 0 { user + 1 } else { 100 + i }))
    });
    let fixture = Fixture::new(chain.chain([edge(50, 7), edge(51, 52)]));
    let query = query(&[(0, 1.0)], PAGERANK, 10, &[7, 52]);
    let (list, exact) = (fixture.run(&query), fixture.exact(&query));
    assert_eq!(users_of(&list), [UserKey(7)]);
    assert!((list[0].1 / exact[&UserKey(7)] - 1.0).abs() < 0.01, "{list:?} for {exact:?}");
}

/// The chain runs against the order of the keys, in which candidates are pulled.
#[test]
fn candidates_who_follow_each_other_all_get_their_scores() {
    let chain = (1..=12).flat_map(|user| {
        (0..100).map(move |i| edge(user, if i == 0 { user - 1 } else { 100 + i }))
    });
    let candidates: Vec<_> = (0..=10).collect();
    let list = Fixture::new(chain).run(&query(&[(12, 1.0)], PAGERANK, 100, &candidates));
    assert!(list.iter().map(|(user, _)| user.0).eq((0..=10).rev()), "{list:?}");
}

/// User 3 gets 0.003 visits on average, and all of them come from user 2.
#[test]
fn made_up_followers_do_not_hide_a_candidate() {
    let lists = [(0, 5), (1, 5), (2, 5_000)].into_iter().flat_map(|(user, length)| {
        (0..length).map(move |i| edge(user, if i == 0 { user + 1 } else { 100 + i }))
    });
    let fixture = Fixture::new(lists.chain((10_000..50_000).map(|made_up| edge(made_up, 3))));
    let query = RecommendQuery { walk_length: 4_000, ..query(&[(0, 1.0)], PAGERANK, 10, &[3]) };
    let reached = (0..20).filter(|&random_seed| {
        !fixture.run(&RecommendQuery { random_seed, ..query.clone() }).is_empty()
    });
    assert_eq!(reached.count(), 20);
}

#[test]
fn the_cost_follows_the_effort_however_long_the_lists() {
    const FANS: u64 = 200_000;
    // 0 follows every fan, and they follow back. They all follow 1, and one in ten follows 2.
    let fans = (10..10 + FANS).flat_map(|fan| [edge(0, fan), edge(fan, 0), edge(fan, 1)]);
    let fixture = Fixture::new(fans.chain((10..10 + FANS).step_by(10).map(|fan| edge(fan, 2))));
    for measure in MEASURES {
        for (seed, candidates) in [(0, &[][..]), (0, &[1, 2]), (11, &[]), (11, &[2, 12])] {
            let query = RecommendQuery {
                walk_length: 2_000,
                ..query(&[(seed, 1.0)], measure, 10, candidates)
            };
            let (list, entries) = fixture.run_counting(&query);
            assert!(entries < FANS / 2, "{query:?} fetched {entries} entries");
            if (seed, measure) == (0, PAGERANK) {
                assert_eq!(list.iter().map(|entry| entry.user.0).collect::<Vec<_>>(), [1, 2]);
            }
        }
    }
}

#[test]
fn a_follower_of_a_much_followed_seed_is_found() {
    // Of the seed's many followers, only 2 is followed by someone whom the seed follows.
    let fans = (10..100_000).map(|fan| edge(fan, 0));
    let fixture = Fixture::new(fans.chain([edge(0, 1), edge(1, 2), edge(1, 3), edge(2, 0)]));
    let (list, _) = fixture.run_counting(&query(&[(0, 1.0)], BLEND, 2, &[]));
    let list: Vec<_> = list.iter().map(|entry| (entry.user.0, entry.follows_seed)).collect();
    assert_eq!(list, [(2, true), (3, false)]);
}

#[test]
fn the_default_effort_grows_with_the_seeds_lists_up_to_its_cap() {
    for measure in MEASURES {
        let lengths = [0, 25, 300, usize::MAX / 2]
            .map(|followed| query(&[(0, 1.0)], measure, 10, &[]).default_walk_length(0, followed));
        assert!(
            lengths[0] == lengths[1] && lengths[2] > 100_000 && lengths[3] == 1_000_000,
            "{lengths:?}"
        );
    }
}
