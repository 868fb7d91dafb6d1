//! Starting a cluster, losing parts of it, and changing its shape.

use std::{collections::BTreeSet, process::Command, time::Duration};

use liverank_rpc::{
    internal::{CountListsRequest, social_store_service_client::SocialStoreServiceClient},
    v1::{
        CheckFollowsRequest, Edge, ExportContent, GetUserRequest, ListTopRequest, Measure, Score,
    },
};
use tonic::Code;

use crate::harness::*;

#[tokio::test]
async fn roles_start_in_any_order_and_are_healthy_only_when_ready() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    let two = Layout(2, 1);
    cluster.start_query("query-a", two, two);
    cluster.start_pagerank(two, two, "");
    cluster.start_social(two, "");
    for name in cluster.names("") {
        let role = cluster.get(&name);
        role.wait_for_log("waiting for").await;
        assert_eq!(role.api().health().await.unwrap().as_str_name(), "NOT_SERVING");
        assert_contains(&role.api().run("health").failure(), "not ready");
    }
    cluster.start_nats("");
    let api = cluster.ready("query-a").await;
    api.write("+a>b +b>c").await;
    assert_eq!(recommended_users(&api.recommend(request_for("a")).await), ["c"]);
    assert_eq!(api.run("health").success(), "ready\n");
}

#[tokio::test]
async fn what_does_not_agree_is_refused_by_name() {
    let two = Layout(2, 1);
    let Some((mut cluster, api)) = Cluster::start(two, "--snapshot-events 1", "").await else {
        return;
    };
    api.write("+a>b").await;
    let [s0, s1, p0, p1] = ["social-0/2-a", "social-1/2-a", "pagerank-0/2-a", "pagerank-1/2-a"]
        .map(|name| cluster.address(name));
    let (nats, folder) = (cluster.nats_urls("test"), cluster.folder_of("social-0/2-a"));
    let stores = format!(
        "--social-store {s0} --social-store {s1} --pagerank-store {p0} --pagerank-store {p1}"
    );
    let refusal =
        async |arguments: String| Process::listen(liverank(&arguments)).wait_for_failure().await;
    for (arguments, cause) in [
        (format!("pagerank-store --social-store {s0}"), "the shard count differs"),
        (
            format!("pagerank-store --social-store {s1} --social-store {s0}"),
            "the shard order differs",
        ),
        (format!("pagerank-store --social-store {p0}"), "another role"),
        (
            format!("query --nats {nats} {}", stores.rsplit_once(" --").unwrap().0),
            "the shard count differs",
        ),
        (format!("query --nats {nats} --nats-stream other {stores}"), "the data set differs"),
    ] {
        assert_contains(&refusal(arguments).await, cause);
    }

    cluster.start_one_pagerank("pagerank-1/2-a", two, "--reset-probability 0.3");
    cluster.ready("query-a").await;
    assert_fails(
        api.ranks().list_top(ListTopRequest::default()).await,
        Code::FailedPrecondition,
        "reset probability",
    );
    assert_contains(&refusal(format!("query --nats {nats} {stores}")).await, "reset probability");

    eventually("there is a snapshot", async || folder.join("snapshot").exists().then_some(()))
        .await;
    cluster.stop("social-0");
    let social = format!("social-store --nats {nats} --data-dir {}", folder.display());
    assert_contains(&refusal(format!("{social} --shard 0/3")).await, "it holds shard 0/2");
    assert_contains(
        &refusal(format!("{social} --shard 0/2 --nats-stream other")).await,
        "the data set differs",
    );

    let jetstream = cluster.jetstream().await;
    jetstream.create_stream("foreign").await.unwrap();
    assert_contains(
        &refusal(format!("{social} --shard 0/2 --nats-stream foreign")).await,
        "no liverank log",
    );
    jetstream.delete_stream("liverank").await.unwrap();
    cluster.start_query("query-b", two, two);
    assert_contains(
        &cluster.get("social-1/2-a").wait_for_failure().await,
        "the stream was replaced",
    );
    assert_fails(
        api.try_write(events("+a>c")).await,
        Code::FailedPrecondition,
        "the stream was replaced",
    );
}

