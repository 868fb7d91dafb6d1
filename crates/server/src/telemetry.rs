//! Logs and Prometheus metrics. `docs/operations.md` lists the metrics.

use std::{
    convert::Infallible,
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::Result;
use axum::{
    body::Body,
    http::{HeaderMap, Uri},
    response::Response,
};
use http_body_util::BodyExt;
use liverank_model::Position;
use liverank_rpc::{Progress, internal::Memory};
use metrics::{counter, gauge, histogram};
use metrics_exporter_prometheus::PrometheusBuilder;
use tonic::Code;
use tracing::Level;
use tracing_subscriber::{filter::Targets, layer::SubscriberExt, util::SubscriberInitExt};

const GAUGE_INTERVAL: Duration = Duration::from_secs(1);
const LATENCY_BUCKETS_SECONDS: [f64; 13] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 30.0];
/// These are exported as zero from the start, or an alert would miss their first increase.
const ALERTED_COUNTERS: [&str; 2] =
    ["liverank_snapshot_failures_total", "liverank_walk_growths_total"];

/// How logs are written.
#[derive(Clone, Copy)]
pub enum LogStyle {
    /// A line of text for each event.
    Text {
        /// Whether to use ANSI colours.
        coloured: bool,
    },
    /// A JSON object for each event.
    Json,
}

/// Sends the logs of `level` and above to standard error.
pub fn start_logs(style: LogStyle, level: Level) {
    // Libraries log headers and addresses at their lower levels, and those hold secrets.
    let filter = Targets::new().with_default(Level::ERROR).with_target("liverank", level);
    let logs = tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    match style {
        LogStyle::Text { coloured } => {
            logs.with_target(false).with_ansi(coloured).finish().with(filter).init()
        }
        LogStyle::Json => logs.json().flatten_event(true).finish().with(filter).init(),
    }
}

/// Serves the metrics over HTTP at `address`.
pub fn start_metrics(address: SocketAddr) -> Result<()> {
    PrometheusBuilder::new()
        .with_http_listener(address)
        .set_buckets(&LATENCY_BUCKETS_SECONDS)?
        .install()?;
    for name in ALERTED_COUNTERS {
        counter!(name).increment(0);
    }
    tokio::spawn(async {
        loop {
            gauge!("process_resident_memory_bytes").set(Memory::of_this_process().bytes as f64);
            tokio::time::sleep(GAUGE_INTERVAL).await;
        }
    });
    Ok(())
}

/// Keeps a store's gauges current. Its lag is measured against `upstream_position`.
pub(crate) async fn export_store_gauges<F: Future<Output = Option<Position>>>(
    store: &'static str,
    progress: &Progress,
    upstream_position: impl Fn() -> F,
) -> Result<Infallible> {
    loop {
        let (end, applied) = (upstream_position().await, progress.get());
        gauge!("liverank_store_ready", "store" => store).set(u8::from(applied.is_some()));
        if let Some(applied) = applied {
            gauge!("liverank_store_position", "store" => store).set(applied.0 as f64);
            let lag = end.map_or(f64::NAN, |end| end.0.saturating_sub(applied.0) as f64);
            gauge!("liverank_store_lag_entries", "store" => store).set(lag);
        }
        tokio::time::sleep(GAUGE_INTERVAL).await;
    }
}

/// Logs one call and records its duration when dropped. If it has seen no status by then, the
/// caller has disconnected, and the call counts as cancelled.
pub(super) struct CallRecorder {
    uri: Uri,
    started: Instant,
    code: Code,
}

impl CallRecorder {
    pub(super) fn start(uri: &Uri) -> Self {
        Self { uri: uri.clone(), started: Instant::now(), code: Code::Cancelled }
    }

    /// Watches `response` for its status. A call that fails before its first message has the status
    /// in its headers. Any other call has it in its trailers.
    pub(super) fn finish_with(mut self, response: Response) -> Response {
        if self.read_status(response.headers()) {
            return response;
        }
        response.map(|body| {
            Body::new(body.map_frame(move |frame| {
                if let Some(trailers) = frame.trailers_ref() {
                    self.read_status(trailers);
                }
                frame
            }))
        })
    }

    /// Takes the status code from `headers`. Returns whether there was one.
    fn read_status(&mut self, headers: &HeaderMap) -> bool {
        let Some(code) = headers.get("grpc-status") else { return false };
        self.code = Code::from_bytes(code.as_bytes());
        true
    }
}

impl Drop for CallRecorder {
    fn drop(&mut self) {
        let (code, seconds) = (self.code, self.started.elapsed().as_secs_f64());
        // If no service accepted the call, its path is arbitrary text and must not become a label.
        let method = match code {
            Code::Unimplemented | Code::Unauthenticated | Code::PermissionDenied => "refused",
            _ => self.uri.path().rsplit('/').next().unwrap_or("refused"),
        };
        tracing::debug!(method, ?code, seconds, "call");
        histogram!("liverank_rpc_seconds", "method" => method.to_owned(), "code" => format!("{code:?}"))
            .record(seconds);
    }
}
