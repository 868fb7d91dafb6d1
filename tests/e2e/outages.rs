//! What a cluster still does while NATS or a store is out of reach.

use std::time::Duration;

use liverank_rpc::v1::*;
use tonic::Request;

use crate::harness::*;

const TWO: Layout = Layout(2, 1);

/// Two Social Store shards, of which the first has missed the second write. NATS is down.
async fn cluster_without_nats() -> Option<(Cluster, Api)> {
    let mut cluster = Cluster::new(1, true)?;
    cluster.start_nats("");
    cluster.start_social(TWO, "");
    cluster.start_pagerank(Layout(1, 1), TWO, "");
    cluster.start_query("query-a", TWO, Layout(1, 1));
    let api = cluster.ready("query-a").await;
    api.write("+a>b +b>c +1>2 +2>3 +3>4 +4>1").await;
    api.status().await;
    cluster.network.clone().unwrap().cut_between("social-0/2-a", "nats-0");
    api.write("+5>6 +6>7 +7>8 +8>5").await;
    let is_ahead = async || (api.replica_status().await.replicas[1].position == 2).then_some(());
    eventually("the other shard is ahead", is_ahead).await;
    cluster.get("nats-0").kill();
    Some((cluster, api))
}

async fn restored_edges(file: &str) -> Edges {
    let Serve { api, .. } = &Serve::start("").await;
    api.run(&format!("restore {file}")).success();
    api.edges().await
}

#[tokio::test(flavor = "multi_thread")]
async fn without_nats_a_restarted_store_serves_its_snapshot_and_a_backup_works() {
    let Some((mut cluster, api)) = cluster_without_nats().await else { return };
    let (file, first_write) =
        (cluster.folder_of("backup").display().to_string(), edges("a>b b>c 1>2 2>3 3>4 4>1"));
    assert_contains(&api.run(&format!("backup {file}")).success(), "at position 1 ");

    let snapshot = cluster.folder_of("social-0/2-a").join("snapshot");
    eventually("it has saved what it holds", async || snapshot.exists().then_some(())).await;
    cluster.get("social-0/2-a").restart();
    cluster.get("pagerank-0/1-a").restart();
    cluster.ready("query-a").await;
    let request = GetUserRequest { user: "b".into(), min_position: 1 };
    assert_eq!(api.graph().get_user(request).await.unwrap().get_ref().followers, 1);
    let output = api.run("recommend a");
    assert_contains(&output.stderr, "may lack the latest writes");
    assert_contains(&output.success(), "\nc ");
    api.run(&format!("backup {file}")).success();
    assert_eq!(restored_edges(&file).await, first_write);

    cluster.network.clone().unwrap().heal();
    cluster.get("nats-0").restart();
    api.write("+c>d").await;
    assert_eq!(api.size().await.1, 11);
}

#[tokio::test(flavor = "multi_thread")]
async fn shards_without_a_common_position_are_backed_up_from_their_folders() {
    let Some((mut cluster, api)) = cluster_without_nats().await else { return };
    let (file, names) =
        (cluster.folder_of("backup").display().to_string(), cluster.names("social"));
    for name in &names {
        cluster.get(name).stop().await;
        cluster.get(name).restart();
        cluster.get(name).ready().await;
    }
    assert_contains(&api.run(&format!("backup {file}")).failure(), "backup --data-dir");

    cluster.stop("social");
    let flags =
        names.iter().map(|name| format!(" --data-dir {}", cluster.folder_of(name).display()));
    let output = run(&format!("backup {file}{}", flags.collect::<String>()));
    assert_contains(&output.stderr, "different positions, up to 2");
    assert_contains(&output.success(), "at position 1 ");
    let (restored, first_write) = (restored_edges(&file).await, edges("a>b b>c 1>2 2>3 3>4 4>1"));
    assert!(restored.is_superset(&first_write), "{restored:?}");
    assert!((&restored - &first_write).is_subset(&edges("5>6 6>7 7>8 8>5")), "{restored:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn callers_leave_a_pagerank_replica_that_has_lost_its_feed() {
    let (Some(mut cluster), one) = (Cluster::new(1, true), Layout(1, 1)) else { return };
    cluster.start_nats("");
    cluster.start_social(one, "");
    cluster.start_pagerank(Layout(1, 2), one, "");
    cluster.start_query("query-a", one, Layout(1, 2));
    cluster.ready("query-a").await;
    // Now that every replica is ready, a new query service prefers the first.
    cluster.get("query-a").restart();
    let (api, network) = (cluster.ready("query-a").await, cluster.network.clone().unwrap());
    let ranked_users = async || {
        api.ranks().list_top(ListTopRequest::default()).await.unwrap().get_ref().scores.len()
    };

    network.cut_between("pagerank-0/1-a", "social-0/1-a");
    api.write("+a>b").await;
    eventually("the current replica answers", async || (ranked_users().await == 2).then_some(()))
        .await;
    let lost = cluster.get("pagerank-0/1-a").api();
    assert!(!lost.is_serving().await);
    assert_contains(&api.replica_status().await.replicas[1].fault, "cut off");

    cluster.stop("pagerank-0/1-b");
    assert_eq!(ranked_users().await, 0);
    network.heal();
    cluster.ready("query-a").await;
    assert_eq!(api.top(Measure::Pagerank, 10).await.len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_with_short_deadlines_go_on_while_a_shard_is_down() {
    for signal in ["KILL", "STOP"] {
        let Some((mut cluster, api)) = Cluster::start(TWO, "", "").await else { return };
        cluster.get("social-1/2-a").signal(signal);
        // These fill the backlog three times over.
        for follower in 0..50 {
            let events: Vec<_> =
                (0..2000).map(|i| follow(edge(follower, i))).chain(events("-7")).collect();
            let write = async || {
                let mut request = Request::new(WriteRequest { events: events.clone() });
                request.set_timeout(Duration::from_millis(400));
                api.graph().write(request).await.ok()
            };
            eventually("a write succeeds", write).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removal_scans_a_shard_only_while_the_lists_cannot_be_had() {
    let Some((mut cluster, api)) = Cluster::start(TWO, "", "").await else { return };
    let address = free_address();
    cluster.get("social-0/2-a").restart_with_env([("LIVERANK_METRICS_LISTEN", &address)]);
    let scans = || metric(&scrape(&address), "liverank_removal_scans_total");
    cluster.ready("query-a").await;
    let graph = Graph::power_law(500, 5000);
    graph.load(&api).await;
    // A new query service has never seen a store that was down.
    cluster.get("query-a").restart();
    let api = cluster.ready("query-a").await;
    let removals = |users: std::ops::Range<u64>| {
        events(&users.map(|user| format!("+{}>{user} -{user} ", user + 100)).collect::<String>())
    };
    api.try_write(removals(0..50)).await.unwrap();
    api.status().await;
    assert!(scans().is_nan());

    cluster.get("social-1/2-a").kill();
    api.try_write(removals(50..100)).await.unwrap();
    cluster.get("social-1/2-a").restart();
    cluster.ready("query-a").await;
    let kept = graph.edges.iter().filter(|edge| edge.follower.0 >= 100 && edge.followee.0 >= 100);
    let mut model = Edges::new();
    apply(&mut model, &kept.copied().map(follow).collect::<Vec<_>>());
    assert!(api.edges().await == model);
    let entries = api.replica_status().await.replicas[..2].iter().map(|shard| shard.entries).sum();
    assert_eq!((scans(), 2 * model.len() as u64), (1.0, entries));
}
