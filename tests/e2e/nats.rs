//! A NATS that is full, or that is set up so that it can never work.

use std::{process::Command, time::Duration};

use async_nats::jetstream::stream::Config;
use tonic::Code;

use crate::harness::*;

const BUCKET_STREAM: &str = "OBJ_liverank-snapshots";

#[tokio::test]
async fn a_refusal_that_no_retry_can_mend_ends_a_role_and_is_named() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    let mut too_many = cluster.lone_social_store("all:x@", "--log-replicas 3");
    too_many.wait_for_log("waiting for").await;
    cluster.start_nats(
        r#"authorization { users: [{user: all, password: x}, {user: few, password: x, permissions: {publish: "other"}}] }"#,
    );
    assert_contains(&too_many.wait_for_failure().await, "replicas > 1 not supported");
    let denied = cluster.lone_social_store("few:x@", "").wait_for_failure().await;
    assert_contains(&denied, "NATS refuses: Permissions Violation");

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
