//! How good the recommendations and scores are on real graphs, through a server with its defaults.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use futures::{StreamExt, stream};
use liverank_eval::ExactTop;
use liverank_model::{Direction, Edge, Measure as Stored, UserKey};
use liverank_rpc::v1::{
    Event, GetScoresRequest, LabelFilter, Labels, Measure, RecommendRequest, event::Kind,
};
use liverank_walks::Random;
use prost_types::Timestamp;
use rand::{RngExt, SeedableRng, seq::SliceRandom};

use crate::harness::*;

/// A user and their hidden follows.
type Subject = (UserKey, BTreeSet<UserKey>);

fn following(graph: &Graph, user: UserKey) -> &[UserKey] {
    graph.lists.list(user, Direction::Following)
}

fn shuffled<T>(mut items: Vec<T>) -> Vec<T> {
    items.shuffle(&mut Random::seed_from_u64(1));
    items
}

/// Up to `count` random users whose following list has a length in `band`.
fn users_who_follow(
    graph: &Graph,
    band: impl std::ops::RangeBounds<usize>,
    count: usize,
) -> Vec<UserKey> {
    let users = shuffled(graph.lists.users()).into_iter();
    users.filter(|&user| band.contains(&following(graph, user).len())).take(count).collect()
}

async fn top(api: &Api, user: UserKey, measure: Measure, limit: u32) -> Vec<UserKey> {
    let request =
        RecommendRequest { measure: measure.into(), limit, ..request_for(&user.0.to_string()) };
    recommended_users(&api.recommend(request).await)
        .iter()
        .map(|id| UserKey(id.parse().unwrap()))
        .collect()
}

/// Those with a score whom `user` does not follow, best first.
fn ranking(
    graph: &Graph,
    user: UserKey,
    scores: impl IntoIterator<Item = (UserKey, f64)>,
) -> Vec<(UserKey, f64)> {
    let is_new = |other| other != user && following(graph, user).binary_search(&other).is_err();
    let mut scores: Vec<_> =
        scores.into_iter().filter(|&(other, x)| x > 0.0 && is_new(other)).collect();
    scores.sort_unstable_by(best_first);
    scores
}

