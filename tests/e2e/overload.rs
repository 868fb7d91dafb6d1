//! Overload: which calls a server slows, refuses or abandons.

use std::{
    net::TcpStream,
    time::{Duration, Instant},
};

use futures::{
    StreamExt,
    future::{join_all, select_all},
    stream,
};
use liverank_rpc::{
    internal::{CountWalksRequest, pagerank_store_service_client::PagerankStoreServiceClient},
    v1::*,
};
use tonic::{Code, Request, Status, body::Body, codec::CompressionEncoding, codegen::http};
use tower::ServiceExt;

use crate::harness::*;

fn endless_writes(batch: u64) -> impl Iterator<Item = Vec<Event>> {
    let event = |n: u64| if (n / 50_000).is_multiple_of(2) { follow } else { unfollow }(edge(n % 50_000 % 997, n % 50_000 / 97));
    (0..).map(move |i| (i * batch..(i + 1) * batch).map(event).collect())
}

#[tokio::test(flavor = "multi_thread")]
async fn under_a_memory_cap_writers_are_slowed_and_excess_queries_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let mut capped = liverank_after_shell(
        "ulimit -d 300000",
        &format!("serve --max-queries 4 --data-dir {}", folder.path().display()),
    );
    // The allocator's reserve of address space would count towards the cap.
    capped.env("MIMALLOC_ARENA_RESERVE", "32MiB").env("TOKIO_WORKER_THREADS", "2");
    let mut server = Process::listen(capped);
    let api = server.ready().await;
    api.write("+1>2 +2>3").await;
    // An export of these is more than the connection buffers.
    api.stream((0..20_000).map(|i| Event::follow(format!("{i:x>256}"), "y".repeat(256)))).await;

    // These two never read a response.
    let requests =
        stream::iter(endless_writes(1).take(400_000)).map(|events| StreamWritesRequest { events });
    let _unread_writes = server.api().graph().stream_writes(requests).await.unwrap();
    let _unread_export = server.api().admin().export(ExportRequest::default()).await.unwrap();

    let writers = [(); 3].map(|()| server.api()).map(|api| {
        tokio::spawn(async move { api.try_stream(endless_writes(5000).take(300)).await })
    });
    let heavy = RecommendRequest { walk_length: 5_000_000, min_position: 1, ..request_for("1") };
    let (mut answered, mut refused) = (0, 0);
    while !writers.iter().all(|writer| writer.is_finished()) {
        for outcome in
            join_all((0..40).map(async |_| api.ranks().recommend(heavy.clone()).await)).await
        {
            let Err(status) = outcome else {
                answered += 1;
                continue;
            };
            let info = tonic_types::StatusExt::get_details_error_info(&status);
            let info = info.unwrap_or_else(|| panic!("{status:?}"));
            assert_eq!(
                (status.code(), &*info.reason, &*info.metadata["retryable"]),
                (Code::ResourceExhausted, "OVERLOADED", "true")
            );
            refused += 1;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    for writer in writers {
        let (positions, outcome) = writer.await.unwrap();
        assert!(positions.len() == 300 && outcome.is_ok(), "{outcome:?}");
    }
    assert!(answered > 0 && refused > 0, "{answered} and {refused}");
    assert_eq!(api.size().await.0, 20_001 + 997);
}

#[tokio::test]
async fn a_writer_is_held_to_the_speed_of_the_ranks() {
    let Serve { api, .. } = &Serve::start("--walks 100 --salsa-walks 0").await;
    let (_, outcome) = api.try_stream(endless_writes(1000).take(150)).await;
    outcome.unwrap();
    let status = api.replica_status().await;
    // The backlog of 32,768 events, and one append of 9 requests.
    assert!(status.log_position - status.applied_position <= 33 + 9, "{status:?}");
}

#[tokio::test]
async fn large_requests_that_pile_up_are_refused() {
    let Serve { api, .. } = &Serve::start("").await;
    let request = RecommendRequest {
        exclude: vec!["x".repeat(256); 40_000],
        min_position: 1,
        ..request_for("a")
    };
    let calls = (0..8).map(|_| Box::pin(async { api.ranks().recommend(request.clone()).await }));
    assert_fails(
        futures::future::select_all(calls).await.0,
        Code::ResourceExhausted,
        "bytes of requests",
    );

    let Serve { api, .. } = &Serve::start("").await;
    let gzipped = || api.ranks().send_compressed(CompressionEncoding::Gzip);
    let calls = (0..8).map(|_| Box::pin(async { gzipped().recommend(request.clone()).await }));
    assert_fails(select_all(calls).await.0, Code::ResourceExhausted, "decompressed requests");
}

/// A query that waits for a position holds the only query slot until it is abandoned.
#[tokio::test]
async fn a_query_stops_when_its_deadline_passes_or_its_client_leaves() {
    let Some((mut cluster, _)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    let [social, pagerank] = ["social-0/1-a", "pagerank-0/1-a"].map(|name| cluster.address(name));
    let stores = format!("--social-store {social} --pagerank-store {pagerank}");
    let mut query = Process::listen(liverank(&format!(
        "query --max-queries 1 --nats {} {stores}",
        cluster.nats_urls("test")
    )));
    let api = query.ready().await;
    api.write("+a>b +b>c").await;
    let never = RecommendRequest { min_position: 99, ..request_for("a") };
    let is_free = async || api.ranks().recommend(request_for("a")).await.is_ok();

    let mut ranks = api.ranks();
    let is_taken = eventually("its place is taken", async || (!is_free().await).then_some(()));
    let waiting = async {
        while ranks
            .recommend(never.clone())
            .await
            .is_err_and(|status| status.code() == Code::ResourceExhausted)
        {}
    };
    tokio::select! { () = waiting => panic!("it was answered"), () = is_taken => {} }
    let left = Instant::now();
    eventually("its place is free", async || is_free().await.then_some(())).await;
    assert!(left.elapsed() < Duration::from_secs(50), "it ran until the server's own limit");

    // The store's own error text shows that it got the deadline. It has 20 ms to come back, so
    // on a busy machine it may take some tries.
    let store_times_out = async || {
        let mut with_deadline = Request::new(never.clone());
        with_deadline.set_timeout(Duration::from_millis(600));
        let status = api.ranks().recommend(with_deadline).await.unwrap_err();
        status.message().contains("position 99 was not reached in time").then_some(status.code())
    };
    assert_eq!(
        eventually("the store gives up first", store_times_out).await,
        Code::DeadlineExceeded
    );
    eventually("its place is free", async || is_free().await.then_some(())).await;
}

#[tokio::test]
async fn a_client_that_reads_no_responses_is_refused_and_nobody_else() {
    let Serve { api, process, .. } = &Serve::start("--walks 1 --salsa-walks 0").await;
    api.stream((0..10_000).map(|i| Event::follow(format!("{i:x>256}"), "y"))).await;
    let top =
        ListTopRequest { limit: 10_000, min_position: api.log_end().await, ..Default::default() };
    // Each response has 2.7 MB, which is more than the client's window for one call.
    let (non_reader, mut unread) = (process.api(), Vec::new());
    let refusal = loop {
        let response = non_reader.call("/liverank.v1.RankService/ListTop", framed(&top)).await;
        match Status::from_header_map(response.headers()) {
            Some(status) => break status,
            None => unread.push(response),
        }
        assert!(unread.len() < 20, "the server keeps every response");
    };
    assert_fails(Err::<(), _>(refusal), Code::ResourceExhausted, "has not read");
    assert_eq!(api.top(Measure::Pagerank, 10_000).await.len(), 10_000);
    drop(unread);
    eventually("it is served again", async || non_reader.ranks().list_top(top.clone()).await.ok())
        .await;
}

#[tokio::test]
async fn a_request_that_stalls_on_its_way_ends_at_its_deadline() {
    let Serve { api, .. } = &Serve::start("").await;
    // The answer has 20 ms to come back, so on a busy machine it may take some tries.
    let stall = async || {
        let start = stream::iter([Ok::<_, Status>(vec![0, 0, 0, 0, 9])]).chain(stream::pending());
        let request = http::Request::post("/liverank.v1.GraphService/Write")
            .header("grpc-timeout", "300m")
            .body(Body::new(axum::body::Body::from_stream(start)));
        let response = api.link.clone().oneshot(request.unwrap()).await.ok()?;
        Status::from_header_map(response.headers())
            .filter(|status| status.code() != Code::Cancelled)
    };
    let status = eventually("the server gives up first", stall).await;
    assert_fails(Err::<(), _>(status), Code::DeadlineExceeded, "did not arrive in time");
}

#[tokio::test]
async fn calls_beyond_their_number_are_refused() {
    let Serve { api, process, .. } = &Serve::start("").await;
    let never = ListTopRequest { min_position: 99, ..Default::default() };
    let connections = [(); 5].map(|()| process.api());
    let mut reads: stream::FuturesUnordered<_> =
        (0..4097).map(async |i| connections[i % 5].ranks().list_top(never.clone()).await).collect();
    assert_fails(reads.next().await.unwrap(), Code::ResourceExhausted, "4096 reads");
    drop(reads);

    let open = async || api.graph().stream_writes(stream::pending::<StreamWritesRequest>()).await;
    let streams: Vec<_> = join_all((0..256).map(|_| open())).await.into_iter().flatten().collect();
    assert_eq!(streams.len(), 256);
    assert_fails(open().await, Code::ResourceExhausted, "256 write streams");

    let waiting = ExportRequest { min_position: 99, ..Default::default() };
    let exports = join_all((0..4).map(async |_| api.admin().export(waiting).await.unwrap())).await;
    assert_fails(api.admin().export(waiting).await, Code::ResourceExhausted, "4 exports");
    drop(exports);
    eventually("an export is free", async || api.admin().export(waiting).await.ok()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_refuses_excess_calls_and_still_serves_its_feed() {
    let Some((mut cluster, api)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    let connections = [(); 5].map(|()| cluster.get("social-0/1-a").api());
    // A request that never arrives keeps its place.
    let call = |i: usize| {
        let body = axum::body::Body::from_stream(stream::pending::<Result<Vec<u8>, Status>>());
        connections[i % 5]
            .call("/liverank.internal.v1.SocialStoreService/CountLists", Body::new(body))
    };
    let mut calls: stream::FuturesUnordered<_> = (0..4097).map(call).collect();
    let refusal = Status::from_header_map(calls.next().await.unwrap().headers()).unwrap();
    assert_fails(Err::<(), _>(refusal), Code::ResourceExhausted, "4096 calls");

    let request = CountWalksRequest { min_position: api.write("+a>b").await, with_memory: false };
    let mut walks = PagerankStoreServiceClient::new(cluster.get("pagerank-0/1-a").api().link);
    let counted = eventually("the walks follow", async || walks.count_walks(request).await.ok());
    assert_eq!(counted.await.get_ref().users, 2);
}

/// While NATS is paused, every write waits.
#[tokio::test(flavor = "multi_thread")]
async fn writes_that_pile_up_are_refused() {
    let Some((mut cluster, api)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    cluster.names("nats").iter().for_each(|name| cluster.get(name).signal("STOP"));
    let large: Vec<_> =
        (0..20_000).map(|i| Event::follow(format!("{i:x>256}"), format!("{i:y>256}"))).collect();
    let streams = (0..14).map(|_| Box::pin(api.try_stream([large.clone()].into_iter())));
    let (_, outcome) = select_all(streams).await.0;
    assert_fails(outcome, Code::ResourceExhausted, "waiting requests of streams");

    let connections = [(); 9].map(|()| cluster.get("query-a").api());
    let mut writes: stream::FuturesUnordered<_> =
        (0..8192).map(|i| connections[i % 9].try_write(events("+a>b"))).collect();
    assert_fails(writes.next().await.unwrap(), Code::ResourceExhausted, "waiting writes");
}

#[tokio::test]
async fn a_server_without_a_file_to_spare_says_so_and_recovers() {
    let folder = tempfile::tempdir().unwrap();
    let serve = format!("serve --data-dir {}", folder.path().display());
    let mut server = Process::listen(liverank_after_shell("ulimit -n 64", &serve));
    server.ready().await;
    let idle: Vec<_> = (0..64).map(|_| TcpStream::connect(&server.address).unwrap()).collect();
    server.wait_for_log("cannot accept a connection").await;
    drop(idle);
    assert_eq!(server.api().write("+a>b").await, 1);
}
