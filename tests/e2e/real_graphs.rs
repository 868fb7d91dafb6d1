//! Accuracy on real graphs, against the exact solver.

use std::{collections::HashSet, sync::OnceLock};

use liverank_rpc::v1::{Estimator, Measure, RecommendRequest};

use crate::harness::*;

struct Twitter {
    graph: Graph,
    pagerank: Scores,
    exact_answers: ExactAnswers,
}

fn twitter() -> Option<&'static Twitter> {
    static TWITTER: OnceLock<Twitter> = OnceLock::new();
    data_file("twitter.txt.gz")?;
    Some(TWITTER.get_or_init(|| {
        let graph = Graph::read("twitter.txt.gz").unwrap();
        Twitter {
            pagerank: graph.exact(Measure::Pagerank),
            exact_answers: graph.exact_answers(Measure::Pagerank, 100),
            graph,
        }
    }))
}

impl Twitter {
    /// Fresh walks have an L1 error of 0.082.
    async fn check_global(&self, api: &Api) {
        assert_eq!(api.size().await, (81_306, 1_768_149));
        let scores = api.scores(Measure::Pagerank, self.pagerank.keys()).await;
        let error = l1(&scores, &self.pagerank);
        assert!(error <= 0.085, "{error}");

        let mut ranking: Vec<_> = scores.into_iter().collect();
        ranking.sort_by(|a, b| {
            b.1.total_cmp(&a.1).then(a.0.parse::<u64>().unwrap().cmp(&b.0.parse().unwrap()))
        });
        let top: Vec<_> = api
            .top(Measure::Pagerank, 1000)
            .await
            .into_iter()
            .map(|top| (top.user, top.score))
            .collect();
        assert!(top == ranking[..1000], "ListTop is not the top of the scores");
    }

    async fn check_personalized(&self, api: &Api) {
        let (precision, _) = self.exact_answers.precision(api, RecommendRequest::default()).await;
        assert!(precision >= 0.95, "{precision}");
        let stitched = RecommendRequest {
            estimator: Estimator::Stitched.into(),
            walk_length: 50_000,
            ..Default::default()
        };
        let (precision, costs) = self.exact_answers.precision(api, stitched).await;
        let fetches = costs.iter().map(|cost| cost.fetches).sum::<u64>() / costs.len() as u64;
        assert!(
            precision >= 0.90 && (800..=1200).contains(&fetches),
            "{precision} in {fetches} fetches"
        );
        assert!(costs.iter().all(|cost| cost.rounds <= 8));
    }
}

