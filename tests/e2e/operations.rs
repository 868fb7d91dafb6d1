//! What operators see and rely on: reflection, reasons, metrics, logs, audits, overload and stopping.

use std::{
    io::{Read, Write},
    net::TcpStream,
    process::Command,
    time::{Duration, Instant},
};

use futures::{StreamExt, future::join_all, stream, stream::BoxStream};
use liverank_proto::v1::{
    admin_service_server::{AdminService, AdminServiceServer},
    *,
};
use tonic::{Code, Request, Response, Status};

use crate::harness::*;

fn scrape(address: &str) -> String {
    let (mut socket, mut text) = (TcpStream::connect(address).unwrap(), String::new());
    socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    socket.read_to_string(&mut text).unwrap();
    text.split_once("\r\n\r\n").unwrap().1.to_owned()
}

fn metric(text: &str, series: &str) -> f64 {
    text.lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
        .unwrap_or(f64::NAN)
}

#[tokio::test]
async fn every_role_offers_both_versions_of_reflection() {
    let Some((mut cluster, _)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    macro_rules! check {
        ($version:ident) => {
            for (role, service) in [
                ("query-a", "v1.RankService"),
                ("social-0/1-a", "SocialStoreService"),
                ("pagerank-0/1-a", "PagerankStoreService"),
            ] {
                use tonic_reflection::pb::$version::{
                    server_reflection_client::*, server_reflection_request::*, *,
                };
                let request = ServerReflectionRequest {
                    message_request: Some(MessageRequest::ListServices(String::new())),
                    ..Default::default()
                };
                let mut client = ServerReflectionClient::new(cluster.get(role).api().link);
                let response = client
                    .server_reflection_info(stream::iter([request]))
                    .await
                    .unwrap()
                    .get_mut()
                    .message()
                    .await;
                assert_contains(&format!("{response:?}"), service);
            }
        };
    }
    check!(v1);
    check!(v1alpha);
}

#[tokio::test]
async fn metrics_count_the_work_and_logs_are_quiet_json() {
    let address = free_address();
    let Serve { api, process, .. } =
        &Serve::start(&format!("--metrics-listen {address} --log-format json")).await;
    process.logs("\"ready\"").await;
    let before = process.log();
    let graph = Graph::power_law(500, 5000);
    graph.load(api).await;
    let cost = api.recommend(seeded(&graph.edges[0].follower.0.to_string())).await.cost.unwrap();
    assert_fails(api.ranks().recommend(seeded("nobody")).await, Code::NotFound, "nobody");
    let (status, position) =
        (api.status().await, "liverank_store_position{store=\"pagerank-store\"}");
    let is_current = async || {
        Some(scrape(&address)).filter(|text| metric(text, position) == status.log_position as f64)
    };
    let (text, work) =
        (eventually("the gauges are current", is_current).await, status.work.unwrap());
    for (series, value) in [
        ("liverank_events_written_total", status.edges),
        ("liverank_events_applied_total", status.edges),
        ("liverank_gate_total{outcome=\"shut\"}", work.skipped),
        ("liverank_gate_total{outcome=\"open\"}", work.edge_changes - work.skipped),
        ("liverank_walks_rerouted_total", work.walks_rerouted),
        ("liverank_steps_rewritten_total", work.steps_rewritten),
        ("liverank_fetches_total", cost.fetches),
        ("liverank_fetch_rounds_total", cost.rounds.into()),
        ("liverank_store_lag_entries{store=\"pagerank-store\"}", 0),
        ("liverank_rpc_seconds_count{method=\"Recommend\",code=\"NotFound\"}", 1),
    ] {
        assert_eq!(metric(&text, series), value as f64, "{series}");
    }
    assert!(metric(&text, "process_resident_memory_bytes") > 1e6);
    let rules = std::fs::read_to_string(root().join("deploy/alerts.yml")).unwrap();
    let words = rules.split(|c: char| !c.is_ascii_lowercase() && c != '_');
    words
        .filter(|word| word.starts_with("liverank_"))
        .for_each(|name| assert_contains(&text, name));

    assert_eq!(process.log(), before);
    before.lines().for_each(|line| {
        assert!(serde_json::from_str::<serde_json::Value>(line).unwrap()["level"].is_string())
    });
}

#[test]
fn promtool_accepts_the_configuration_and_each_alert_fires() {
    let Some(promtool) = tool("promtool") else { return };
    for arguments in
        [["check", "config", "deploy/prometheus.yml"], ["test", "rules", "tests/alerts_test.yml"]]
    {
        assert_contains(
            &Outcome::of(Command::new(&promtool).args(arguments).current_dir(root()), b"")
                .success(),
            "SUCCESS",
        );
    }
}

/// Passes on a real server's answers, but its scores lean towards the first users.
struct Drifting(Api);

#[tonic::async_trait]
impl AdminService for Drifting {
    type ExportStream = BoxStream<'static, Result<ExportResponse, Status>>;

    async fn get_status(
        &self,
        request: Request<GetStatusRequest>,
    ) -> Result<Response<GetStatusResponse>, Status> {
        self.0.admin().get_status(request.into_inner()).await
    }

    async fn export(
        &self,
        request: Request<ExportRequest>,
    ) -> Result<Response<Self::ExportStream>, Status> {
        let drift = |mut response: ExportResponse| {
            let half = response.scores.len() / 2;
            response
                .scores
                .iter_mut()
                .enumerate()
                .for_each(|(i, score)| score.score *= if i < half { 1.1 } else { 0.9 });
            response
        };
        let responses = self.0.admin().export(request.into_inner()).await?.into_inner();
        Ok(Response::new(responses.map(move |response| response.map(drift)).boxed()))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn audit_passes_a_real_server_and_fails_one_that_drifts() {
    let Serve { api, .. } = &Serve::start("--reset-probability 0.3").await;
    api.run("audit --seed 1").success();
    let graph = Graph::power_law(5000, 50_000);
    graph.load(api).await;
    graph.churn(api).await;
    for measure in ["pagerank", "salsa-hub"] {
        let audit = api.run(&format!("audit --seed 1 --measure {measure} --format json")).json();
        let ratio = audit["error"].as_f64().unwrap() / audit["expected_error"].as_f64().unwrap();
        assert!((0.9..1.1).contains(&ratio), "{audit}");
    }
    let address = free_address();
    tokio::spawn(
        tonic::transport::Server::builder()
            .serve(address.parse().unwrap(), AdminServiceServer::new(Drifting(api.clone()))),
    );
    eventually("the mock listens", async || TcpStream::connect(&address).ok()).await;
    assert_contains(&Api::at(&address).run("audit --seed 1").failure(), "drifted");
}

fn endless(batch: u64) -> impl Iterator<Item = Vec<Event>> {
    let event = |n: u64| if (n / 50_000).is_multiple_of(2) { follow } else { unfollow }(edge(n % 50_000 % 997, n % 50_000 / 97));
    (0..).map(move |i| (i * batch..(i + 1) * batch).map(event).collect())
}

#[tokio::test(flavor = "multi_thread")]
async fn under_a_memory_cap_writers_are_slowed_and_excess_queries_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let mut capped = liverank_after(
        "ulimit -d 400000",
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
        stream::iter(endless(1).take(400_000)).map(|events| StreamWritesRequest { events });
    let _deaf_writer = server.api().graph().stream_writes(requests).await.unwrap();
    let _deaf_exporter = server.api().admin().export(ExportRequest::default()).await.unwrap();

    let writers = [(); 3]
        .map(|()| server.api())
        .map(|api| tokio::spawn(async move { api.try_stream(endless(5000).take(300)).await }));
    let heavy = RecommendRequest { walk_length: 5_000_000, min_position: 1, ..seeded("1") };
    let (mut answered, mut refused) = (0, 0);
    while !writers.iter().all(|writer| writer.is_finished()) {
        for outcome in
            join_all((0..40).map(async |_| api.ranks().recommend(heavy.clone()).await)).await
        {
            let Err(status) = outcome else {
                answered += 1;
                continue;
            };
            let info = tonic_types::StatusExt::get_details_error_info(&status).unwrap();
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
    assert!(api.size().await.0 > 900);
}

#[tokio::test]
async fn a_writer_is_held_to_the_speed_of_the_ranks() {
    let Serve { api, .. } = &Serve::start("--walks 100 --salsa-walks 0").await;
    let (_, outcome) = api.try_stream(endless(1000).take(150)).await;
    outcome.unwrap();
    let status = api.survey().await;
    // The backlog of 32,768 events, and one append of 9 requests.
    assert!(status.log_position - status.applied_position <= 33 + 9, "{status:?}");
}

#[tokio::test]
async fn large_requests_that_pile_up_are_refused() {
    let Serve { api, .. } = &Serve::start("").await;
    let request =
        RecommendRequest { exclude: vec!["x".repeat(256); 40_000], min_position: 1, ..seeded("a") };
    let calls = (0..8).map(|_| Box::pin(async { api.ranks().recommend(request.clone()).await }));
    assert_fails(
        futures::future::select_all(calls).await.0,
        Code::ResourceExhausted,
        "bytes of requests",
    );
}

/// A query that waits for a position holds the only place, until it is given up.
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
    let never = RecommendRequest { min_position: 99, ..seeded("a") };
    let is_free = async || api.ranks().recommend(seeded("a")).await.is_ok();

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

    // The store's own words show that it was given the deadline. They have 20 ms to come back, so
    // on a busy machine it may take some tries.
    let is_told = async || {
        let mut hurried = Request::new(never.clone());
        hurried.set_timeout(Duration::from_millis(600));
        let status = api.ranks().recommend(hurried).await.unwrap_err();
        status.message().contains("position 99 was not reached in time").then_some(status.code())
    };
    assert_eq!(eventually("the store gives up first", is_told).await, Code::DeadlineExceeded);
    eventually("its place is free", async || is_free().await.then_some(())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_drains_open_streams_and_exits_0_within_10_seconds() {
    let stop = async |process: &mut Process| {
        let started = Instant::now();
        process.signal("TERM");
        assert!(process.exit().await.success() && started.elapsed() < Duration::from_secs(10));
    };
    let mut server = Serve::start("").await;
    let api = server.api.clone();
    let requests = (0..).map(|i| vec![follow(edge(i, i + 1))]);
    let busy = tokio::spawn(async move { api.try_stream(requests).await });
    let mut idle =
        server.api.graph().stream_writes(stream::pending::<StreamWritesRequest>()).await.unwrap();
    let mut health = tonic_health::pb::health_client::HealthClient::new(server.api.link.clone());
    let _watch = health.watch(tonic_health::pb::HealthCheckRequest::default()).await.unwrap();
    eventually("writes flow", async || (server.api.end().await > 1000).then_some(())).await;
    stop(&mut server.process).await;
    assert_fails(idle.get_mut().message().await, Code::Unavailable, "stopping");
    let (positions, outcome) = busy.await.unwrap();
    assert_fails(outcome, Code::Unavailable, "stopping");
    server.restart().await;
    assert_eq!(server.api.size().await.1, positions.len() as u64);

    let Some((mut cluster, _)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    for role in ["social-0/1-a", "pagerank-0/1-a", "query-a"] {
        stop(cluster.get(role)).await;
    }
}

#[tokio::test]
async fn a_server_pings_a_silent_client() {
    let Serve { api, .. } = &Serve::start("").await;
    let mut socket = TcpStream::connect(&api.address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").unwrap();
    let kinds = std::iter::from_fn(|| {
        let mut head = [0; 9];
        socket.read_exact(&mut head).ok()?;
        socket.read_exact(&mut vec![0; usize::from(head[2])]).ok().map(|()| head[3])
    });
    const PING: u8 = 6;
    assert!({ kinds }.any(|kind| kind == PING));
}
