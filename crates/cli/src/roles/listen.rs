//! The flags for how a role is reached: its address, tokens, TLS, HTTP, logs and metrics.

use std::{io::IsTerminal, net::SocketAddr, path::PathBuf};

use anyhow::{Context, Result};
use liverank_rpc::transport::Dialer;
use liverank_server::{
    HostName, HttpSettings, ListenSettings, Listener, Origin, TlsSettings, Tokens,
    telemetry::{self, LogStyle},
};

use crate::{
    credentials::{self, Credentials},
    options::DEFAULT_ADDRESS,
};

#[derive(clap::Args)]
pub(crate) struct ServerOptions {
    /// The address to serve on
    #[arg(long, env = "LIVERANK_LISTEN", value_name = "ADDR", default_value = DEFAULT_ADDRESS, value_parser = socket_address)]
    listen: SocketAddr,
    #[command(flatten)]
    pub(super) telemetry: Telemetry,
    #[command(flatten)]
    credentials: Credentials,
    /// Accept only callers with a certificate from this authority (PEM)
    #[arg(long, env = "LIVERANK_TLS_CLIENT_CA", value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// A file of tokens that allow every call; or put them in LIVERANK_WRITE_TOKEN
    #[arg(long, env = "LIVERANK_WRITE_TOKEN_FILE", value_name = "FILE")]
    write_token_file: Option<PathBuf>,
    /// A file of tokens that allow public reads; or put them in LIVERANK_READ_TOKEN
    #[arg(long, env = "LIVERANK_READ_TOKEN_FILE", value_name = "FILE")]
    read_token_file: Option<PathBuf>,
}

fn socket_address(text: &str) -> Result<SocketAddr> {
    let first = std::net::ToSocketAddrs::to_socket_addrs(text).ok().and_then(|mut all| all.next());
    first.context("expected HOST:PORT, such as 127.0.0.1:50051")
}

impl ServerOptions {
    /// Binds the port. The dialer is for this role's calls to the stores.
    pub(super) fn bind(&self, http: Option<HttpSettings>) -> Result<(Listener, Dialer)> {
        let tokens = Tokens {
            write: credentials::tokens(self.write_token_file.as_deref(), "LIVERANK_WRITE_TOKEN")?,
            read: credentials::tokens(self.read_token_file.as_deref(), "LIVERANK_READ_TOKEN")?,
        };
        let own_token = tokens.write.first().cloned();
        let client_authority =
            self.tls_client_ca.as_deref().map(credentials::read_pem).transpose()?;
        let tls = self.credentials.identity()?.map(|(certificates, key)| TlsSettings {
            certificates,
            key,
            client_authority,
        });
        let listener = Listener::bind(ListenSettings { address: self.listen, tokens, tls, http })?;
        Ok((listener, self.credentials.dialer(own_token.as_ref())?))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "JSON over HTTP, and the page")]
pub(super) struct HttpOptions {
    /// Answer only gRPC
    #[arg(long, env = "LIVERANK_NO_HTTP", value_parser = clap::builder::BoolishValueParser::new())]
    no_http: bool,
    /// Without tokens, also answer to this name, beside localhost and IP addresses
    #[arg(long, env = "LIVERANK_ALLOW_HOST", value_name = "NAME", value_delimiter = ',')]
    allow_host: Vec<HostName>,
    /// Let the web pages of this site call the server, such as `https://app.example.com`
    #[arg(long, env = "LIVERANK_ALLOW_ORIGIN", value_name = "URL", value_delimiter = ',')]
    allow_origin: Vec<Origin>,
}

impl HttpOptions {
    pub(super) fn settings(&self) -> Option<HttpSettings> {
        let (allowed_hosts, allowed_origins) = (self.allow_host.clone(), self.allow_origin.clone());
        (!self.no_http).then_some(HttpSettings { allowed_hosts, allowed_origins })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, clap::Args)]
#[command(next_help_heading = "Logs and metrics")]
pub(super) struct Telemetry {
    /// Serve Prometheus metrics over HTTP at this address
    #[arg(long, env = "LIVERANK_METRICS_LISTEN", value_name = "ADDR", value_parser = socket_address)]
    metrics_listen: Option<SocketAddr>,
    /// How logs are written to standard error
    #[arg(long, env = "LIVERANK_LOG_FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// The least severe level that is logged; debug logs every call
    #[arg(long, env = "LIVERANK_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: tracing::Level,
}

impl Telemetry {
    pub(super) fn start(&self) -> Result<()> {
        let style = match self.log_format {
            LogFormat::Text => LogStyle::Text { coloured: std::io::stderr().is_terminal() },
            LogFormat::Json => LogStyle::Json,
        };
        telemetry::start_logs(style, self.log_level);
        let Some(address) = self.metrics_listen else { return Ok(()) };
        telemetry::start_metrics(address)
            .with_context(|| format!("cannot listen on {address} (--metrics-listen)"))
    }

    pub(super) fn logs_json(&self) -> bool {
        self.log_format == LogFormat::Json
    }

    /// Shows multi-line text to the operator. With JSON logs, it becomes a log event.
    pub(super) fn show(&self, text: &str) {
        match self.log_format {
            LogFormat::Text => crate::text::note(text),
            LogFormat::Json => tracing::info!("{text}"),
        }
    }
}
