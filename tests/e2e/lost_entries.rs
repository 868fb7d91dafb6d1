//! NATS is put back to an earlier copy of its folder, and grows again past its old end.

use std::{collections::BTreeSet, fs, process::Command};

use liverank_rpc::v1::Measure;

use crate::harness::*;

const SOCIAL: &str = "social-0/1-a";

/// A cluster whose NATS folder has been copied between its two writes.
async fn cluster_with_a_copy(social_flags: &str) -> Option<(Cluster, Api)> {
    let (mut cluster, api) = Cluster::start(Layout(1, 1), social_flags, "").await?;
    api.write("+a>b").await;
    cluster.get("nats-0").kill();
    let folders = ["nats-0", "copy"].map(|name| cluster.folder_of(name));
    assert!(Command::new("cp").arg("-r").args(folders).status().unwrap().success());
    cluster.get("nats-0").restart();
    assert_eq!(api.write("+a>c").await, 2);
    api.status().await;
    Some((cluster, api))
}

async fn go_back_to_the_copy(cluster: &mut Cluster, api: &Api) {
    let [store, copy] = ["nats-0", "copy"].map(|name| cluster.folder_of(name));
    cluster.get("nats-0").kill();
    fs::remove_dir_all(&store).and_then(|()| fs::rename(&copy, &store)).unwrap();
    cluster.get("nats-0").restart();
    assert_eq!(api.write("+a>d").await, 2);
}

async fn cluster_whose_store_stopped_after_a_snapshot() -> Option<(Cluster, Api)> {
    let (mut cluster, api) = cluster_with_a_copy("").await?;
    cluster.start_social(Layout(1, 1), "--snapshot-interval 100ms");
    cluster.wait_until_trimmed_past(2).await;
    cluster.get(SOCIAL).kill();
    go_back_to_the_copy(&mut cluster, &api).await;
    Some((cluster, api))
}

#[tokio::test]
async fn a_running_store_stops_and_saves_the_lost_entries() {
    let Some((mut cluster, api)) = cluster_with_a_copy("").await else { return };
    go_back_to_the_copy(&mut cluster, &api).await;
    assert_contains(&cluster.get(SOCIAL).wait_for_failure().await, "NATS has lost entries");
    let [file, folder] =
        ["backup", SOCIAL].map(|name| cluster.folder_of(name).display().to_string());
    assert_contains(
        &run(&format!("backup {file} --data-dir {folder}")).success(),
        "2 events at position 2",
    );
}

#[tokio::test]
async fn a_store_that_starts_from_its_snapshot_stops() {
    let Some((mut cluster, api)) = cluster_whose_store_stopped_after_a_snapshot().await else {
        return;
    };
    api.write("+a>e").await;
    cluster.get(SOCIAL).restart();
    assert_contains(&cluster.get(SOCIAL).wait_for_failure().await, "NATS has lost entries");
}

#[tokio::test]
async fn it_stops_even_if_another_replica_has_trimmed_the_entry_that_differs() {
    let Some((mut cluster, _)) = cluster_whose_store_stopped_after_a_snapshot().await else {
        return;
    };
    let _other = cluster.lone_social_store("", "--snapshot-interval 100ms");
    cluster.wait_until_trimmed_past(2).await;
    cluster.get(SOCIAL).restart();
    assert_contains(&cluster.get(SOCIAL).wait_for_failure().await, "of another history");
}

#[tokio::test]
async fn the_walks_are_grown_again_once_the_store_is_rebuilt_on_the_new_history() {
    let Some((mut cluster, api)) = cluster_with_a_copy("").await else { return };
    cluster.get(SOCIAL).kill();
    go_back_to_the_copy(&mut cluster, &api).await;
    api.write("+b>a").await;
    fs::remove_dir_all(cluster.folder_of(SOCIAL)).unwrap();
    cluster.get(SOCIAL).restart();
    cluster.get("pagerank-0/1-a").wait_for_log("another entry at 2").await;
    cluster.ready("query-a").await;
    let top = api.top(Measure::Pagerank, 10).await.into_iter().map(|score| score.user);
    assert_eq!(BTreeSet::from_iter(top), ["a", "b", "d"].map(String::from).into());
}
