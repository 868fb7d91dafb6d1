//! `Recommend`: exclusions, explanations, new users and repeatable answers.

use liverank_rpc::v1::{Estimator, ListTopRequest, Measure, RecommendRequest, Seed};
use tonic::Code;

use crate::harness::*;

const ESTIMATORS: [Estimator; 2] = [Estimator::Stitched, Estimator::Pushed];
const GRAPH: &str =
    "+ada>bo +ada>cy +bo>di +cy>di +cy>ed +di>flo +x>y +y>x +x>star +y>star +z>star +star>x +lone";

#[tokio::test]
async fn the_list_leaves_out_the_followed_the_excluded_and_the_unreachable() {
    let Serve { api, .. } = &Serve::start("").await;
    api.write(GRAPH).await;
    for estimator in ESTIMATORS.map(i32::from) {
        let ada = RecommendRequest { estimator, walk_length: 20_000, ..request_for("ada") };
        let all = api.recommend(RecommendRequest { explain: 5, ..ada.clone() }).await;
        assert_eq!(recommended_users(&all), ["di", "flo", "ed"]);
        let mut witnesses: Vec<_> =
            all.recommendations.iter().map(|entry| entry.followed_by.clone()).collect();
        witnesses[0].sort();
        assert_eq!(witnesses, [&["bo", "cy"][..], &[], &["cy"]]);
        assert!(
            all.cost.is_some_and(|cost| cost.steps > 0 && cost.fetches == 6 && cost.rounds >= 3)
        );

        let rest = api
            .recommend(RecommendRequest {
                exclude: vec!["di".into(), "nobody".into()],
                limit: 2,
                ..ada.clone()
            })
            .await;
        assert_eq!(recommended_users(&rest), ["flo", "ed"]);
        assert_eq!(rest.recommendations[0].score, all.recommendations[1].score);

        let plain = api.recommend(RecommendRequest { include_followed: true, ..ada.clone() }).await;
        assert_eq!((recommended_users(&plain)[0], recommended_users(&plain).len()), ("ada", 6));
        assert!(
            (plain.recommendations.iter().map(|entry| entry.score).sum::<f64>() - 1.0).abs() < 1e-9
        );

        for (weights, first) in [([1e308, 1e300], "di"), ([1.0, 100.0], "x")] {
            let seeds = ["ada", "z"]
                .into_iter()
                .zip(weights)
                .map(|(user, weight)| Seed { user: user.into(), weight });
            assert_eq!(
                recommended_users(
                    &api.recommend(RecommendRequest { seeds: seeds.collect(), ..ada.clone() })
                        .await
                )[0],
                first
            );
        }
    }
}

#[tokio::test]
async fn new_and_unknown_users_get_nothing_or_the_global_top() {
    let Serve { api, .. } = &Serve::start("--walks 1000").await;
    api.write(GRAPH).await;
    for (measure, estimator) in
        MEASURES.into_iter().flat_map(|measure| ESTIMATORS.map(|e| (measure, e)))
    {
        let request = |user| RecommendRequest {
            measure: measure.into(),
            estimator: estimator.into(),
            limit: 3,
            ..request_for(user)
        };
        let nothing = api.recommend(request("lone")).await;
        assert_eq!((recommended_users(&nothing), nothing.cost.unwrap().rounds), (vec![], 1));
        for user in ["lone", "nobody"] {
            let filled =
                api.recommend(RecommendRequest { fill_from_top: true, ..request(user) }).await;
            let top =
                api.top(measure, 4).await.into_iter().map(|top| top.user).filter(|top| top != user);
            assert_eq!(recommended_users(&filled), top.take(3).collect::<Vec<_>>());
            assert!(
                filled.recommendations.iter().all(|entry| entry.from_top && entry.score == 0.0)
            );
        }
    }
    let mixed = api
        .recommend(RecommendRequest {
            fill_from_top: true,
            limit: 100,
            exclude: vec!["y".into()],
            ..request_for("ada")
        })
        .await;
    assert_eq!(recommended_users(&mixed)[..5], ["di", "flo", "ed", "x", "star"]);
    assert_eq!(
        mixed.recommendations.iter().map(|entry| entry.from_top).collect::<Vec<_>>(),
        [false, false, false, true, true, true, true]
    );
}

#[tokio::test]
async fn a_random_seed_repeats_the_answer_and_ties_keep_their_order() {
    let Serve { api, .. } = &Serve::start("").await;
    Graph::power_law(2000, 20_000).load(api).await;
    api.write("+tied>9 +tied>30000 +30000>30003 +30000>30001 +30000>30002").await;
    for estimator in ESTIMATORS.map(i32::from) {
        let ask = async |random_seed| {
            api.recommend(RecommendRequest {
                estimator,
                random_seed,
                limit: 50,
                ..request_for("tied")
            })
            .await
        };
        assert_eq!(ask(Some(0)).await, ask(Some(0)).await);
        assert_ne!(ask(Some(0)).await, ask(Some(1)).await);
        assert_ne!(ask(None).await, ask(None).await);
    }
    assert_eq!(recommended_users(&api.recommend(request_for("30000")).await), [""; 0]);
    let tied =
        api.recommend(RecommendRequest { include_followed: true, ..request_for("30000") }).await;
    assert_eq!(recommended_users(&tied), ["30000", "30001", "30002", "30003"]);
}

#[tokio::test]
async fn without_salsa_walks_only_global_salsa_is_refused() {
    let graph = Graph::power_law(3000, 40_000);
    let exact_answers = graph.exact_answers(Measure::SalsaAuthority, 8);
    let mut fetches = Vec::new();
    for flags in ["--salsa-walks 10", "--salsa-walks 0"] {
        let Serve { api, .. } = &Serve::start(flags).await;
        graph.load(api).await;
        let (precision, costs) = exact_answers.precision(api, RecommendRequest::default()).await;
        assert!(precision > 0.85, "{flags}: {precision}");
        fetches.push(costs.iter().map(|cost| cost.fetches).sum::<u64>());
        if flags.ends_with(" 0") {
            let request =
                ListTopRequest { measure: Measure::SalsaHub.into(), ..Default::default() };
            assert_fails(
                api.ranks().list_top(request).await,
                Code::FailedPrecondition,
                "--salsa-walks",
            );
            let cold = RecommendRequest {
                measure: Measure::SalsaAuthority.into(),
                fill_from_top: true,
                ..request_for("new")
            };
            assert_eq!(api.recommend(cold).await.recommendations.len(), 10);
        }
    }
    assert!(fetches[0] < fetches[1], "{fetches:?}");
}

#[tokio::test]
async fn a_seed_who_follows_50_000_is_recommended_none_of_them() {
    let Serve { api, .. } = &Serve::start("--walks 2 --salsa-walks 1").await;
    // The followed follow each other, and so outrank the few strangers.
    let edges =
        (1..=50_000).flat_map(|user| [edge(0, user), edge(user, 1 + user % 500), edge(user, 0)]);
    api.stream(edges.chain((1..=20).map(|user| edge(user, 60_000 + user))).map(follow)).await;
    for estimator in ESTIMATORS.map(i32::from) {
        let response = api
            .recommend(RecommendRequest { estimator, limit: 100, explain: 1, ..request_for("0") })
            .await;
        assert!(
            recommended_users(&response).len() >= 15
                && recommended_users(&response)
                    .iter()
                    .all(|user| user.parse::<u64>().unwrap() > 60_000)
        );
    }
}
