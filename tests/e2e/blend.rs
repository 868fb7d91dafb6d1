//! The blend, three-step, candidates and refined scores: one suite for `serve` and for a cluster.

use liverank_rpc::v1::{
    Blend, GetScoresRequest, ListTopRequest, Measure, RecommendRequest, RecommendResponse, Seed,
};

use crate::harness::*;

/// Twin follows what ada follows, and also `taste`. Fan follows ada. Nobody whom ada reaches follows
/// any of the three.
const GRAPH: &str = "+ada>bo +ada>cy +bo>di +cy>di +cy>ed +ed>ada +di>flo +twin>bo +twin>cy +twin>taste \
                     +fan>ada +x>star +y>star +z>star +star>x +lone";
/// The weights that the server is started with.
const FEWEST_FOLLOWERS: &str =
    "--blend three_step=0,pagerank=0,follows_seed=0,followers=-1,following=0";

fn ask(measure: Measure) -> RecommendRequest {
    let blend = Blend {
        three_step: 0.90,
        pagerank: 0.28,
        follows_seed: 2.04,
        followers: -0.20,
        following: -0.09,
    };
    RecommendRequest { measure: measure.into(), blend: Some(blend), ..request_for("ada") }
}

fn ids(ids: &str) -> Vec<String> {
    ids.split(' ').map(String::from).collect()
}

fn flags(
    response: &RecommendResponse,
    flag: fn(&liverank_rpc::v1::Recommendation) -> bool,
) -> Vec<&str> {
    response.recommendations.iter().filter(|entry| flag(entry)).map(|entry| &*entry.user).collect()
}

async fn check_blend(api: &Api) {
    let three_step = api.recommend(ask(Measure::ThreeStep)).await;
    assert_eq!(recommended_users(&three_step), ["taste"]);
    assert!((three_step.recommendations[0].score - 1.0 / 3.0).abs() < 1e-6);

    let blend = api.recommend(RecommendRequest { explain: 1, ..ask(Measure::Blend) }).await;
    assert_eq!(recommended_users(&blend), ["ed", "flo", "di", "taste", "fan"]);
    assert_eq!(flags(&blend, |entry| entry.follows_seed), ["ed", "fan"]);
    assert_eq!(flags(&blend, |entry| entry.score > 1.0), ["ed", "flo", "di"]);
    assert_eq!(blend.recommendations[0].followed_by, ["cy"]);
    assert!(blend.recommendations.is_sorted_by(|a, b| a.score > b.score && b.score > 0.0));
    assert_eq!(api.recommend(RecommendRequest { explain: 1, ..ask(Measure::Blend) }).await, blend);

    let by_the_server =
        api.recommend(RecommendRequest { blend: None, ..ask(Measure::Blend) }).await;
    assert_eq!(by_the_server.recommendations[0].score, 1.5);

    let rest = RecommendRequest {
        exclude: ids("ed di fan"),
        limit: 3,
        fill_from_top: true,
        ..ask(Measure::Blend)
    };
    let rest = api.recommend(rest).await;
    assert_eq!(recommended_users(&rest), ["flo", "taste", "star"]);
    assert_eq!(flags(&rest, |entry| entry.from_top), ["star"]);

    let seeds = [("ada", 1.0), ("y", 2.0)].map(|(user, weight)| Seed { user: user.into(), weight });
    let together =
        api.recommend(RecommendRequest { seeds: seeds.into(), ..ask(Measure::Blend) }).await;
    assert_eq!(flags(&together, |entry| entry.score > 1.0).len(), 4);
    assert!(recommended_users(&together).contains(&"x"));

    for measure in [Measure::Blend, Measure::ThreeStep] {
        for user in ["lone", "nobody"] {
            let cold = RecommendRequest {
                measure: measure.into(),
                fill_from_top: true,
                limit: 1,
                explain: 1,
                ..request_for(user)
            };
            assert_eq!(recommended_users(&api.recommend(cold).await), ["star"]);
        }
    }
}

async fn check_candidates(api: &Api) {
    let candidates = ids("lone flo nobody star taste twin bo di di");
    for (measure, expected) in [
        (Measure::Pagerank, &["di", "flo"][..]),
        (Measure::SalsaAuthority, &["taste"]),
        (Measure::SalsaHub, &["twin"]),
        (Measure::ThreeStep, &["taste"]),
        (Measure::Blend, &["flo", "di", "taste"]),
    ] {
        let request = RecommendRequest { candidates: candidates.clone(), ..ask(measure) };
        assert_eq!(recommended_users(&api.recommend(request).await), expected, "{measure:?}");
    }
    let all = RecommendRequest {
        candidates,
        include_followed: true,
        fill_from_top: true,
        exclude: ids("twin"),
        ..ask(Measure::Pagerank)
    };
    let all = api.recommend(all).await;
    assert_eq!(recommended_users(&all), ["di", "bo", "flo", "star", "taste", "lone"]);
    assert_eq!(flags(&all, |entry| entry.from_top), ["star", "taste", "lone"]);
}

/// Only its own walks visit twin. So the refined score of `taste` is exact, as a multiple of twin's.
async fn check_refined_scores(api: &Api) {
    let min_position = api.log_end().await;
    let request = GetScoresRequest {
        users: ids("taste nobody twin"),
        measure: 0,
        min_position,
        refine: true,
    };
    let response = api.ranks().get_scores(request).await.unwrap().into_inner();
    assert_eq!(response.unknown_users, ["nobody"]);
    assert!((response.scores[0].score / response.scores[1].score - (1.0 + 0.8 / 3.0)).abs() < 1e-9);
    for measure in MEASURES.map(i32::from) {
        let request =
            ListTopRequest { limit: 5, measure, min_position, refine: true, filter: None };
        let top = api.ranks().list_top(request).await.unwrap().into_inner().scores;
        assert!(top.len() == 5 && top.is_sorted_by(|a, b| a.score >= b.score));
        let users = top.iter().map(|entry| entry.user.clone()).collect();
        let request = GetScoresRequest { users, measure, min_position, refine: true };
        assert_eq!(api.ranks().get_scores(request).await.unwrap().into_inner().scores, top);
    }
}

async fn check_all(api: &Api) {
    check_blend(api).await;
    check_candidates(api).await;
    check_refined_scores(api).await;
}

#[tokio::test]
async fn one_process_serves_them_before_and_after_a_restart() {
    let mut server = Serve::start(&format!("--walks 1000 {FEWEST_FOLLOWERS}")).await;
    server.api.write(GRAPH).await;
    check_all(&server.api).await;
    server.restart().await;
    check_all(&server.api).await;
}

#[tokio::test]
async fn a_cluster_serves_them() {
    let layout = Layout(2, 1);
    let Some((mut cluster, _)) = Cluster::start(layout, "", "--walks 1000").await else { return };
    cluster.start_query_with("query-b", layout, layout, FEWEST_FOLLOWERS);
    let api = cluster.ready("query-b").await;
    api.write(GRAPH).await;
    check_all(&api).await;
}
