//! What operators see and rely on: reflection, health, metrics, logs, audits and stopping.

use std::{
    io::{Read, Write},
    net::TcpStream,
    process::Command,
    time::{Duration, Instant},
};

use futures::{StreamExt, stream, stream::BoxStream};
use liverank_rpc::v1::{
    admin_service_server::{AdminService, AdminServiceServer},
    *,
};
use tonic::{Code, Request, Response, Status};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::harness::*;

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

/// `buf curl` stands in for grpcurl: it takes the same JSON, and asks by reflection too.
#[tokio::test]
async fn the_calls_of_the_manual_work_by_reflection() {
    let Some(buf) = find_tool("buf") else { return };
    let example = repository_root().join("docs/example.csv");
    let Serve { api, .. } = &Serve::start(&format!("--import {}", example.display())).await;
    let calls = include_str!("../../docs/api.md").lines().filter_map(|line| {
        line.strip_prefix("call ").or(line.strip_prefix("grpc "))?.split_once(' ')
    });
    assert_eq!(calls.clone().count(), 10);
    for (method, json) in calls {
        let mut curl = Command::new(&buf);
        curl.args([
            "curl",
            "--protocol",
            "grpc",
            "--http2-prior-knowledge",
            "--data",
            json.trim_matches('\''),
        ]);
        let response = CommandOutput::of(
            curl.arg(format!("http://{}/liverank.v1.{method}", api.address)),
            b"",
        );
        assert_contains(&response.success(), "osition\"");
    }
}

#[tokio::test]
async fn serve_is_healthy_only_between_its_start_and_a_signal() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let flags = format!("--import {}", pipe.display());
    let mut server = Process::listen(serve_in(&folder.path().join("data"), &flags));
    server.wait_for_log("listening").await;
    let mut health = HealthClient::new(server.api().link);
    let mut watch = health.watch(HealthCheckRequest::default()).await.unwrap().into_inner();
    let mut next = async || watch.message().await.unwrap().unwrap().status().as_str_name();
    assert_eq!(next().await, "NOT_SERVING");
    if let Some(curl) = find_tool("curl") {
        let url = format!("{}/healthz", server.address);
        let answer = CommandOutput::of(Command::new(curl).args(["-sw", "%{http_code}", &url]), b"");
        assert_eq!(answer.success(), "NOT_SERVING\n503");
    }
    std::fs::write(&pipe, "a b\n").unwrap();
    assert_eq!(next().await, "SERVING");
    assert_eq!(server.api().size().await, (2, 1));
    server.signal("TERM");
    assert_eq!(next().await, "NOT_SERVING");
}

#[tokio::test]
async fn a_server_that_has_answered_a_read_is_healthy() {
    let assert_healthy_once_it_answers = async |api: Api| {
        let read = async || api.admin().get_status(GetStatusRequest::default()).await.ok();
        eventually("it answers", read).await;
        assert!(api.is_serving().await);
    };
    let mut server = Serve::start("").await;
    for _ in 0..5 {
        server.process.restart();
        assert_healthy_once_it_answers(server.process.api()).await;
    }

    // The query service starts before its store, and so has to ask again.
    let Some((mut cluster, _)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    for _ in 0..3 {
        cluster.get("pagerank-0/1-a").kill();
        cluster.get("query-a").restart();
        let api = cluster.get("query-a").api();
        eventually("it writes", async || api.try_write(events("+a>b")).await.ok()).await;
        cluster.get("pagerank-0/1-a").restart();
        assert_healthy_once_it_answers(api).await;
    }
}

#[tokio::test]
async fn every_role_of_a_cluster_shows_whether_it_is_ready() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    let (nats, folder) = (cluster.nats_urls("test"), cluster.folder_of("social"));
    let addresses = [(); 3].map(|()| free_address());
    let role = |i: usize, role: &str| {
        Process::listen(liverank(&format!("{role} --metrics-listen {}", addresses[i])))
    };
    let social = role(0, &format!("social-store --nats {nats} --data-dir {}", folder.display()));
    let stores = format!("--social-store {}", social.address);
    let pagerank = role(1, &format!("pagerank-store {stores}"));
    let query =
        role(2, &format!("query --nats {nats} {stores} --pagerank-store {}", pagerank.address));
    for (role, address) in [&social, &pagerank, &query].into_iter().zip(&addresses) {
        role.wait_for_log("listening").await;
        assert_eq!(metric(&scrape(address), "liverank_ready"), 0.0);
    }
    cluster.start_nats("");
    query.api().write("+a>b +b>c").await;
    let series = [
        ("liverank_store_position{store=\"social-store\"}", 1.0),
        ("liverank_store_lag_entries{store=\"pagerank-store\"}", 0.0),
        ("liverank_events_written_total", 2.0),
    ];
    for (address, (name, value)) in addresses.iter().zip(series) {
        let is_shown =
            |text: &String| metric(text, "liverank_ready") == 1.0 && metric(text, name) == value;
        eventually(name, async || Some(scrape(address)).filter(is_shown)).await;
    }
}

