//! `eval` and `bench`, on small graphs.

use std::fmt::Write;

use serde_json::Value;

use crate::harness::*;

/// Runs an experiment twice, and returns its findings.
fn findings(arguments: &str, file: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let picture = folder.path().join("picture.svg");
    let arguments = format!(
        "eval {arguments} --graph - --seed 1 --users 10 --format json --svg {}",
        picture.display()
    );
    let once = || {
        let findings = Outcome::of(&mut liverank(&arguments), file.as_bytes()).json();
        (findings, std::fs::read_to_string(&picture).unwrap())
    };
    let (first, second) = (once(), once());
    assert!(
        first == second && first.1.contains("<polyline"),
        "{arguments} is not repeatable, or draws nothing"
    );
    first.0
}

fn column(findings: &Value, table: usize, name: &str) -> Vec<f64> {
    let table = &findings["tables"][table];
    let place =
        table["columns"].as_array().unwrap().iter().position(|column| column == name).unwrap();
    table["rows"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| row[place].as_f64().unwrap_or(f64::NAN))
        .collect()
}

#[test]
fn the_experiments_find_what_holds_on_a_generated_graph() {
    let file: String = Graph::power_law(1500, 20_000)
        .edges
        .iter()
        .map(|e| format!("{} {}\n", e.follower.0, e.followee.0))
        .collect();

    // The error falls as 1/√R, and varies by about 5% on a graph of this size.
    let accuracy = findings("accuracy", &file);
    let (fresh, churned) = (column(&accuracy, 0, "fresh"), column(&accuracy, 0, "after_churn"));
    assert!((fresh[0] / fresh[5] / 40_f64.sqrt() - 1.0).abs() < 0.25, "{fresh:?}");
    assert!(
        fresh.iter().zip(&churned).all(|(a, b)| a != b && (a / b - 1.0).abs() < 0.25),
        "{churned:?}"
    );

    let cost = findings("update-cost", &file);
    assert!(
        column(&cost, 0, "share_of_bound").iter().all(|share| (0.001..1.5).contains(share)),
        "{cost}"
    );
    let adversary = column(&cost, 2, "edge_is_first_of_u");
    assert!(adversary[adversary.len() - 1] > 10.0 * adversary[0], "{adversary:?}");

    // In random order, with hardly a dead end, Lemma 3 gives 1.
    assert!((column(&findings("arrivals", &file), 0, "m_pi_over_outdeg")[1] - 1.0).abs() < 0.3);
    assert!((column(&findings("power-law", &file), 0, "exponent")[0] - 0.76).abs() < 0.1);

    let precision = findings("precision", &file);
    assert!(column(&precision, 0, "against_exact").is_sorted_by(|a, b| a >= b));
    assert!(
        column(&precision, 1, "precision")
            .chunks(4)
            .all(|efforts| efforts[0] < efforts[3] && efforts[3] > 0.93)
    );
    let fetches = column(&findings("fetches", &file), 0, "fetches");
    assert!(fetches[..9].is_sorted() && fetches[26] < fetches[8], "{fetches:?}");
}

/// Users follow within their own circle first. Later they follow either more of it, or strangers.
#[test]
fn link_prediction_finds_what_the_past_suggests_and_nothing_else() {
    let found = |later_circle: u64| {
        let mut file = String::new();
        for (user, step) in (0..4000_u64).flat_map(|user| (1..=20).map(move |step| (user, step))) {
            let (circle, time) =
                if step <= 12 { (user / 25, 1) } else { ((user / 25 + later_circle) % 160, 2) };
            writeln!(file, "{user},{},{time}", circle * 25 + (user + step) % 25).unwrap();
        }
        let findings = findings("link-prediction --time-column 3 --split 0.6", &file);
        assert_contains(findings["notes"][0].as_str().unwrap(), "widened");
        column(&findings, 0, "top_100")
    };
    let (near, far) = (found(0), found(80));
    // The fifth is the most followed, which knows nothing of circles.
    assert!(
        [0, 1, 2, 3, 5].iter().all(|&method| near[method] == 8.0 && far[method] == 0.0),
        "{near:?} {far:?}"
    );
}

#[test]
fn a_graph_too_small_for_an_experiment_is_no_panic() {
    let folder = tempfile::tempdir().unwrap();
    for experiment in [
        "accuracy",
        "update-cost",
        "arrivals",
        "power-law",
        "precision",
        "fetches",
        "link-prediction",
    ] {
        let run = |file: &[u8]| {
            Outcome::of(
                liverank(&format!("eval {experiment} --graph -")).current_dir(&folder),
                file,
            )
        };
        assert_contains(&run(b"").failure(), "no edge");
        match (experiment, run(b"a b\n")) {
            ("link-prediction", outcome) => assert_contains(&outcome.failure(), "--split"),
            (_, outcome) => assert_contains(&outcome.success(), "--seed"),
        }
    }
    assert!(folder.path().join("fetches.svg").exists());
}

#[tokio::test]
async fn bench_gives_every_figure_and_spares_a_server_that_has_users() {
    let Serve { api, .. } = &Serve::start("").await;
    let parts = "ingest freshness queries busy-queries churn --events 20000";
    let figures = api
        .run(&format!(
            "bench {parts} --users 1000 --seconds 1 --write-rate 100 --query-rate 20 --format json"
        ))
        .json();
    for name in [
        "follows_per_s",
        "unfollows_per_s",
        "freshness_p99_ms",
        "query_p50_ms",
        "busy_query_p99_ms",
        "peak_memory_mb",
    ] {
        assert!(figures[name].as_f64() > Some(0.0), "{name}: {figures}");
    }
    assert!(figures["query_precision"].as_f64() > Some(0.8));
    assert_eq!(api.size().await, (1000, 10_000));
    assert_contains(&api.run("bench star").failure(), "--force");
    assert_contains(&api.run("bench star --users 2000 --force").success(), "star_s");
}