#[tokio::test]
async fn callers_fail_over_and_a_lost_shard_stops_only_the_reads_that_need_it() {
    let Some((mut cluster, api)) = Cluster::start(Layout(2, 2), "", "").await else { return };
    let graph = Graph::power_law(300, 3000);
    graph.load(&api).await;
    cluster.get("social-1/2-a").kill();
    cluster.get("pagerank-0/2-a").signal("STOP");
    api.write("+a>0").await;
    assert_eq!(recommended_users(&api.recommend(request_for("a")).await).len(), 10);
    let table = api.run("status").success();
    assert_eq!(table.lines().filter(|line| line.contains("-store ")).count(), 8, "{table}");
    let shows_both_faults = async || {
        let faults = api
            .replica_status()
            .await
            .replicas
            .into_iter()
            .map(|replica| !replica.fault.is_empty());
        faults.eq([false, false, true, false, true, false, false, false]).then_some(())
    };
    eventually("status names the two", shows_both_faults).await;

    cluster.stop("pagerank-0");
    assert_fails(
        api.ranks().list_top(ListTopRequest::default()).await,
        Code::Unavailable,
        "pagerank-store shard 0/2",
    );
    assert_contains(&api.run("status").failure(), "pagerank-store shard 0/2");
    cluster.start_pagerank(Layout(2, 2), Layout(2, 2), "");
    cluster.get("pagerank-0/2-a").ready().await;
    cluster.get("pagerank-1/2-a").ready().await;
    cluster.stop("social-1");
    let mut codes = BTreeSet::new();
    for user in 0..10 {
        let outcome =
            api.graph().get_user(GetUserRequest { user: user.to_string(), min_position: 0 }).await;
        codes.insert(outcome.err().map(|status| {
            (status.code() as i32, status.message().contains("social-store shard 1/2"))
        }));
    }
    assert_eq!(codes, [None, Some((Code::Unavailable as i32, true))].into());
    assert_fails(
        api.ranks().recommend(request_for("0")).await,
        Code::Unavailable,
        "social-store shard 1/2",
    );

    // More events than the backlog at which writers are throttled.
    api.stream((0..300_000).map(|i| follow(edge(1000 + i % 1000, 2000 + i / 1000)))).await;
    cluster.start_social(Layout(2, 2), "");
    cluster.ready("query-a").await;
    eventually("the walks have caught up", async || api.run("top").status.success().then_some(()))
        .await;
    assert_eq!(api.size().await.1, graph.edges.len() as u64 + 300_001);
}

#[tokio::test]
async fn callers_leave_a_replica_that_is_cut_off_from_the_log_or_comes_back_as_another_shard() {
    let (Some(mut cluster), one) = (Cluster::new(1, true), Layout(1, 1)) else { return };
    cluster.start_nats("");
    cluster.start_social(Layout(1, 2), "");
    cluster.start_pagerank(one, Layout(1, 2), "");
    cluster.start_query("query-a", Layout(1, 2), one);
    let api = cluster.ready("query-a").await;
    let follows = async |followee: &str| {
        let request =
            CheckFollowsRequest { edges: vec![Edge::new("a", followee)], min_position: 0 };
        api.graph()
            .check_follows(request)
            .await
            .is_ok_and(|response| response.get_ref().follows[0])
            .then_some(())
    };
    let network = cluster.network.clone().unwrap();
    network.cut_between("social-0/1-a", "nats-0");
    api.write("+a>b").await;
    eventually("a fresher replica answers", async || follows("b").await).await;
    network.heal();

    cluster.stop("social-0/1-b");
    let (address, folder) = (cluster.address("social-0/1-b"), cluster.folder_of("other"));
    let other = format!(
        "social-store --shard 1/2 --nats {} --data-dir {} --listen {address}",
        cluster.nats_urls("test"),
        folder.display()
    );
    let mut other = Process::spawn(liverank(&other), &address);
    other.ready().await;
    api.write("+a>c").await;
    eventually("the right replica answers", async || follows("c").await).await;
    assert_contains(&api.replica_status().await.replicas[1].fault, "the shard count differs");
}

#[tokio::test(flavor = "multi_thread")]
async fn both_stores_change_their_shard_counts_while_writes_go_on() {
    let frequent_snapshots = "--snapshot-interval 300ms";
    let Some((mut cluster, mut api)) = Cluster::start(Layout(2, 1), frequent_snapshots, "").await
    else {
        return;
    };
    let graph = Graph::power_law(5000, 60_000);
    let mut parts = graph.edges.chunks(graph.edges.len().div_ceil(3)).map(<[_]>::to_vec);
    api.stream(parts.next().unwrap().into_iter().map(follow)).await;
    let mut old = ["0/2", "1/2"].map(String::from).to_vec();
    for (query, social, pagerank) in
        [("query-b", Layout(3, 1), Layout(4, 1)), ("query-c", Layout(1, 1), Layout(1, 1))]
    {
        cluster.wait_until_trimmed_past(api.log_end().await).await;
        let (writer, part) = (api.clone(), parts.next().unwrap());
        let writing = tokio::spawn(async move {
            for edges in part.chunks(100) {
                writer
                    .try_write(
                        edges
                            .iter()
                            .copied()
                            .map(follow)
                            .chain([unfollow(edges[0]), follow(edges[0])])
                            .collect(),
                    )
                    .await
                    .unwrap();
            }
        });
        cluster.start_social(social, frequent_snapshots);
        cluster.start_pagerank(pagerank, social, "");
        cluster.start_query(query, social, pagerank);
        api = cluster.ready(query).await;
        writing.await.unwrap();
        for shard in std::mem::replace(
            &mut old,
            ["0/3", "1/3", "2/3", "0/4", "1/4", "2/4", "3/4"].map(String::from).into(),
        ) {
            ["social", "pagerank"]
                .iter()
                .for_each(|store| cluster.stop(&format!("{store}-{shard}")));
        }
    }
    assert_contains(&cluster.get("social-0/1-a").log(), "loading a snapshot from NATS");
    let mut model = Edges::new();
    apply(&mut model, &graph.edges.iter().copied().map(follow).collect::<Vec<_>>());
    assert!(api.edges().await == model);
    assert_eq!(api.replica_status().await.replicas[0].entries, 2 * model.len() as u64);
    let ratio = api.l1_error(Measure::Pagerank, &graph.exact(Measure::Pagerank)).await
        / graph.fresh_l1_error(Measure::Pagerank);
    assert!((0.9..1.1).contains(&ratio), "{ratio}");
}