#[tokio::test]
async fn metrics_count_the_work_and_logs_are_quiet_json() {
    let address = free_address();
    let server = Serve::start(&format!("--metrics-listen {address} --log-format json")).await;
    let Serve { api, process, .. } = &server;
    process.wait_for_log("\"ready\"").await;
    let before = process.log();
    let graph = Graph::power_law(500, 5000);
    graph.load(api).await;
    let cost =
        api.recommend(request_for(&graph.edges[0].follower.0.to_string())).await.cost.unwrap();
    assert_fails(api.ranks().recommend(request_for("nobody")).await, Code::NotFound, "nobody");
    let (_, outcome) = api.try_stream([vec![Event::default()]].into_iter()).await;
    assert_fails(outcome, Code::InvalidArgument, "kind");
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
        ("liverank_rpc_seconds_count{method=\"Recommend\",code=\"Ok\"}", 1),
        ("liverank_rpc_seconds_count{method=\"StreamWrites\",code=\"InvalidArgument\"}", 1),
    ] {
        assert_eq!(metric(&text, series), value as f64, "{series}");
    }
    assert!(metric(&text, "process_resident_memory_bytes") > 1e6);
    let rules = std::fs::read_to_string(repository_root().join("deploy/alerts.yml")).unwrap();
    let words = rules.split(|c: char| !c.is_ascii_lowercase() && c != '_');
    words
        // tests/python/test_postgres.py reads those of a sync.
        .filter(|word| word.starts_with("liverank_") && !word.starts_with("liverank_sync_"))
        .for_each(|name| assert_contains(&text, name));

    assert_eq!(process.log(), before);
    let refusal =
        Process::listen(serve_in(&server.file(""), "--log-format json")).wait_for_failure().await;
    assert_contains(&refusal, "in use");
    before.lines().chain(refusal.lines()).for_each(|line| {
        assert!(serde_json::from_str::<serde_json::Value>(line).unwrap()["level"].is_string())
    });
}

#[test]
fn promtool_accepts_the_configuration_and_each_alert_fires() {
    let Some(promtool) = find_tool("promtool") else { return };
    for arguments in
        [["check", "config", "deploy/prometheus.yml"], ["test", "rules", "tests/alerts_test.yml"]]
    {
        assert_contains(
            &CommandOutput::of(
                Command::new(&promtool).args(arguments).current_dir(repository_root()),
                b"",
            )
            .success(),
            "SUCCESS",
        );
    }
}

/// Forwards to a real server, but raises half of the exported scores by 10% and lowers the rest.
struct DriftingServer(Api);

#[tonic::async_trait]
impl AdminService for DriftingServer {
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
            .serve(address.parse().unwrap(), AdminServiceServer::new(DriftingServer(api.clone()))),
    );
    eventually("the mock listens", async || TcpStream::connect(&address).ok()).await;
    assert_contains(&Api::at(&address).run("audit --seed 1").failure(), "drifted");
    let (_, unread) = std::io::pipe().unwrap();
    let audit = liverank(&format!("audit --seed 1 --server {address}")).stdout(unread).output();
    assert_eq!(audit.unwrap().status.code(), Some(1));
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_drains_open_streams_and_exits_0_within_10_seconds() {
    let stop = async |process: &mut Process| {
        let started = Instant::now();
        process.signal("TERM");
        assert!(
            process.wait_for_exit().await.success() && started.elapsed() < Duration::from_secs(10)
        );
    };
    let mut server = Serve::start("").await;
    let api = server.api.clone();
    let requests = (0..).map(|i| vec![follow(edge(i, i + 1))]);
    let busy = tokio::spawn(async move { api.try_stream(requests).await });
    let mut idle =
        server.api.graph().stream_writes(stream::pending::<StreamWritesRequest>()).await.unwrap();
    let never = ExportRequest { min_position: u64::MAX, ..Default::default() };
    let mut export = server.api.admin().export(never).await.unwrap();
    let mut health = HealthClient::new(server.api.link.clone());
    let _watch = health.watch(HealthCheckRequest::default()).await.unwrap();
    eventually("writes flow", async || (server.api.log_end().await > 1000).then_some(())).await;
    stop(&mut server.process).await;
    assert_fails(idle.get_mut().message().await, Code::Unavailable, "stopping");
    assert_fails(export.get_mut().message().await, Code::Unavailable, "stopping");
    let (positions, outcome) = busy.await.unwrap();
    assert_fails(outcome, Code::Unavailable, "stopping");
    server.restart().await;
    assert_eq!(server.api.size().await.1, positions.len() as u64);

    let Some((mut cluster, api)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    let mut idle =
        api.graph().stream_writes(stream::pending::<StreamWritesRequest>()).await.unwrap();
    for role in ["social-0/1-a", "pagerank-0/1-a", "query-a"] {
        stop(cluster.get(role)).await;
    }
    assert_fails(idle.get_mut().message().await, Code::Unavailable, "stopping");
}

#[tokio::test]
async fn a_server_pings_a_silent_client_and_drops_one_that_never_speaks() {
    let Serve { api, .. } = &Serve::start("").await;
    let mut mute = TcpStream::connect(&api.address).unwrap();
    mute.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    let mut socket = TcpStream::connect(&api.address).unwrap();
    socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    socket.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").unwrap();
    let kinds = std::iter::from_fn(|| {
        let mut head = [0; 9];
        socket.read_exact(&mut head).ok()?;
        socket.read_exact(&mut vec![0; usize::from(head[2])]).ok().map(|()| head[3])
    });
    const PING: u8 = 6;
    assert!({ kinds }.any(|kind| kind == PING));
    mute.read_to_end(&mut Vec::new()).unwrap();
}
