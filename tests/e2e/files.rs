//! Import and export through the command line. The reader's own tests cover each form of a file.

use std::{io::Write, process::Stdio, time::Duration};

use liverank_rpc::v1::{Event, ExportContent, Measure, event::Kind};
use proptest::{prelude::*, strategy::ValueTree, test_runner::TestRunner};

use crate::harness::*;

#[test]
fn every_real_graph_gives_its_counts() {
    for (name, flags, counts) in [
        ("twitter.txt.gz", "", "2,420,766 rows, 81,306 users, 1,768,149 distinct edges"),
        ("wiki-Vote.txt.gz", "", "103,689 rows, 7,115 users, 103,689 distinct edges"),
        (
            "sx-mathoverflow.txt.gz",
            "--time-column 3",
            "506,550 rows, 24,818 users, 239,978 distinct edges",
        ),
        ("CollegeMsg.txt.gz", "", "59,835 rows, 1,899 users, 20,296 distinct edges"),
        (
            "soc-sign-bitcoinotc.csv.gz",
            "--time-column 4",
            "35,592 rows, 5,881 users, 35,592 distinct edges",
        ),
        ("graphalytics/pr-dir-input", "--adjacency-list", "50 rows, 50 users, 246 distinct edges"),
        ("formats/out.opsahl-ucsocial.gz", "", "59,835 rows, 1,899 users, 20,296 distinct edges"),
        ("formats/GD01_b.mtx", "", "37 rows, 18 users, 37 distinct edges"),
        ("formats/chesapeake.mtx", "", "170 rows, 39 users, 340 distinct edges"),
        (
            "formats/neo4j-person_knows_person.derived.csv",
            "",
            "825 rows, 184 users, 825 distinct edges",
        ),
    ] {
        let Some(file) = data_file(name) else { return };
        assert_contains(
            &run(&format!("import --dry-run {flags} {}", file.display())).success(),
            counts,
        );
        if flags == "--adjacency-list" {
            let refusal = run(&format!("import --dry-run {}", file.display())).failure();
            assert!(refusal.contains("ambiguous") && refusal.contains(flags), "{refusal}");
        }
    }
}

#[tokio::test]
async fn a_historical_file_is_imported_with_its_times() {
    let Some(file) = data_file("CollegeMsg.txt.gz") else { return };
    let Serve { api, .. } = &Serve::start("").await;
    let import = format!("import --time-column 3 {}", file.display());
    assert_contains(&api.run(&import).success(), "59,835 rows, 1,899 users, 20,296 new edges");
    assert_contains(&api.run(&import).success(), ", 0 new edges");
    api.write("-1>2@1000").await;
    assert_eq!(api.size().await, (1899, 20_296));
}

#[tokio::test]
async fn import_says_what_it_read_and_what_a_bad_row_left_stored() {
    let Serve { api, .. } = &Serve::start("").await;
    let file = b"Exported on Monday\nTarget;Weight;Source\nb;1;a\n1.23457E+18;2;a\n";
    assert_contains(&api.pipe("import - --dry-run", file).success(), "Nothing was stored");
    assert_eq!(api.size().await, (0, 0));
    let outcome = api.pipe("import -", file);
    assert_contains(
        &outcome.stderr,
        "line 4: the id \"1.23457E+18\" looks like a number that a spreadsheet rounded",
    );
    assert_eq!(
        outcome.success(),
        "Read as an edge list split by semicolons, with a header: \"Source\" follows \"Target\".\n\
         It starts: a follows b, a follows 1.23457E+18.\n\
         Ignored \"Weight\". To read weights, pass --weight-column Weight.\nSkipped 1 title line.\n2 rows, 3 users, 2 new edges.\n"
    );

    let rows: String = (0..12_345).map(|i| format!("{i},{}\n", i + 1)).collect();
    let refusal = api.pipe("import -", format!("{rows}7,\n8,9000\n").as_bytes()).failure();
    assert_contains(
        &refusal,
        "standard input: line 12346: the followee: the id is empty; to leave such edges out, pass --skip-missing. Already stored: the 12,345 rows",
    );
    assert_eq!(api.size().await.1, 12_347);
    assert_contains(
        &api.pipe("import -", format!("{rows}8,9000\n").as_bytes()).success(),
        ", 1 new edge.",
    );
    assert_contains(&api.run("import no-such-file").failure(), "no-such-file");
}