/// The shard is held back by more than one batch, so that it reroutes walks through the hub while
/// the Social Store already has the hub's new edge. Samples of that newer list would give the new
/// edge three quarters of them.
#[tokio::test]
async fn a_shard_held_far_behind_gives_new_edges_no_extra_weight() {
    let Some((mut cluster, api)) =
        Cluster::start(Layout(1, 1), "", "--walks 2 --salsa-walks 0").await
    else {
        return;
    };
    api.write("+0>old").await;
    api.status().await;
    let fans = || (1..=110_000).map(|fan| follow(edge(fan, 0)));
    cluster.get("pagerank-0/1-a").signal("STOP");
    api.stream(fans().chain(events("+0>new"))).await;
    let social = cluster.get("social-0/1-a").api();
    let count = CountListsRequest { min_position: 112, with_memory: false };
    eventually("the Social Store is ahead", async || {
        SocialStoreServiceClient::new(social.link.clone()).count_lists(count).await.ok()
    })
    .await;
    let behind = cluster.get("pagerank-0/1-a");
    behind.signal("CONT");
    let scores = api.scores(Measure::Pagerank, &["old".to_owned(), "new".to_owned()]).await;
    assert_eq!(behind.log().matches("grew the walks").count(), 1);
    // 140,000 walks get this far, so the share's standard deviation is 0.0013.
    let share = scores["new"] / (scores["new"] + scores["old"]);
    assert!((share - 0.5).abs() < 0.007, "{share}");

    // Once its position has left the window, the shard grows its walks again.
    behind.signal("STOP");
    tokio::time::sleep(Duration::from_secs(5)).await;
    api.stream(
        (1..=110_000)
            .map(|fan| unfollow(edge(fan, 0)))
            .chain(fans())
            .chain((0..99_000).map(|i| follow(edge(i, 7)))),
    )
    .await;
    eventually("the Social Store has moved on", async || {
        (api.replica_status().await.replicas[0].lag == 0).then_some(())
    })
    .await;
    behind.signal("CONT");
    behind.wait_for_log("growing the walks again").await;
    eventually("it is back", async || api.run("top").status.success().then_some(())).await;
    assert_eq!(api.top(Measure::Pagerank, 1).await[0].user, "7");
}

/// Most users have only the visits with which their own walks start, and so tie with each other.
#[tokio::test]
async fn the_top_of_several_shards_is_exact_and_takes_one_round_on_a_flat_graph() {
    let Some((mut cluster, api)) = Cluster::start(Layout(4, 1), "", "").await else { return };
    let address = free_address();
    cluster.get("pagerank-0/4-a").restart_with_env([("LIVERANK_METRICS_LISTEN", &address)]);
    cluster.ready("query-a").await;
    api.stream((10..5000).map(|user| follow(edge(user, user % 10)))).await;
    let assert_exact = async |measure| {
        let exported = api.export(ExportContent::Scores, measure).await;
        let mut all: Vec<_> = exported.into_iter().flat_map(|response| response.scores).collect();
        let key = |score: &Score| score.user.parse::<u64>().unwrap();
        all.sort_by(|a, b| b.score.total_cmp(&a.score).then(key(a).cmp(&key(b))));
        assert_eq!(api.top(measure, 50).await, all[..50]);
    };
    assert_exact(Measure::Pagerank).await;
    let series = "liverank_rpc_seconds_count{method=\"ListVisited\",code=\"Ok\"}";
    let rounds = async || Some(metric(&scrape(&address), series)).filter(|count| !count.is_nan());
    assert_eq!(eventually("the call is counted", rounds).await, 1.0);

    api.stream((0..5000).map(|user| follow(edge(user, (user + 1) % 5000)))).await;
    for measure in MEASURES {
        assert_exact(measure).await;
    }
}

#[tokio::test]
async fn the_script_starts_the_cluster_as_plain_processes() {
    let Some(nats) = find_tool("nats-server") else { return };
    let (folder, address) = (tempfile::tempdir().unwrap(), free_address());
    let mut command = Command::new(repository_root().join("deploy/cluster.sh"));
    command.arg(folder.path()).env("LIVERANK", BINARY).env("NATS_SERVER", nats);
    command
        .env("LIVERANK_PORT", address.rsplit(':').next().unwrap())
        .env("LIVERANK_INNER_PORTS", free_ports(10).to_string());
    let mut script = Process::spawn(command, &address).ended_by_sigterm();
    let api = script.ready().await;
    api.write("+a>b +b>c").await;
    assert_eq!((api.size().await, api.replica_status().await.replicas.len()), ((3, 2), 4));
    script.signal("TERM");
    assert!(script.wait_for_exit().await.success() && api.health().await.is_err());
}