fn best_first(a: &(UserKey, f64), b: &(UserKey, f64)) -> std::cmp::Ordering {
    b.1.total_cmp(&a.1).then(a.0.cmp(&b.0))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn recall_at_10(hidden: &BTreeSet<UserKey>, list: &[UserKey]) -> f64 {
    let hits = list.iter().take(10).filter(|user| hidden.contains(user)).count();
    hits as f64 / hidden.len().min(10) as f64
}

/// The visible graph, and the hidden follows of up to `users` users who follow three or more. Hidden
/// is the last fifth by time, or else a random tenth.
fn split(name: &str, time_column: Option<usize>, users: usize) -> Option<(Graph, Vec<Subject>)> {
    let time =
        |row: &[String]| time_column.map_or(0, |column| row[column].parse::<f64>().unwrap() as u64);
    let mut timed: Vec<_> = read_rows(name)?.iter().map(|row| (time(row), edge_of(row))).collect();
    timed.sort_by_key(|&(time, _)| time);
    let mut seen = HashSet::new();
    let edges = timed.into_iter().map(|(_, edge)| edge);
    let mut edges: Vec<_> =
        edges.filter(|edge| edge.follower != edge.followee && seen.insert(*edge)).collect();
    let mut visible_count = edges.len() * 4 / 5;
    if time_column.is_none() {
        (visible_count, edges) = (edges.len() * 9 / 10, shuffled(edges));
    }
    let hidden = edges.split_off(visible_count);
    let graph = Graph::of(edges);
    let visible_users: HashSet<_> = graph.lists.users().into_iter().collect();
    let mut sought = BTreeMap::<UserKey, BTreeSet<UserKey>>::new();
    for Edge { follower, followee } in hidden {
        if following(&graph, follower).len() >= 3 && visible_users.contains(&followee) {
            sought.entry(follower).or_default().insert(followee);
        }
    }
    Some((graph, shuffled(sought.into_iter().collect()).into_iter().take(users).collect()))
}

#[tokio::test]
async fn the_blend_finds_more_hidden_follows_than_pagerank_and_friends_of_friends() {
    let graphs = [
        // Here the lead is small, so it takes all 1,748 users to tell it from chance.
        ("sx-mathoverflow.txt.gz", Some(2), usize::MAX),
        ("CollegeMsg.txt.gz", Some(2), 600),
        ("soc-sign-bitcoinotc.csv.gz", Some(3), 600),
        ("epinions.txt.gz", Some(2), 600),
        ("wiki-Vote.txt.gz", None, 600),
        ("twitter.txt.gz", None, 200),
    ];
    let mut log_ratios = 0.0;
    for (name, time_column, users) in graphs {
        let Some((graph, subjects)) = split(name, time_column, users) else { return };
        let recall =
            |hidden, list: Vec<UserKey>| recall_at_10(hidden, &list) / subjects.len() as f64;
        let seeds: Vec<_> = subjects.iter().map(|subject| subject.0).collect();
        let (mut pagerank, mut friends, mut blend) = (0.0, 0.0, 0.0);
        for ((user, hidden), exact) in
            subjects.iter().zip(graph.solver.for_each_seed(Stored::PageRank, &seeds))
        {
            let mut counts = HashMap::<UserKey, f64>::new();
            for &other in
                following(&graph, *user).iter().flat_map(|&friend| following(&graph, friend))
            {
                *counts.entry(other).or_default() += 1.0;
            }
            let list = |mut scores: Vec<(UserKey, f64)>| {
                // Sorting every score would take most of the test's time.
                let needed = (following(&graph, *user).len() + 11).min(scores.len());
                if needed < scores.len() {
                    scores.select_nth_unstable_by(needed, best_first);
                    scores.truncate(needed);
                }
                ranking(&graph, *user, scores).into_iter().map(|best| best.0).collect()
            };
            pagerank += recall(hidden, list(exact));
            friends += recall(hidden, list(counts.into_iter().collect()));
        }
        let Serve { api, .. } = &Serve::start("").await;
        graph.load(api).await;
        for (user, hidden) in &subjects {
            blend += recall(hidden, top(api, *user, Measure::Blend, 10).await);
        }
        eprintln!(
            "{name}: friends of friends {friends:.3}, PageRank {pagerank:.3}, blend {blend:.3}"
        );
        assert!(blend > friends, "{name}: {blend} against {friends}");
        log_ratios += (blend / pagerank).ln();
    }
    let ratio = (log_ratios / graphs.len() as f64).exp();
    eprintln!("the blend against exact PageRank: {ratio:.3}");
    assert!(ratio >= 1.4, "{ratio}");
}

#[tokio::test]
async fn a_half_life_of_a_quarter_of_the_span_raises_the_blend_s_recall_on_epinions() {
    const NAME: &str = "epinions.txt.gz";
    let Some((graph, subjects)) = split(NAME, Some(2), 600) else { return };
    // The times are eleven periods. Each is taken for a day.
    let mut days = HashMap::<Edge, i64>::new();
    for row in read_rows(NAME).unwrap() {
        let day: i64 = row[2].parse().unwrap();
        days.entry(edge_of(&row)).and_modify(|first| *first = day.min(*first)).or_insert(day);
    }
    // The span is that of the follows that the server gets.
    let visible_days = graph.edges.iter().map(|edge| days[edge]);
    let span = visible_days.clone().max().unwrap() - visible_days.min().unwrap();
    let Serve { api, .. } =
        &Serve::start(&format!("--half-life {}h --salsa-walks 0", 24 * span / 4)).await;
    let dated = graph.edges.into_iter().map(move |edge| {
        let followed_at = Some(Timestamp { seconds: 86_400 * days[&edge], nanos: 0 });
        Event { followed_at, ..follow(edge) }
    });
    api.stream(dated).await;
    let mut recall = 0.0;
    for (user, hidden) in &subjects {
        recall += recall_at_10(hidden, &top(api, *user, Measure::Blend, 10).await)
            / subjects.len() as f64;
    }
    eprintln!("the blend with a half-life, for {} users: {recall:.3}", subjects.len());
    assert!(recall >= 0.195, "{recall}");
}

#[tokio::test]
async fn three_step_reaches_the_published_recall_on_gowalla() {
    let (Some(train), Some(test)) =
        (read_rows("gowalla-train.txt.gz"), read_rows("gowalla-test.txt.gz"))
    else {
        return;
    };
    let mut sought = BTreeMap::<&str, HashSet<&str>>::new();
    for row in &test {
        sought.entry(&row[0]).or_default().insert(&row[1]);
    }
    let Serve { api, .. } = &Serve::start("").await;
    api.stream(train.into_iter().map(|row| Event::follow(&row[0], &row[1]))).await;
    let min_position = api.log_end().await;
    let recall = async |(user, places): (&&str, &HashSet<&str>)| {
        let request = RecommendRequest {
            measure: Measure::ThreeStep.into(),
            limit: 20,
            min_position,
            ..request_for(user)
        };
        let response = api.ranks().recommend(request).await.unwrap().into_inner();
        let hits = recommended_users(&response).into_iter().filter(|place| places.contains(place));
        hits.count() as f64 / places.len() as f64
    };
    let recalls: Vec<f64> = stream::iter(&sought).map(recall).buffered(3).collect().await;
    let mean = recalls.iter().sum::<f64>() / recalls.len() as f64;
    eprintln!("Gowalla, recall@20: {mean:.4}");
    assert!(recalls.len() == 29_858 && mean >= 0.182, "{mean}");
}

/// 500 made-up accounts follow the seeds, their followees and each other. No real user follows them.
#[tokio::test]
async fn made_up_accounts_stay_out_of_a_blended_top_10() {
    const FIRST_SPAMMER: u64 = 1 << 40;
    for name in ["CollegeMsg.txt.gz", "epinions.txt.gz"] {
        let Some(graph) = Graph::read(name) else { return };
        let seeds = users_who_follow(&graph, 3.., 200);
        let (mut random, mut attack) = (Random::seed_from_u64(1), Vec::new());
        for spammer in FIRST_SPAMMER..FIRST_SPAMMER + 500 {
            for _ in 0..4 {
                let seed = seeds[random.random_range(0..seeds.len())];
                let copied = following(&graph, seed).iter().take(30);
                attack.extend(copied.chain([&seed]).map(|user| edge(spammer, user.0)));
            }
            attack.extend((0..20).map(|other| edge(spammer, FIRST_SPAMMER + other)));
        }
        let Serve { api, .. } = &Serve::start("").await;
        graph.load(api).await;
        api.stream(attack.into_iter().map(follow)).await;
        let mut shares = [0.0; 2];
        for (share, measure) in shares.iter_mut().zip([Measure::ThreeStep, Measure::Blend]) {
            for &seed in &seeds {
                let spam = top(api, seed, measure, 10)
                    .await
                    .into_iter()
                    .filter(|user| user.0 >= FIRST_SPAMMER);
                *share += spam.count() as f64 / (10 * seeds.len()) as f64;
            }
        }
        eprintln!("{name}: spam by three-step and by the blend: {shares:?}");
        assert!(shares[0] > 0.05 && shares[1] <= 0.005, "{name}: {shares:?}");
    }
}

/// Labels on random users, and the exact top 10 under each for some seeds.
struct RareLabels {
    holders: [HashSet<UserKey>; 2],
    tops: Vec<(UserKey, [Vec<UserKey>; 2])>,
}

impl RareLabels {
    /// On Twitter so few have the first that each is pulled. For the second, the effort grows.
    const PERCENTS: [usize; 2] = [1, 2];

    fn of(graph: &Graph) -> Self {
        let mut users = graph.lists.users();
        users.shuffle(&mut Random::seed_from_u64(2));
        let holders = Self::PERCENTS.map(|percent| {
            users[..users.len() * percent / 100].iter().copied().collect::<HashSet<_>>()
        });
        let seeds = users_who_follow(graph, 20..=30, 16);
        let tops = seeds.iter().zip(graph.solver.for_each_seed(Stored::PageRank, &seeds)).map(
            |(&seed, scores)| {
                let ranking = ranking(graph, seed, scores);
                let users = || ranking.iter().map(|&(user, _)| user);
                (
                    seed,
                    holders.each_ref().map(|holders| {
                        users().filter(|user| holders.contains(user)).take(10).collect()
                    }),
                )
            },
        );
        Self { tops: tops.collect(), holders }
    }

    async fn check(&self, api: &Api) {
        for (index, percent) in Self::PERCENTS.into_iter().enumerate() {
            let labels = vec![format!("{percent}%")];
            let label = |user: &UserKey| {
                Kind::SetLabels(Labels { user: user.0.to_string(), labels: labels.clone() }).into()
            };
            api.try_write(self.holders[index].iter().map(label).collect()).await.unwrap();
            let (mut hits, mut sought) = (0, 0);
            for (seed, tops) in &self.tops {
                let filter = Some(LabelFilter { all_of: labels.clone(), ..Default::default() });
                let response = api
                    .recommend(RecommendRequest { filter, ..request_for(&seed.0.to_string()) })
                    .await;
                let list: Vec<_> = recommended_users(&response)
                    .iter()
                    .map(|id| UserKey(id.parse().unwrap()))
                    .collect();
                assert_eq!(list.len(), tops[index].len());
                hits += list.iter().filter(|user| tops[index].contains(user)).count();
                sought += tops[index].len();
            }
            let precision = hits as f64 / sought as f64;
            eprintln!("precision@10 under a label of {percent}%: {precision:.3}");
            assert!(precision >= 0.85, "{percent}%: {precision}");
        }
    }
}

#[tokio::test]
async fn on_twitter_long_lists_rare_labels_small_scores_and_global_scores_are_precise() {
    let Some(graph) = Graph::read("twitter.txt.gz") else { return };
    // Solved first, since a client that is busy for long misses the server's pings.
    let bands = [1..=5, 6..=25, 26..=100, 101..=399, 400..=2_000].map(|band| {
        let users = users_who_follow(&graph, band, 32);
        let exact: Vec<_> =
            ExactTop::of_each(&graph.lists, &graph.solver, Stored::PageRank, &users).collect();
        (users, exact)
    });
    let seeds = users_who_follow(&graph, 10.., 8);
    let small_scores: Vec<HashMap<String, f64>> = (seeds
        .iter()
        .zip(graph.solver.for_each_seed(Stored::PageRank, &seeds)))
    .zip([10, 10, 100, 100, 100, 100, 1000, 1000])
    .map(|((&seed, scores), count)| {
        let small =
            ranking(&graph, seed, scores).into_iter().filter(|(_, x)| (1e-6..1e-5).contains(x));
        shuffled(small.collect())
            .into_iter()
            .take(count)
            .map(|(user, x)| (user.0.to_string(), x))
            .collect()
    })
    .collect();
    let (global, rare_labels) = (graph.exact(Measure::Pagerank), RareLabels::of(&graph));
    let Serve { api, .. } = &Serve::start("").await;
    graph.load(api).await;
    rare_labels.check(api).await;

    for (users, exact) in &bands {
        let (mut short, mut long) = (0.0, 0.0);
        for (&user, exact) in users.iter().zip(exact) {
            short += exact.precision_at_10(&top(api, user, Measure::Unspecified, 10).await) / 32.0;
            long += exact.precision(&top(api, user, Measure::Unspecified, 100).await) / 32.0;
        }
        eprintln!("precision@10 {short:.3}, precision@100 {long:.3}");
        assert!(short >= 0.9 && long >= 0.93, "{short}, {long}");
    }

    let mut errors = Vec::new();
    for (seed, exact) in seeds.iter().zip(&small_scores).filter(|(_, exact)| !exact.is_empty()) {
        let request = RecommendRequest {
            candidates: exact.keys().cloned().collect(),
            limit: 1000,
            ..request_for(&seed.0.to_string())
        };
        let list = api.recommend(request).await.recommendations;
        assert_eq!(list.len(), exact.len());
        errors.push(median(
            list.iter().map(|entry| (entry.score / exact[&entry.user] - 1.0).abs()).collect(),
        ));
    }
    eprintln!("median errors of candidates: {errors:.3?}");
    assert!(errors.len() >= 6 && median(errors) <= 0.2);

    let users = shuffled(global.keys().cloned().collect()).into_iter().take(10_000).collect();
    let request =
        GetScoresRequest { users, measure: 0, min_position: api.log_end().await, refine: true };
    let scores = api.ranks().get_scores(request).await.unwrap().into_inner().scores;
    let error = median(
        scores.iter().map(|entry| (entry.score / global[&entry.user] - 1.0).abs()).collect(),
    );
    eprintln!("median error of refined scores: {error:.4}");
    assert!(scores.len() == 10_000 && error <= 0.02, "{error}");
}
