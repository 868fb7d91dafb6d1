//! A NATS that is full, or that is set up so that it can never work.

use std::{process::Command, time::Duration};

use async_nats::jetstream::stream::Config;
use liverank_rpc::v1::Event;
use tonic::Code;

use crate::harness::*;

const BUCKET_STREAM: &str = "OBJ_liverank-snapshots";

#[tokio::test]
async fn a_refusal_that_no_retry_can_mend_ends_a_role_and_is_named() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    let mut too_many = cluster.lone_social_store("all:x@", "--log-replicas 3");
    too_many.wait_for_log("waiting for").await;
    cluster.start_nats(
        r#"authorization { users: [{user: all, password: x}, 
            {user: few, password: x, permissions: {publish: "other"}},
            {user: most, password: x, permissions: {publish: {deny: "$JS.API.CONSUMER.CREATE.>"}}}] }"#,
    );
    assert_contains(&too_many.wait_for_failure().await, "replicas > 1 not supported");
    for login in ["few:x@", "most:x@"] {
        let denied = cluster.lone_social_store(login, "").wait_for_failure().await;
        assert_contains(&denied, "NATS refuses: Permissions Violation");
    }

    cluster.stop("nats");
    let (address, mut plain) =
        (cluster.address("nats-0"), Command::new(find_tool("nats-server").unwrap()));
    plain.args(["--addr", "127.0.0.1", "--port", address.rsplit(':').next().unwrap()]);
    let _without_jetstream = Process::spawn(plain, &address);
    assert_contains(&cluster.lone_social_store("", "").wait_for_failure().await, "JetStream");
}

#[tokio::test]
async fn a_write_that_the_stream_can_never_take_is_not_retried() {
    let Some((mut cluster, api)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    cluster.change_stream("liverank", |config| config.max_message_size = 10).await;
    assert_fails(api.try_write(events("+a>b")).await, Code::FailedPrecondition, "exceeds maximum");
}

#[tokio::test]
async fn the_bucket_of_snapshots_must_be_as_safe_as_the_log() {
    let Some(mut cluster) = Cluster::new(3, false) else { return };
    cluster.start_nats("");
    cluster.start_social(Layout(1, 1), "");
    cluster.ready("social-0/1-a").await;
    cluster.change_stream(BUCKET_STREAM, |config| config.num_replicas = 1).await;
    cluster.get("social-0/1-a").restart();
    cluster.ready("social-0/1-a").await;
    assert_eq!(cluster.stream_info(BUCKET_STREAM).await.config.num_replicas, 3);

    let expire = |config: &mut Config| config.max_age = Duration::from_secs(3600);
    cluster.change_stream(BUCKET_STREAM, expire).await;
    cluster.get("social-0/1-a").restart();
    let log = cluster.get("social-0/1-a").wait_for_failure().await;
    assert_contains(&log, "bucket liverank-snapshots: it could drop");
}

/// About 100 kB of events that create 500 users.
fn large_request(n: usize) -> Vec<Event> {
    (0..500).map(|i| Event::follow(format!("{n:x>200}-{i}"), "0")).collect()
}

#[tokio::test]
async fn a_full_nats_keeps_its_leader_and_refuses_writes_until_it_has_room() {
    for servers in [1, 3] {
        let (Some(mut cluster), one) = (Cluster::new(servers, false), Layout(1, 1)) else { return };
        cluster.start_nats("jetstream { max_file_store: 4MB }");
        cluster.start_social(one, "");
        cluster.start_pagerank(one, one, "--walks 1 --salsa-walks 0");
        cluster.start_query("query-a", one, one);
        let api = cluster.ready("query-a").await;
        let mut stored = 0;
        let refusal = loop {
            match api.try_write(large_request(stored)).await {
                Ok(_) => stored += 1,
                refusal => break refusal,
            }
            assert!(stored < 100, "NATS has taken more than it may");
        };
        assert_fails(refusal, Code::ResourceExhausted, "NATS has no room");
        // These share one append, which is an atomic batch.
        let (_, outcome) = api.try_stream((100..200).map(large_request)).await;
        assert_fails(outcome, Code::ResourceExhausted, "NATS has no room");
        let edges = api.size().await.1 as usize;
        assert!(stored > 0 && edges.is_multiple_of(500) && edges >= 500 * stored, "{edges}");

        cluster.stop("nats");
        cluster.start_nats("");
        cluster.start_query_with("query-a", one, one, "--nats-max-bytes 50MiB");
        let api = cluster.ready("query-a").await;
        api.try_write(large_request(200)).await.unwrap();
        assert_eq!(api.size().await.1 as usize, edges + 500);
        assert_eq!(cluster.stream_info(BUCKET_STREAM).await.config.max_bytes, 50 << 20);
    }
}

#[tokio::test]
async fn a_log_that_fills_up_is_trimmed_early_and_a_limit_never_cuts_into_it() {
    let flags = "--nats-max-bytes 4MiB";
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    let one = Layout(1, 1);
    cluster.start_nats("");
    cluster.start_query_with("query-a", one, one, flags);
    let api = cluster.get("query-a").api();
    eventually("it writes", async || api.try_write(large_request(0)).await.ok()).await;
    for _ in 0..25 {
        api.try_write(large_request(0)).await.unwrap();
    }
    let mut lower = cluster.lone_social_store("", "--nats-max-bytes 2MiB");
    assert_contains(&lower.wait_for_failure().await, "allow at least twice that");
    assert_eq!(cluster.log_info().await.state.first_sequence, 1);

    cluster.start_social(one, flags);
    cluster.wait_until_trimmed_past(20).await;
}

#[tokio::test]
async fn a_removal_is_stored_even_if_its_lists_would_not_fit_the_log() {
    let flags = "--nats-max-bytes 8MiB --snapshot-interval 200ms";
    let Some((mut cluster, api)) =
        Cluster::start(Layout(2, 1), flags, "--walks 1 --salsa-walks 0").await
    else {
        return;
    };
    api.stream((0..20_000).map(|fan| Event::follow(format!("fan-{fan}"), "star"))).await;
    cluster.wait_until_trimmed_past(api.log_end().await).await;
    // The keys of the fans take about 140 kB.
    cluster.change_stream("liverank", |config| config.max_bytes = 100_000).await;
    api.status().await;
    api.write("-star").await;
    assert_eq!(api.size().await, (20_000, 0));
}