#[tokio::test]
async fn import_stores_each_line_of_a_pipe_that_stays_open() {
    let Serve { api, .. } = &Serve::start("").await;
    let mut command = liverank(&format!("import - --server {}", api.address));
    let mut import = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let mut pipe = import.stdin.take().unwrap();
    for edges in 1..=3 {
        writeln!(pipe, r#"{{"from": 0, "to": {edges}}}"#).unwrap();
        eventually("the line is stored", async || (api.size().await.1 == edges).then_some(()))
            .await;
    }
    drop(pipe);
    assert!(import.wait().unwrap().success());
}

#[test]
fn an_endless_line_is_refused() {
    assert_contains(
        &run("import --dry-run /dev/zero").failure(),
        "line 1: it is longer than 1048576 bytes",
    );
}

#[tokio::test]
async fn import_reads_an_export_back_to_the_same_graph() {
    let awkward = [
        "follower",
        "followee",
        "=1+1",
        "'=1",
        "''+",
        " a ",
        "#a",
        "%a",
        "\"",
        "a,b",
        "07",
        "-",
        "unfollow",
        "\u{feff}a",
        "\u{a0}",
        "{\"",
    ];
    let id = prop_oneof![
        prop::sample::select(awkward.to_vec()).prop_map(String::from),
        "[ -~]{1,4}",
        "\\PC{1,6}",
        "[0-9]{1,20}"
    ];
    let graphs =
        (prop::collection::vec((id.clone(), id.clone()), 0..30), prop::collection::vec(id, 0..3));
    let (mut runner, from, to) =
        (TestRunner::deterministic(), Serve::start("").await, Serve::start("").await);
    let everything = async |api: &Api| {
        let responses = api.export(ExportContent::Edges, Measure::Unspecified).await;
        let mut events: Vec<_> =
            responses.iter().flat_map(|r| &r.events).map(|event| format!("{event:?}")).collect();
        events.sort();
        events
    };
    for round in 0..60 {
        let (edges, loners) = graphs.new_tree(&mut runner).unwrap().current();
        let follows = edges.iter().map(|(a, b)| Event::follow(a, b));
        from.api
            .try_write(
                follows.chain(loners.iter().map(|id| Kind::AddUser(id.clone()).into())).collect(),
            )
            .await
            .unwrap();
        let export = from.api.run(["export", "export --format json"][round % 2]).success();
        let mut cells = export.lines().map(|line| line.trim_start_matches(['"', ' ']));
        assert!(!cells.any(|cell| cell.starts_with(['=', '+', '-', '@'])), "{export}");
        to.api.pipe("import -", export.as_bytes()).success();
        assert_eq!(everything(&to.api).await, everything(&from.api).await, "{export}");

        let users = edges.into_iter().flat_map(|(a, b)| [a, b]).chain(loners);
        let removals: Vec<Event> = users.map(|id| Kind::RemoveUser(id).into()).collect();
        for api in [&from.api, &to.api] {
            api.try_write(removals.clone()).await.unwrap();
        }
    }
}

/// Each request adds one user and moves one edge, so a position tells what the graph must be.
#[tokio::test(flavor = "multi_thread")]
async fn an_export_is_of_one_position_while_writes_go_on() {
    let Some((_cluster, api)) = Cluster::start(Layout(2, 1), "", "").await else { return };
    let (writer, mut position) = (api.clone(), api.write("+hub>u1").await);
    let writing = tokio::spawn(async move {
        loop {
            position =
                writer.write(&format!("-hub>u{position} +hub>u{0} +u{0}>hub", position + 1)).await;
        }
    });
    for _ in 0..10 {
        tokio::time::sleep(Duration::from_millis(50)).await;
        let responses = api.export(ExportContent::EdgesAndScores, Measure::SalsaHub).await;
        let (mut found, at) = (Edges::new(), responses[0].position);
        apply(
            &mut found,
            responses
                .iter()
                .flat_map(|r| &r.events)
                .filter(|e| matches!(e.kind, Some(Kind::Follow(_)))),
        );
        assert_eq!(
            found,
            edges(&(2..=at).fold(format!("hub>u{at}"), |text, n| format!("{text} u{n}>hub")))
        );
        let scores: Vec<_> = responses
            .iter()
            .flat_map(|response| &response.scores)
            .map(|score| score.score)
            .collect();
        assert!(
            scores.len() as u64 == at + 1
                && (scores.iter().sum::<f64>() - 1.0).abs() < 1e-9
                && !scores.contains(&0.0)
        );
    }
    writing.abort();
}