#[tokio::test]
async fn twitter_on_one_machine_before_and_after_churn() {
    let Some(twitter) = twitter() else { return };
    // Solved first, since a client that is busy for long misses the server's pings.
    let authority = twitter.graph.exact_answers(Measure::SalsaAuthority, 100);
    let Serve { api, .. } = &Serve::start("").await;
    twitter.graph.load(api).await;
    twitter.check_global(api).await;

    let mut greatest_lag = 0;
    let watch = async {
        loop {
            let replicas = api.replica_status().await.replicas;
            greatest_lag =
                greatest_lag.max(replicas[0].position.saturating_sub(replicas[1].position));
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
    };
    tokio::select! { () = twitter.graph.churn(api) => {}, () = watch => {} }
    assert!(greatest_lag >= 10, "the PageRank Store never lagged");
    twitter.check_global(api).await;
    twitter.check_personalized(api).await;
    let (precision, _) = authority.precision(api, RecommendRequest::default()).await;
    assert!(precision >= 0.90, "{precision}");
}

#[tokio::test]
async fn twitter_on_one_two_and_three_shards() {
    let Some(twitter) = twitter() else { return };
    let mut largest = Vec::new();
    for shards in 1..=3 {
        let Some((mut cluster, api)) =
            Cluster::start(Layout(shards, 1), "", "--salsa-walks 0").await
        else {
            return;
        };
        twitter.graph.load(&api).await;
        twitter.check_global(&api).await;
        twitter.check_personalized(&api).await;
        largest.push(["social", "pagerank"].map(|store| {
            cluster
                .names(store)
                .iter()
                .map(|name| cluster.get(name).resident_kibibytes())
                .max()
                .unwrap()
        }));
        let replicas = api.replica_status().await.replicas;
        assert!(
            replicas
                .iter()
                .all(|replica| replica.users.abs_diff(81_306 / u64::from(shards)) < 1000)
        );
    }
    eprintln!("largest shards, KiB: {largest:?}");
    assert!(largest.is_sorted_by(|a, b| a[0] > b[0] && a[1] > b[1]), "{largest:?}");
}

/// The L1 error is a sum over 7,115 users, and varies by about 2% from seed to seed.
#[tokio::test]
async fn on_wiki_vote_churn_leaves_the_error_of_fresh_walks() {
    let Some(graph) = Graph::read("wiki-Vote.txt.gz") else { return };
    let Serve { api, .. } = &Serve::start("").await;
    graph.load(api).await;
    for _ in 0..3 {
        graph.churn(api).await;
    }
    for measure in MEASURES {
        let ratio =
            api.l1_error(measure, &graph.exact(measure)).await / graph.fresh_l1_error(measure);
        assert!((0.9..1.1).contains(&ratio), "{measure:?}: {ratio}");
    }

    let edges: HashSet<_> = graph
        .edges
        .iter()
        .map(|edge| [edge.follower, edge.followee].map(|user| user.0.to_string()))
        .collect();
    let mut paths = 0;
    for seed in graph.edges.iter().take(30).map(|edge| edge.follower.0.to_string()) {
        for entry in api
            .recommend(RecommendRequest { limit: 50, explain: 4, ..request_for(&seed) })
            .await
            .recommendations
        {
            assert!(
                entry.followed_by.len() <= 4
                    && !edges.contains(&[seed.clone(), entry.user.clone()])
            );
            for between in entry.followed_by {
                assert!(
                    edges.contains(&[seed.clone(), between.clone()])
                        && edges.contains(&[between, entry.user.clone()])
                );
                paths += 1;
            }
        }
    }
    assert!(paths > 1000, "{paths}");
}

#[tokio::test]
async fn the_default_effort_serves_graphs_of_other_shapes() {
    let (Some(votes), Some(answers)) =
        (Graph::read("wiki-Vote.txt.gz"), Graph::read("sx-mathoverflow.txt.gz"))
    else {
        return;
    };
    for (name, graph) in [
        ("wiki-Vote", votes),
        ("mathoverflow", answers),
        ("power law", Graph::power_law(30_000, 150_000)),
    ] {
        let Serve { api, .. } = &Serve::start("").await;
        graph.load(api).await;
        for (measure, least) in [(Measure::Pagerank, 0.90), (Measure::SalsaAuthority, 0.85)] {
            let (precision, _) =
                graph.exact_answers(measure, 32).precision(api, RecommendRequest::default()).await;
            eprintln!("{name}, {measure:?}: {precision:.3}");
            assert!(precision >= least, "{name}, {measure:?}: {precision}");
        }
    }
}

/// With R walks for each user the L1 error stays below √(2/R).
#[tokio::test]
async fn graphalytics_published_ranks_are_met() {
    let (Some(input), Some(output)) =
        (data_file("graphalytics/pr-dir-input"), data_file("graphalytics/pr-dir-output"))
    else {
        return;
    };
    let flags = format!(
        "--reset-probability 0.15 --walks 100000 --salsa-walks 0 --adjacency-list --import {}",
        input.display()
    );
    let published = std::fs::read_to_string(output).unwrap();
    let published = published
        .lines()
        .filter_map(|line| line.split_once(' '))
        .map(|(user, x)| (user.into(), x.parse().unwrap()));
    let Serve { api, .. } = &Serve::start(&flags).await;
    assert_eq!(api.size().await, (50, 246));
    let error = api.l1_error(Measure::Pagerank, &published.collect()).await;
    assert!(error < (2.0_f64 / 100_000.0).sqrt(), "{error}");
}
