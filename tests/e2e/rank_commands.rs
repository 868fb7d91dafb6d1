//! Exact scores of a file, candidates, lists for many users, and `tune`, on the command line.

use std::fmt::Write;

use liverank_rpc::v1::Measure;
use serde_json::Value;

use crate::harness::*;

fn file_of(graph: &Graph) -> String {
    graph.edges.iter().map(|edge| format!("{} {}\n", edge.follower.0, edge.followee.0)).collect()
}

fn on_file(arguments: &str, file: &str) -> CommandOutput {
    CommandOutput::of(&mut liverank(&format!("{arguments} --graph -")), file.as_bytes())
}

fn scores_of(csv: &str) -> Vec<(String, f64)> {
    let rows = csv.lines().skip(1).map(|line| line.split_once(',').unwrap());
    rows.map(|(user, score)| (user.into(), score.parse().unwrap())).collect()
}

#[test]
fn the_scores_of_a_file_are_exact_and_its_recommendations_repeat() {
    // x = 1 + 0.5·xF gives 1 for a and for the lone d, 1.5 for b, and 1.75 for c.
    let chain = "follower,followee\na,b\nb,c\nd,\"\"\n";
    let top = scores_of(&on_file("top --reset-probability 0.5 --format csv", chain).success());
    assert_eq!(top[..2], [("c".into(), 1.75 / 5.25), ("b".into(), 1.5 / 5.25)]);
    assert_eq!(top.len(), 4);
    let some = on_file("score d nobody --reset-probability 0.5 --format json", chain).json();
    assert!((some["scores"][0]["score"].as_f64().unwrap() - 1.0 / 5.25).abs() < 1e-15, "{some}");
    assert_eq!(some["unknownUsers"][0], "nobody");

    let graph = Graph::power_law(500, 4000);
    let file = file_of(&graph);
    let exported = on_file("export --scores --measure salsa-hub", &file).success();
    assert!(
        l1(&scores_of(&exported).into_iter().collect(), &graph.exact(Measure::SalsaHub)) < 1e-9
    );
    let [exact, raw] =
        ["", "--raw"].map(|flag| on_file(&format!("top --format csv {flag}"), &file).success());
    assert_ne!(exact, raw);
    for measure in ["pagerank", "blend"] {
        let recommend = |flags| {
            on_file(&format!("recommend 7 --measure {measure} --format csv {flags}"), &file)
                .success()
        };
        assert_eq!(recommend(""), recommend(""));
        assert_ne!(recommend(""), recommend("--seed 1"));
    }
}

#[tokio::test]
async fn candidates_and_the_blend_have_their_flags() {
    let Serve { api, .. } = &Serve::start("").await;
    api.write("+ada>bo +bo>cy +cy>ada +cy>d,i +bot>ada").await;
    let checked = api.run("recommend ada --candidates bot,cy --candidate d,i");
    assert_contains(&checked.stderr, "out of reach: bot\n");
    assert!(
        checked
            .success()
            .lines()
            .map(|line| line.split(' ').next().unwrap())
            .eq(["user", "cy", "d,i"])
    );

    let blend = api.run("recommend ada --blend follows_seed=-50 --format csv").success();
    assert!(blend.starts_with("user,score,follows_seed\n\"d,i\",1."), "{blend}");
    assert_contains(
        &api.run("recommend ada --blend pagerank=inf").failure(),
        "not a finite number",
    );
    assert_contains(
        &api.run("recommend ada --blend pagerank=1 --measure salsa-hub").failure(),
        "--measure blend",
    );
    assert_contains(&api.run("top --measure blend").failure(), "salsa-authority");
}

