//! What every server role does: listen, admit calls, report its health, and drain on a signal.

use std::{convert::Infallible, io, net::SocketAddr, pin::pin, sync::Arc};

use anyhow::{Context, Result, anyhow};
use axum::middleware::from_fn_with_state;
use futures::{TryFutureExt, TryStreamExt};
use liverank_rpc::{
    http2::{self, Callers},
    internal,
    timeouts::{ACCEPT_RETRY_PAUSE, DRAIN_TIMEOUT, HANDSHAKE_TIMEOUT, MAX_CLIENT_SILENCE},
    v1::{FILE_DESCRIPTOR_SET, admin_service_server, graph_service_server, rank_service_server},
};
use tokio::{
    signal::unix::{SignalKind, signal},
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;
use tonic::{
    codec::CompressionEncoding::Gzip,
    service::Routes,
    transport::{
        Server,
        server::{Connected, TcpIncoming},
    },
};
use tonic_health::pb::health_server::HealthServer;

use crate::{
    admission::{Admission, Tokens, admit},
    health::{Health, Readiness},
    http::{self, HttpSettings},
    socket::Socket,
    tls::{Acceptor, TlsSettings},
};

const PUBLIC_SERVICES: [&str; 3] = [
    graph_service_server::SERVICE_NAME,
    rank_service_server::SERVICE_NAME,
    admin_service_server::SERVICE_NAME,
];

/// Where a role listens, and whom it accepts.
pub struct ListenSettings {
    /// With port 0, the system picks one.
    pub address: SocketAddr,
    /// The tokens that calls must carry.
    pub tokens: Tokens,
    /// With these, the role accepts only TLS connections.
    pub tls: Option<TlsSettings>,
    /// With these, a role with the public API also answers JSON, and serves the page.
    pub http: Option<HttpSettings>,
}

/// The gRPC services of a role. Health and reflection are added to them.
pub struct Services {
    routes: Routes,
    names: &'static [&'static str],
    descriptors: &'static [u8],
    callers: Callers,
    readiness: Arc<dyn Readiness>,
}

impl Services {
    /// The public API.
    pub fn public(routes: Routes, readiness: Arc<dyn Readiness>) -> Self {
        let (names, descriptors) = (&PUBLIC_SERVICES, FILE_DESCRIPTOR_SET);
        Self { routes, names, descriptors, callers: Callers::Public, readiness }
    }

    pub(crate) fn store(
        routes: Routes,
        names: &'static [&'static str],
        readiness: Arc<dyn Readiness>,
    ) -> Self {
        let descriptors = internal::FILE_DESCRIPTOR_SET;
        Self { routes, names, descriptors, callers: Callers::Roles, readiness }
    }
}

/// A port that is bound, but not yet served.
pub struct Listener {
    address: SocketAddr,
    incoming: TcpIncoming,
    tls: Option<Acceptor>,
    http: Option<HttpSettings>,
    admission: Arc<Admission>,
    stopping: CancellationToken,
}

impl Listener {
    /// Binds the port.
    pub fn bind(settings: ListenSettings) -> Result<Self> {
        let ListenSettings { address, tokens, tls, http } = settings;
        let accepts_anyone =
            tokens.is_empty() && tls.as_ref().is_none_or(|tls| tls.client_authority.is_none());
        let tls = tls.map(|tls| Acceptor::new(&tls, http.is_some())).transpose()?;
        let incoming = TcpIncoming::bind(address)
            .with_context(|| format!("cannot listen on {address} (--listen)"))?
            // Without this, every small response waits 40 ms for the caller's delayed ACK.
            .with_nodelay(Some(true));
        let address = incoming.local_addr()?;
        if accepts_anyone && !address.ip().is_loopback() {
            tracing::warn!(%address, "anyone who can reach this address may call it; set a token with --write-token-file");
        }
        let admission = Arc::new(Admission::new(tokens));
        Ok(Self { address, incoming, tls, http, admission, stopping: CancellationToken::new() })
    }

