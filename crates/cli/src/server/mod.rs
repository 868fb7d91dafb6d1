//! What every server role does: listen, guard its calls, report its health, and drain on a signal.

mod cluster;
mod guard;
mod imported;
mod meter;
mod options;
mod serve;
mod telemetry;

use std::{
    convert::Infallible, io, net::SocketAddr, path::PathBuf, pin::pin, sync::Arc, time::Duration,
};

use anyhow::{Context, Result, anyhow};
use futures::TryStreamExt;
use liverank_rpc::{
    internal,
    timeouts::{ACCEPT_RETRY_PAUSE, DRAIN_TIMEOUT, TCP_KEEPALIVE_IDLE, TLS_HANDSHAKE_TIMEOUT},
    transport::{self, Dialer},
    v1::FILE_DESCRIPTOR_SET,
};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tonic::{
    service::Routes,
    transport::{ServerTlsConfig, server::TcpIncoming},
};
use tonic_health::{ServingStatus, server::HealthReporter};

use self::{guard::Guard, meter::Meter, telemetry::Telemetry};
use crate::credentials::{self, Credentials};

pub(crate) use self::{
    cluster::{PagerankRole, QueryRole, SocialRole},
    options::WalkOptions,
    serve::{Serve, load},
    telemetry::Logged,
};
pub(crate) const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";
const HEALTH_POLL: Duration = Duration::from_millis(20);
const PUBLIC_SERVICES: [&str; 3] =
    ["liverank.v1.GraphService", "liverank.v1.RankService", "liverank.v1.AdminService"];

#[derive(clap::Args)]
pub(crate) struct ServerOptions {
    /// The address to serve gRPC on
    #[arg(long, env = "LIVERANK_LISTEN", value_name = "ADDR", default_value = DEFAULT_ADDRESS, value_parser = socket_address)]
    listen: SocketAddr,
    #[command(flatten)]
    telemetry: Telemetry,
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

/// A role that has its port, and has yet to serve.
struct Server {
    address: SocketAddr,
    incoming: TcpIncoming,
    builder: tonic::transport::Server,
    guard: Guard,
    /// How this role calls the stores.
    dialer: Dialer,
    stopping: CancellationToken,
}

/// What a role offers.
struct Offer<'a> {
    routes: Routes,
    services: &'a [&'a str],
    descriptors: &'a [u8],
    is_ready: &'a dyn Fn() -> bool,
}

impl<'a> Offer<'a> {
    fn public(routes: Routes, is_ready: &'a dyn Fn() -> bool) -> Self {
        Self { routes, services: &PUBLIC_SERVICES, descriptors: FILE_DESCRIPTOR_SET, is_ready }
    }

    fn store(routes: Routes, services: &'a [&'a str], is_ready: &'a dyn Fn() -> bool) -> Self {
        Self { routes, services, descriptors: internal::FILE_DESCRIPTOR_SET, is_ready }
    }
}

impl ServerOptions {
    fn bind(&self) -> Result<Server> {
        let guard = Guard {
            meter: Meter::new(),
            write: credentials::tokens(self.write_token_file.as_deref(), "LIVERANK_WRITE_TOKEN")?,
            read: credentials::tokens(self.read_token_file.as_deref(), "LIVERANK_READ_TOKEN")?,
        };
        let mut builder = transport::server();
        if let Some(identity) = self.credentials.identity()? {
            let mut tls = ServerTlsConfig::new().identity(identity).timeout(TLS_HANDSHAKE_TIMEOUT);
            if let Some(path) = &self.tls_client_ca {
                tls = tls.client_ca_root(credentials::authority(path)?);
            }
            builder =
                builder.tls_config(tls).context("--tls-cert, --tls-key or --tls-client-ca")?;
        }
        let incoming = TcpIncoming::bind(self.listen);
        let incoming =
            incoming.with_context(|| format!("cannot listen on {} (--listen)", self.listen))?;
        let address = incoming.local_addr()?;
        if !address.ip().is_loopback() && guard.is_open() && self.tls_client_ca.is_none() {
            tracing::warn!(%address, "anyone who can reach this address may call it; set a token with --write-token-file");
        }
        let dialer = self.credentials.dialer(guard.write.first())?;
        // Without this, every small response waits 40 ms for the caller's delayed ACK.
        let incoming = incoming.with_nodelay(Some(true));
        let incoming = incoming.with_keepalive(Some(TCP_KEEPALIVE_IDLE));
        Ok(Server { address, incoming, builder, guard, dialer, stopping: CancellationToken::new() })
    }
}

impl Server {
    /// Serves while `work` runs, and until a signal comes.
    async fn run(
        mut self,
        offer: Offer<'_>,
        work: impl Future<Output = Result<Infallible>>,
    ) -> Result<()> {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let (health, health_service) = tonic_health::server::health_reporter();
        report(&health, offer.services, false).await;
        let reflection = || {
            let builder = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(offer.descriptors)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            let services = offer.services.iter().chain(&["grpc.health.v1.Health"]);
            services.fold(builder, |builder, service| builder.with_service_name(*service))
        };
        let routes = offer.routes.add_service(health_service);
        let routes =
            routes.add_service(reflection().build_v1()?).add_service(reflection().build_v1alpha()?);
        let guard = axum::middleware::from_fn_with_state(Arc::new(self.guard), guard::pass);
        let router = self.builder.add_routes(routes.into_axum_router().layer(guard).into());
        let mut serving = tokio::spawn(router.serve_with_incoming_shutdown(
            self.incoming.or_else(pause_after),
            self.stopping.clone().cancelled_owned(),
        ));
        tracing::info!("listening on {}", self.address);

        let mut work = pin!(work);
        let mut was_ready = false;
        loop {
            tokio::select! {
                Err(error) = &mut work => return Err(error),
                ended = &mut serving => return Err(anyhow!("the listener stopped: {ended:?}")),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                () = tokio::time::sleep(HEALTH_POLL) => if (offer.is_ready)() != was_ready {
                    was_ready = !was_ready;
                    report(&health, offer.services, was_ready).await;
                    tracing::info!("{}", if was_ready { "ready" } else { "not ready" });
                },
            }
        }
        tracing::info!("stopping");
        report(&health, offer.services, false).await;
        self.stopping.cancel();
        tokio::select! {
            Err(error) = work => tracing::warn!("while stopping: {error:#}"),
            _ = tokio::time::timeout(DRAIN_TIMEOUT, serving) => {}
        }
        Ok(())
    }
}

/// tonic tries again at once, which would spin while the process has no file to spare.
async fn pause_after<T>(error: io::Error) -> io::Result<T> {
    if error.kind() != io::ErrorKind::ConnectionAborted {
        tracing::warn!("cannot accept a connection: {error}");
        tokio::time::sleep(ACCEPT_RETRY_PAUSE).await;
    }
    Err(error)
}

async fn report(health: &HealthReporter, services: &[&str], is_ready: bool) {
    metrics::gauge!("liverank_ready").set(u8::from(is_ready));
    let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    for service in services.iter().chain(&[""]) {
        health.set_service_status(service, status).await;
    }
}
