//! Logs and Prometheus metrics. `docs/operations.md` lists the metrics.

use std::{
    convert::Infallible,
    io::IsTerminal,
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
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
use tracing_subscriber::EnvFilter;

const PERIOD: Duration = Duration::from_secs(1);
const LATENCY_BUCKETS: [f64; 13] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 30.0];
/// An alert on a counter's increase needs the zero before it.
const ALERTED_COUNTERS: [&str; 2] =
    ["liverank_snapshot_failures_total", "liverank_walk_growths_total"];

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

/// An error that is in the log already.
#[derive(Debug)]
pub(crate) struct Logged;

impl std::fmt::Display for Logged {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("see the log")
    }
}

impl std::error::Error for Logged {}

#[derive(Clone, Copy, clap::Args)]
#[command(next_help_heading = "Logs and metrics")]
pub(super) struct Telemetry {
    /// Serve Prometheus metrics over HTTP at this address
    #[arg(long, env = "LIVERANK_METRICS_LISTEN", value_name = "ADDR", value_parser = super::socket_address)]
    metrics_listen: Option<SocketAddr>,
    /// How logs are written to standard error
    #[arg(long, env = "LIVERANK_LOG_FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// The least severe level that is logged; debug logs every call
    #[arg(long, env = "LIVERANK_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: tracing::Level,
}

impl Telemetry {
    /// Says something of several lines to whoever started the server.
    pub(super) fn tell(&self, text: &str) {
        match self.log_format {
            LogFormat::Text => crate::text::note(text),
            LogFormat::Json => tracing::info!("{text}"),
        }
    }

    /// Runs a role with its logs and metrics. With JSON logs, the error that ends it is one of them.
    pub(super) async fn around(self, role: impl Future<Output = Result<()>>) -> Result<()> {
        match async {
            self.start()?;
            role.await
        }
        .await
        {
            Err(error) if self.log_format == LogFormat::Json => {
                tracing::error!("{error:#}");
                Err(Logged.into())
            }
            outcome => outcome,
        }
    }

    fn start(&self) -> Result<()> {
        // Libraries log headers and addresses at their lower levels, and those hold secrets.
        let filter = EnvFilter::new(format!("error,liverank={}", self.log_level));
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(std::io::stderr)
            .log_internal_errors(false);
        match self.log_format {
            LogFormat::Text => {
                logs.with_target(false).with_ansi(std::io::stderr().is_terminal()).init()
            }
            LogFormat::Json => logs.json().flatten_event(true).init(),
        }
        let Some(address) = self.metrics_listen else { return Ok(()) };
        let exporter =
            PrometheusBuilder::new().with_http_listener(address).set_buckets(&LATENCY_BUCKETS)?;
        exporter
            .install()
            .with_context(|| format!("cannot listen on {address} (--metrics-listen)"))?;
        ALERTED_COUNTERS.iter().for_each(|&name| counter!(name).increment(0));
        tokio::spawn(every_period(async || {
            gauge!("process_resident_memory_bytes").set(Memory::of_this_process().bytes as f64);
        }));
        Ok(())
    }
}

async fn every_period<F: Future<Output = ()>>(measure: impl Fn() -> F) -> Infallible {
    loop {
        measure().await;
        tokio::time::sleep(PERIOD).await;
    }
}

/// Keeps a store's gauges current. `source` gives the position of what the store follows.
pub(super) async fn watch_store(
    store: &'static str,
    progress: &Progress,
    source: impl AsyncFn() -> Option<Position>,
) -> Result<Infallible> {
    let measure = async || {
        let (end, applied) = (source().await, progress.get());
        gauge!("liverank_store_ready", "store" => store).set(u8::from(applied.is_some()));
        if let Some(applied) = applied {
            gauge!("liverank_store_position", "store" => store).set(applied.0 as f64);
            let lag = end.map_or(f64::NAN, |end| end.0.saturating_sub(applied.0) as f64);
            gauge!("liverank_store_lag_entries", "store" => store).set(lag);
        }
    };
    Ok(every_period(&measure).await)
}

/// One call, which is measured when its status is known. Without one, its caller has left.
pub(super) struct Call {
    uri: Uri,
    started: Instant,
    code: Code,
}

impl Call {
    pub(super) fn start(uri: &Uri) -> Self {
        Self { uri: uri.clone(), started: Instant::now(), code: Code::Cancelled }
    }

    /// A call that fails before its first response has its status among the headers, and any
    /// other among the trailers.
    pub(super) fn end_with(mut self, response: Response) -> Response {
        if self.note_status(response.headers()) {
            return response;
        }
        response.map(|body| {
            Body::new(body.map_frame(move |frame| {
                frame.trailers_ref().map(|trailers| self.note_status(trailers));
                frame
            }))
        })
    }

    fn note_status(&mut self, headers: &HeaderMap) -> bool {
        let code = headers.get("grpc-status").map(|code| Code::from_bytes(code.as_bytes()));
        code.inspect(|&code| self.code = code).is_some()
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let (code, seconds) = (self.code, self.started.elapsed().as_secs_f64());
        // A path that no service has taken is the caller's text, and must not become a label.
        let is_known =
            !matches!(code, Code::Unimplemented | Code::Unauthenticated | Code::PermissionDenied);
        let method = self.uri.path().rsplit('/').next().filter(|_| is_known).unwrap_or("refused");
        tracing::debug!(method, ?code, seconds, "call");
        histogram!("liverank_rpc_seconds", "method" => method.to_owned(), "code" => format!("{code:?}"))
            .record(seconds);
    }
}
