//! The event sequences of `tests/cases.json`, against their exact answers.

use liverank_rpc::v1::{Estimator, RecommendRequest, Seed};
use serde_json::Value;

use crate::harness::*;

const WALKS: u32 = 20_000;
const WALK_LENGTH: u32 = 2_000_000;

fn scores(object: &Value) -> Scores {
    object
        .as_object()
        .unwrap()
        .iter()
        .map(|(user, score)| (user.clone(), score.as_f64().unwrap()))
        .collect()
}

fn flags() -> String {
    format!("--walks {WALKS} --salsa-walks {WALKS}")
}

/// Over n users, N independent walks give an L1 error below √(2n/N).
async fn check_every_case(api: &Api) {
    let file: Value = serde_json::from_str(include_str!("../cases.json")).unwrap();
    for (case, batch) in
        file["cases"].as_array().unwrap().iter().flat_map(|case| [(case, 1), (case, 99)])
    {
        let name = &case["name"];
        let words: Vec<_> =
            case["events"].as_array().unwrap().iter().map(|word| word.as_str().unwrap()).collect();
        for words in words.chunks(batch) {
            api.write(&words.join(" ")).await;
            api.status().await;
        }
        let users = scores(&case["global"]["pagerank"]).into_keys();
        assert_eq!(
            api.size().await,
            (users.len() as u64, case["edges"].as_u64().unwrap()),
            "{name}"
        );
        for (measure, key) in MEASURES.into_iter().zip(["pagerank", "salsa-authority", "salsa-hub"])
        {
            let error = api.l1_error(measure, &scores(&case["global"][key])).await;
            assert!(error < (2.0 / f64::from(WALKS)).sqrt(), "{name}, {key}: {error}");
            for estimator in [Estimator::Stitched, Estimator::Pushed] {
                let request = RecommendRequest {
                    seeds: scores(&case["seeds"])
                        .into_iter()
                        .map(|(user, weight)| Seed { user, weight })
                        .collect(),
                    measure: measure.into(),
                    estimator: estimator.into(),
                    include_followed: true,
                    walk_length: WALK_LENGTH,
                    ..request_for("")
                };
                let found = api.recommend(request).await.recommendations.into_iter();
                let found: Scores = found.map(|entry| (entry.user, entry.score)).collect();
                let exact = scores(&case["personalized"][key]);
                let tolerance = (2.0 * users.len() as f64 / (0.2 * f64::from(WALK_LENGTH))).sqrt();
                assert!(l1(&found, &exact) < tolerance, "{name}, {key}, {estimator:?}: {found:?}");
                assert!(found.keys().all(|user| exact[user] > 0.0), "{name}: {found:?}");
            }
        }
        api.write(&users.map(|user| format!("-{user} ")).collect::<String>()).await;
        assert_eq!(api.size().await, (0, 0));
    }
}

#[tokio::test]
async fn serve_meets_every_case() {
    check_every_case(&Serve::start(&flags()).await.api).await;
}

#[tokio::test]
async fn a_cluster_meets_every_case() {
    let Some((_cluster, api)) = Cluster::start(Layout(2, 1), "", &flags()).await else { return };
    check_every_case(&api).await;
}
