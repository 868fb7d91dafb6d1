//! The command line: its output, and how it fails.

use std::{io::Read, process::Stdio};

use liverank_rpc::v1::Event;
use serde_json::json;

use crate::harness::*;

fn example() -> String {
    repository_root().join("tests/fixtures/small.csv").display().to_string()
}

#[tokio::test]
async fn commands_see_every_earlier_write_in_each_format() {
    let mut server =
        Serve::start(&format!("--walks 1000 --salsa-walks 1000 --import {}", example())).await;
    let api = &server.api;
    assert_contains(&server.process.log(), "recommend ada --measure blend --explain 2 --server");
    assert_eq!(api.run("follow new ada").success(), "Stored at position 2.\n");
    assert_eq!(api.run("follow new kira --format json").json(), json!({"position": "3"}));
    api.run("unfollow new kira --time 2026-01-31").success();
    api.run("follow new kira --time 1700000000").success();
    assert_eq!(api.run("following new").success(), "user\nada\n");
    assert_eq!(
        api.run("followers ada --also-followed-by dara --format csv").success(),
        "user\nhugo\n"
    );
    let page = api.run("followers ada --limit 3 --format json").json();
    let rest = api
        .run(&format!(
            "followers ada --format json --page-token {}",
            page["nextPageToken"].as_str().unwrap()
        ))
        .json();
    assert_eq!([&page, &rest].map(|page| page["users"].as_array().unwrap().len()), [3, 1]);
    assert_contains(
        &api.run("user ada --format csv").success(),
        "following,followers,walk_steps\n3,4,",
    );

    let list = api
        .run("recommend new --limit 2 --exclude elif --exclude greta --explain 1 --format json")
        .json();
    assert_eq!(list["recommendations"][0]["user"], "chen");
    assert_eq!(list["recommendations"][0]["followedBy"], json!(["ada"]));
    assert!(list["cost"]["rounds"].as_u64() > Some(0));
    let table = api.run("recommend nobody lev --weights 1,2 --fill-from-top --measure salsa-authority --estimator stitched");
    assert!(table.success().lines().nth(1).unwrap().split_whitespace().eq(["elif", "0", "yes"]));

    let top = api.run("top --limit 1 --format csv").success();
    assert_eq!(api.run("score elif --format csv").success(), top);
    let raw = api.run("top --limit 1 --raw --format csv").success();
    assert_ne!(raw, top);
    assert_contains(&api.run("export --scores").success(), raw.lines().nth(1).unwrap());
    assert_eq!(
        api.run("score elif nobody --format json").json()["unknownUsers"],
        json!(["nobody"])
    );
    assert_contains(&api.run("score nobody").failure(), "there is no user \"nobody\"");

    api.run("add-user x y").success();
    api.run("remove-user new y").success();
    let status = api.run("status --format json").json();
    assert_eq!([&status["users"], &status["edges"]], ["14", "31"]);
    assert_contains(&api.run("status").success(), "14 users, 31 edges");

    // The same command again does not bring the file's edges back.
    api.run("unfollow ada chen").success();
    server.restart().await;
    assert_eq!(server.api.size().await, (14, 30));
}

#[test]
fn a_graph_file_needs_no_server_and_a_seed_repeats_the_answer() {
    let recommend =
        |flags| run(&format!("recommend ada --graph {} --format csv {flags}", example())).success();
    assert!(recommend("").starts_with("user,score\nelif,0.17"), "{}", recommend(""));
    assert_eq!(recommend("--seed 5"), recommend("--seed 5"));
    let status = CommandOutput::of(
        &mut liverank("status --graph - --undirected --format csv"),
        b"a b\nb c\n",
    );
    assert_contains(&status.success(), "\n3,4,");
    assert_contains(
        &CommandOutput::of(&mut liverank("top --graph -"), b"a,b\nb,c\nc\n").failure(),
        "line 3",
    );
}

#[tokio::test]
async fn ids_stay_text_in_every_format() {
    let Serve { api, .. } = &Serve::start("").await;
    let id = "=HYPERLINK(\"x\",\u{202e}\"y\")";
    api.try_write(vec![Event::follow("a", id)]).await.unwrap();
    assert_eq!(
        api.run("following a --format csv").success(),
        "user\n\"'=HYPERLINK(\"\"x\"\",\u{202e}\"\"y\"\")\"\n"
    );
    assert_eq!(api.run("following a").success(), "user\n=HYPERLINK(\"x\",\\u{202e}\"y\")\n");
    assert_eq!(api.run("following a --format json").json()["users"], json!([id]));
}

#[test]
fn a_server_that_is_down_gets_one_line_that_says_what_to_do() {
    let address = free_address();
    for command in ["top", "follow a b", "status", "export", &format!("import {}", example())] {
        let outcome = run(&format!("{command} --server {address}"));
        assert_eq!(outcome.stdout, "");
        let message = outcome.failure();
        assert!(
            message.lines().count() == 1
                && message.contains(&address)
                && message.contains("liverank serve"),
            "{message}"
        );
    }
}

#[tokio::test]
async fn a_closed_pipe_is_no_error() {
    let Serve { api, .. } = &Serve::start("").await;
    Graph::power_law(10_000, 50_000).load(api).await;
    for arguments in
        ["export", "export --format json", "top --limit 10000", "top --limit 10000 --format json"]
    {
        let mut command = liverank(&format!("{arguments} --server {}", api.address));
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 4]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{arguments}: {output:?}");
    }
}

#[tokio::test]
async fn the_environment_stands_in_for_flags() {
    let (folder, address) = (tempfile::tempdir().unwrap(), free_address());
    let mut serve = liverank("serve");
    serve
        .env("LIVERANK_LISTEN", &address)
        .env("LIVERANK_DATA_DIR", folder.path())
        .env("LIVERANK_WALKS", "7");
    let mut server = Process::spawn(serve, &address);
    server.ready().await;
    let status =
        CommandOutput::of(liverank("status --format json").env("LIVERANK_SERVER", &address), b"")
            .json();
    assert_eq!(status["settings"]["walks"], 7);
    assert!(folder.path().join("log.redb").exists());
}

#[test]
fn help_has_examples_and_shells_have_completions() {
    assert_contains(&run("recommend --help").success(), "liverank recommend ada");
    for shell in ["bash", "zsh", "fish"] {
        assert_contains(&run(&format!("completions {shell}")).success(), "fill-from-top");
    }
}
