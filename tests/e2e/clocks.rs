//! A server whose clock is a year ahead.

use std::{fs, time::Duration};

use crate::harness::*;

/// Repeats a follow that is older than its unfollow, until the unfollow's time has been forgotten.
/// Each repeat renews what is remembered, so they are further apart than the time window.
async fn assert_times_expire(api: &Api) {
    api.write("-x>y@20").await;
    let is_forgotten = async || {
        tokio::time::sleep(Duration::from_millis(1200)).await;
        api.write("+x>y@10").await;
        api.edges().await.is_superset(&edges("x>y")).then_some(())
    };
    eventually("the time is forgotten", is_forgotten).await;
}

#[tokio::test]
async fn one_skewed_query_service_neither_expires_times_nor_stops_the_clock() {
    let (Some(skew), one) = (clock_a_year_ahead(), Layout(1, 1)) else { return };
    let Some((mut cluster, api)) = Cluster::start(one, "", "").await else { return };
    cluster.start_query("query-b", one, one);
    cluster.get("query-b").restart_with_env(skew);
    api.write("-a>b@20").await;
    cluster.ready("query-b").await.write("+c>d").await;
    api.write("+a>b@10").await;
    assert_eq!(api.edges().await, edges("c>d"));
    cluster.get("query-b").wait_for_log("differ by 315").await;

    cluster.start_query_with("query-a", one, one, "--time-window 1s");
    assert_times_expire(&cluster.ready("query-a").await).await;
}

#[tokio::test]
async fn a_log_whose_clock_was_set_too_far_runs_on_from_there() {
    let (Some(skew), folder) = (clock_a_year_ahead(), tempfile::tempdir().unwrap()) else { return };
    let mut skewed = serve_in(folder.path(), "");
    skewed.envs(skew);
    Process::listen(serve_in(folder.path(), "")).ready().await.write("+a>b").await;
    let mut skewed = Process::listen(skewed);
    skewed.wait_for_log("the last write was 365 days ago").await;
    skewed.ready().await.write("+a>c").await;
    drop(skewed);
    let mut server = Process::listen(serve_in(folder.path(), "--time-window 1s"));
    assert_times_expire(&server.ready().await).await;
}

#[tokio::test]
async fn a_jump_of_the_clock_under_a_running_server_expires_no_time() {
    let (Some(skew), folder) = (clock_a_year_ahead(), tempfile::tempdir().unwrap()) else { return };
    let (offset, mut command) = (folder.path().join("offset"), serve_in(folder.path(), ""));
    fs::write(&offset, "+0").unwrap();
    command
        .envs(skew)
        .env_remove("FAKETIME")
        .env("FAKETIME_TIMESTAMP_FILE", &offset)
        .env("FAKETIME_CACHE_DURATION", "1");
    let mut server = Process::listen(command);
    let api = server.ready().await;
    api.write("-a>b@20").await;
    fs::write(&offset, "+365d").unwrap();
    server.wait_for_log("differ by 315").await;
    api.write("+a>b@10").await;
    assert_eq!(api.edges().await, Edges::new());
}