    /// The bound address, with the actual port if port 0 was requested.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where a browser on this machine finds the page, if it is served.
    pub fn page_url(&self) -> Option<String> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        self.http.as_ref().map(|_| match self.address.ip().is_unspecified() {
            true => format!("{scheme}://localhost:{}/", self.address.port()),
            false => format!("{scheme}://{}/", self.address),
        })
    }

    /// A token that is cancelled on SIGTERM or SIGINT.
    pub fn stopping(&self) -> CancellationToken {
        self.stopping.clone()
    }

    /// Serves until `background` fails or a signal arrives. After a signal, open calls have
    /// [`DRAIN_TIMEOUT`] to finish.
    pub async fn serve(
        self,
        services: Services,
        background: impl Future<Output = Result<Infallible>>,
    ) -> Result<()> {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let (address, stopping) = (self.address, self.stopping.clone());
        let health = Arc::new(Health::new(services.names, services.readiness, stopping.clone()));
        health.update().await;
        let health_service = HealthServer::from_arc(health.clone()).accept_compressed(Gzip);
        let routes = with_reflection(services.routes, services.names, services.descriptors)?;
        let page_url = self.page_url();
        let mut serving =
            self.spawn(routes.add_service(health_service), services.callers, health.clone())?;
        tracing::info!("listening on {address}");
        if let Some(url) = page_url {
            tracing::info!("the page is at {url}");
        }

        let mut background = pin!(background);
        tokio::select! {
            Err(error) = &mut background => return Err(error),
            ended = &mut serving => return Err(anyhow!("the listener stopped: {ended:?}")),
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            () = health.keep_updating() => {}
        }
        tracing::info!("stopping");
        stopping.cancel();
        health.update().await;
        tokio::select! {
            Err(error) = background => tracing::warn!("while stopping: {error:#}"),
            _ = tokio::time::timeout(DRAIN_TIMEOUT, serving) => {}
        }
        Ok(())
    }

    fn spawn(
        self,
        routes: Routes,
        callers: Callers,
        health: Arc<Health>,
    ) -> Result<JoinHandle<Result<(), tonic::transport::Error>>> {
        let mut server =
            http2::configure_server(Server::builder(), callers).accept_http1(self.http.is_some());
        let services = routes.into_axum_router();
        let mut router = services.clone().layer(from_fn_with_state(self.admission.clone(), admit));
        if let Some(settings) = self.http {
            let http = http::router(settings, services, self.admission, health)?;
            router = router.layer(from_fn_with_state(http, http::divert));
        }
        let server = server.add_routes(router.into());
        let stopped = self.stopping.cancelled_owned();
        let incoming = self
            .incoming
            .or_else(pause_after_failed_accept)
            .map_ok(|stream| (stream.connect_info(), stream));
        let Some(tls) = self.tls else {
            let incoming = incoming.map_ok(|(peer, stream)| {
                Socket::new(stream, peer, HANDSHAKE_TIMEOUT, MAX_CLIENT_SILENCE)
            });
            return Ok(tokio::spawn(server.serve_with_incoming_shutdown(incoming, stopped)));
        };
        // tonic drops a connection that comes as an error, and goes on.
        let handshakes = incoming.map_ok(move |(peer, stream)| {
            let accepted = tls.clone().accept(stream);
            accepted
                .map_ok(|stream| Socket::new(stream, peer, HANDSHAKE_TIMEOUT, MAX_CLIENT_SILENCE))
        });
        Ok(tokio::spawn(
            server
                .serve_with_incoming_shutdown(handshakes.try_buffer_unordered(usize::MAX), stopped),
        ))
    }
}

/// Adds both versions of the reflection service, which list the services `names` and health.
fn with_reflection(routes: Routes, names: &[&str], descriptors: &[u8]) -> Result<Routes> {
    let reflection = || {
        let mut builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(descriptors)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
        for name in names {
            builder = builder.with_service_name(*name);
        }
        builder.with_service_name(tonic_health::pb::health_server::SERVICE_NAME)
    };
    Ok(routes
        .add_service(reflection().build_v1()?.accept_compressed(Gzip))
        .add_service(reflection().build_v1alpha()?.accept_compressed(Gzip)))
}

/// tonic retries a failed accept at once, which would spin while the process is out of file
/// descriptors.
async fn pause_after_failed_accept<T>(error: io::Error) -> io::Result<T> {
    if error.kind() != io::ErrorKind::ConnectionAborted {
        tracing::warn!("cannot accept a connection: {error}");
        tokio::time::sleep(ACCEPT_RETRY_PAUSE).await;
    }
    Err(error)
}
