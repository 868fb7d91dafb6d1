//! `eval` and `bench`, on small graphs.

use std::fmt::Write;

use serde_json::Value;

use crate::harness::*;

/// The findings and the picture of an experiment.
fn experiment(arguments: &str, file: &str) -> (Value, String) {
    let folder = tempfile::tempdir().unwrap();
    let picture = folder.path().join("picture.svg");
    let arguments =
        format!("eval {arguments} --graph - --users 10 --format json --svg {}", picture.display());
    let outcome = CommandOutput::of(&mut liverank(&arguments), file.as_bytes());
    assert!(outcome.stderr.lines().any(|line| line.ends_with("...")), "no progress: {outcome:?}");
    (outcome.json(), std::fs::read_to_string(&picture).unwrap())
}

/// Runs an experiment twice, and returns its findings.
fn findings(arguments: &str, file: &str) -> Value {
    let [first, second] = [(); 2].map(|()| experiment(&format!("{arguments} --seed 1"), file));
    assert!(first == second, "{arguments} is not repeatable");
    // Axes and legends are straight strokes, without markers.
    let is_curve = |line: &str| line.starts_with("<polyline") && line.matches(',').count() > 2;
    assert!(
        first.1.contains("<circle") || first.1.lines().any(is_curve),
        "{arguments} draws nothing"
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

    let reseeded = experiment("accuracy --seed 2", &file).0;
    assert_ne!(column(&reseeded, 0, "fresh"), fresh);
    let hubs = column(&findings("accuracy --measure salsa-hub", &file), 0, "fresh");
    assert!(hubs != fresh && (hubs[0] / hubs[5] / 40_f64.sqrt() - 1.0).abs() < 0.25, "{hubs:?}");

    // nR/ε² is 375,000, and 75,000 for SALSA. The bounds are that times ln m, twice; for
    // Dirichlet about ln(1 + m/n); 16 ln m; and ln(10/9) for the last tenth.
    let cost = findings("update-cost", &file);
    let bounds = [3_713_800.0, 3_713_800.0, 960_000.0, 11_884_200.0, 39_510.0];
    assert_eq!(column(&cost, 0, "bound").len(), bounds.len());
    for ((bound, steps), expected) in
        column(&cost, 0, "bound").into_iter().zip(column(&cost, 0, "steps")).zip(bounds)
    {
        assert!((bound / expected - 1.0).abs() < 0.05, "{cost}");
        assert!((bound / 100.0..bound).contains(&steps), "{cost}");
    }
    let adversary = column(&cost, 2, "edge_is_first_of_u");
    assert!(adversary[adversary.len() - 1] > 10.0 * adversary[0], "{adversary:?}");

    // In random order, with hardly a dead end, Lemma 3 gives 1.
    assert!((column(&findings("arrivals", &file), 0, "m_pi_over_outdeg")[1] - 1.0).abs() < 0.3);
    // Followees are drawn with the paper's exponent whoever follows, so PageRank shares it.
    let exponents = column(&findings("power-law", &file), 0, "exponent");
    assert!(exponents[..2].iter().all(|exponent| (exponent - 0.76).abs() < 0.1), "{exponents:?}");
    assert!((0.5..1.5).contains(&exponents[2]), "{exponents:?}");

    let precision = findings("precision", &file);
    for curve in ["against_50000_steps", "against_exact", "pushed_against_exact"] {
        // A random list of 1,500 users would have 0.07, and a short walk is not exact.
        let curve = column(&precision, 0, curve);
        assert!(curve[1] > 0.9 && curve[5] > 0.5 && curve[10] < 1.0, "{curve:?}");
    }
    assert!(
        column(&precision, 1, "precision")
            .chunks(4)
            .all(|efforts| efforts[0] < efforts[3] && efforts[3] > 0.93)
    );
    let costs = findings("fetches", &file);
    let (fetches, fitting) =
        (column(&costs, 0, "fetches"), column(&costs, 0, "fetches_where_it_applies"));
    assert!(fitting.iter().zip(column(&costs, 0, "bound")).all(|(&f, bound)| f < bound), "{costs}");
    assert!(fetches[..9].is_sorted() && fetches[26] < fetches[8], "{fetches:?}");

    let hidden = findings("link-prediction", &file);
    assert_contains(hidden["notes"][2].as_str().unwrap(), "no times");
    // Followees are drawn by popularity alone, so the fifth method (most followed) does best.
    let [behind, margins] = ["top_100", "margin_100"].map(|name| column(&hidden, 1, name));
    assert!(behind.contains(&0.0) && behind[4] <= margins[4], "{hidden}");
}

/// A hundred users each follow user 0 and eight others. User 0 follows them all back later, although
/// those rows come first in the file.
#[test]
fn arrivals_go_by_the_times_and_not_by_the_rows() {
    let mut file: String = (1..=100).map(|user| format!("0,{user},2\n")).collect();
    for (user, step) in (1..=100).flat_map(|user| (0..9).map(move |step| (user, step))) {
        writeln!(file, "{user},{},1", if step == 0 { 0 } else { 1 + (user + step) % 100 }).unwrap();
    }
    let findings = findings("arrivals --time-column 3", &file);
    let first = |name| column(&findings, 0, name)[0];
    assert_eq!(
        [first("follows"), first("snapshot_at_percent").round(), first("largest_gap_of_the_cdfs")],
        [100.0, 90.0, 1.0]
    );
    // x = 1 + 0.8·(8/9)·x for each of the hundred, and the one gets 1 + 0.8·100·x/9.
    let x = 1.0 / (1.0 - 0.8 * 8.0 / 9.0);
    let score = (1.0 + 80.0 * x / 9.0) / (1.0 + 80.0 * x / 9.0 + 100.0 * x);
    let costs = (1..=100).map(|nth| f64::from(900 + nth) * score / f64::from(nth));
    assert!((first("m_pi_over_outdeg") - costs.sum::<f64>() / 100.0).abs() < 1e-6);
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
    // The fifth method ranks by followers and ignores circles, so it is left out.
    assert!(
        [0, 1, 2, 3, 5, 6, 7, 8].iter().all(|&method| near[method] == 8.0 && far[method] == 0.0),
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
            CommandOutput::of(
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
        "blend_p50_ms",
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
