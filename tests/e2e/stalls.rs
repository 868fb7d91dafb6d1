//! A part stalls or vanishes for a while. Its callers and their connections must outlast that.

use std::time::{Duration, Instant};

use futures::{StreamExt, future::join_all, stream};
use liverank_rpc::{
    internal::{CountListsRequest, social_store_service_client::SocialStoreServiceClient},
    store::Replicas,
    timeouts::SCORE_POSITION_TIMEOUT,
    transport::Dialer,
    v1::*,
};
use liverank_social_store::SocialShard;
use tokio::{
    net::{TcpSocket, TcpStream},
    time::{sleep, timeout},
};

use crate::harness::*;

/// Yields after each request, so that each travels in a frame of its own.
async fn trickle(api: &Api, follower: u64, count: u64) -> usize {
    let requests = stream::iter(0..count).then(move |followee| async move {
        tokio::task::yield_now().await;
        StreamWritesRequest { events: vec![follow(edge(follower, followee))] }
    });
    let responses = api.graph().stream_writes(requests).await.unwrap().into_inner();
    responses.map(Result::unwrap).count().await
}

#[tokio::test(flavor = "multi_thread")]
async fn write_streams_outlast_a_stall_of_nats_and_block_no_read_on_their_connection() {
    let Some((mut cluster, api)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    let min_position = api.write("+a>b").await;
    api.status().await;
    cluster.get("nats-0").signal("STOP");
    let large = |_| (0..2000).map(|i| Event::follow(format!("{i:x>256}"), "y")).collect();
    let read_meanwhile = async {
        sleep(Duration::from_secs(8)).await;
        let request = GetUserRequest { user: "a".into(), min_position };
        assert_eq!(api.graph().get_user(request).await.unwrap().get_ref().following, 1);
        assert!(api.is_serving().await);
        cluster.get("nats-0").signal("CONT");
    };
    let (stored, (_, outcome), ()) =
        tokio::join!(trickle(&api, 1, 5000), api.try_stream((0..12).map(large)), read_meanwhile);
    outcome.unwrap();
    assert_eq!((stored, api.size().await.1), (5000, 7001));
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_that_are_abandoned_during_a_stall_do_not_end_their_connection() {
    let Some((mut cluster, _)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    let store = cluster.get("social-0/1-a");
    let link = store.api().link;
    let count = async || {
        SocialStoreServiceClient::new(link.clone()).count_lists(CountListsRequest::default()).await
    };
    count().await.unwrap();
    store.signal("STOP");
    let outcomes = join_all((0..500).map(|_| timeout(Duration::from_secs(1), count()))).await;
    assert!(outcomes.iter().all(Result::is_err));
    let resume = async {
        sleep(Duration::from_millis(500)).await;
        store.signal("CONT");
    };
    tokio::join!(count(), resume).0.unwrap();
}

/// A port whose queue of connections is full drops every new attempt, as a dead host does.
#[tokio::test]
async fn calls_that_wait_for_a_dead_host_go_to_the_next_replica_together() {
    let Some((mut cluster, _)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let listener = socket.listen(1).unwrap();
    let (dead, mut queued) = (listener.local_addr().unwrap(), Vec::new());
    while let Ok(connection) = timeout(Duration::from_secs(1), TcpStream::connect(dead)).await {
        queued.push(connection.unwrap());
    }
    let addresses = format!("{dead},{}", cluster.address("social-0/1-a"));
    let replicas = Replicas::new(&addresses, &Dialer::default()).unwrap();
    // One after another, these would take five minutes.
    let deadline = Instant::now() + Duration::from_secs(30);
    let calls = (0..100).map(|_| replicas.count_lists(CountListsRequest::default(), deadline));
    futures::future::try_join_all(calls).await.unwrap();
}

/// The walks read one replica of the Social Store, which is paused, and the export the other.
#[tokio::test(flavor = "multi_thread")]
async fn an_export_keeps_its_position_however_long_the_walks_take_to_reach_it() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    cluster.start_nats("");
    cluster.start_social(Layout(1, 2), "");
    cluster.start_pagerank(Layout(1, 1), Layout(1, 1), "");
    cluster.start_query("query-b", Layout(1, 2), Layout(1, 1));
    let api = cluster.ready("query-b").await;
    cluster.get("social-0/1-a").signal("STOP");
    let position = api.write("+a>b").await;
    let request = ExportRequest {
        content: ExportContent::Scores.into(),
        min_position: position,
        ..Default::default()
    };
    let export = async { api.admin().export(request).await?.into_inner().message().await };
    let write_meanwhile = async {
        sleep(SCORE_POSITION_TIMEOUT - Duration::from_millis(500)).await;
        api.write("+b>c").await;
        sleep(Duration::from_secs(2)).await;
        cluster.get("social-0/1-a").signal("CONT");
    };
    let response = tokio::join!(export, write_meanwhile).0.unwrap().unwrap();
    assert_eq!((response.position, response.scores.len()), (position, 2));
}