#[tokio::test]
async fn each_user_gets_the_list_that_a_single_call_gives() {
    // More requests are under way than the server admits, so some must be sent again.
    let Serve { api, .. } = &Serve::start("--max-queries 4").await;
    Graph::power_law(100, 1000).load(api).await;
    api.write("+=1+1>5").await;
    let flags = "--measure blend --limit 3 --random-seed 1";

    let listed = api.pipe(&format!("recommend --each - {flags}"), b"7\r\nnobody\n\n=1+1\n");
    assert_contains(&listed.stderr, "there is no user \"nobody\"; skipped");
    assert_contains(&listed.stderr, "Wrote 2 lists, and skipped 1 unknown user.");
    let csv = listed.success();
    let lines: Vec<_> = csv.lines().collect();
    assert_eq!((lines[0], lines.len()), ("seed,rank,user,score,follows_seed", 7));
    let single = api.run(&format!("recommend 7 --format csv {flags}")).success();
    assert!(
        (1..)
            .zip(single.lines().skip(1))
            .all(|(rank, row)| lines[rank] == format!("7,{rank},{row}")),
        "{csv}"
    );
    assert!(lines[4].trim_start_matches('"').starts_with("'=1+1"), "{csv}");

    let all = api.run(&format!("recommend --all --format json {flags}")).success();
    let all: Vec<Value> = all.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(all.len() as u64, api.size().await.0);
    let single = api.run(&format!("recommend 7 --format json {flags}")).json();
    let seventh = all.iter().find(|list| list["seed"] == "7").unwrap();
    assert_eq!(seventh["recommendations"], single["recommendations"]);

    assert_contains(&api.pipe("recommend --each -", b"7\na\tb\n").failure(), "line 2");
    assert_contains(&api.run("recommend --all --limit 20000").failure(), "limit: 20000");
    assert_contains(&api.run("recommend 7 --all").failure(), "cannot be used with");
}

/// Each of about 400 users follows the next twelve of their circle, at scattered times.
fn circles(size: u64) -> String {
    let mut file = String::new();
    for (user, step) in
        (0..390_u64.next_multiple_of(size)).flat_map(|user| (1..=12).map(move |step| (user, step)))
    {
        let time = (user * 12 + step).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 50;
        writeln!(file, "{user},{},{time}", user / size * size + (user + step) % size).unwrap();
    }
    file
}

fn recall(tuning: &Value, measure: &str) -> f64 {
    let rows = tuning["tables"][0]["rows"].as_array().unwrap();
    let row = rows.iter().find(|row| row[0] == measure).unwrap();
    assert!(row[2].as_f64().unwrap() < 0.05, "{row}");
    row[1].as_f64().unwrap()
}

#[tokio::test]
async fn tune_learns_what_the_default_weights_get_wrong() {
    // In a circle of 25, nobody follows one of their own followers.
    let file = circles(25);
    let tuning = on_file("tune --time-column 3 --seed 1 --format json", &file).json();
    assert_eq!(tuning["gains"], true, "{tuning}");
    assert!(recall(&tuning, "blend, tuned") > recall(&tuning, "blend") + 0.2, "{tuning}");
    assert_contains(tuning["blend"].as_str().unwrap(), "follows_seed=-");
    let half_lives: Vec<_> =
        tuning["tables"][1]["rows"].as_array().unwrap().iter().map(|row| &row[0]).collect();
    assert_eq!(half_lives, ["none", "2h", "68m", "27m", "9m"]);
    assert!(half_lives.contains(&&tuning["half_life"]), "{tuning}");
    assert!(recall(&tuning, "friends of friends") > 0.5 && recall(&tuning, "three-step") > 0.5);

    let Serve { api, .. } = &Serve::start("").await;
    api.pipe("import -", file.as_bytes()).success();
    let printed = api.run("tune --seed 1").success();
    assert_contains(&printed, "no times");
    let recommend = |weights: &str| {
        let mut command =
            liverank(&format!("recommend 0 --random-seed 1 --server {}", api.address));
        CommandOutput::of(command.args(["--blend", weights]), b"").success()
    };
    assert_eq!(recommend(&printed), recommend(printed.lines().last().unwrap()));
    assert_ne!(
        recommend(&printed),
        api.run("recommend 0 --random-seed 1 --measure blend").success()
    );
}

#[test]
fn tune_says_when_it_gains_nothing_or_cannot_judge() {
    // In a circle of 13, the hidden follows are the only users to recommend.
    let printed = on_file("tune --time-column 3 --seed 1", &circles(13)).success();
    assert_contains(&printed, "Tuning gains nothing");
    assert!(printed.ends_with(
        "\nthree_step=0.9,pagerank=0.28,follows_seed=2.04,followers=-0.2,following=-0.09\n"
    ));
    assert_contains(&on_file("tune", "a b\nb c\n").failure(), "too small to judge");
}
