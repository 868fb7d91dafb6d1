//! The transport settings that every client and server shares.

use std::{
    error::Error as _,
    time::{Duration, Instant},
};

use liverank_model::{Reason, Result};
use tonic::{
    Request, Status,
    codegen::http::HeaderMap,
    metadata::AsciiMetadataValue,
    service::{Interceptor, interceptor::InterceptedService},
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity, Server},
};

use crate::timeouts::{
    CLIENT_PING_INTERVAL, CLIENT_PING_TIMEOUT, CONNECT_TIMEOUT, DEADLINE_MARGIN, ping_interval,
};

/// The largest request of the public API. The most events with the longest ids fit.
pub const MAX_REQUEST_BYTES: usize = 16 << 20;

/// The calls that one connection may have open.
const MAX_STREAMS: u32 = 1024;

/// A server that notices dead clients within a minute.
pub fn server() -> Server {
    Server::builder()
        .http2_keepalive_interval(Some(CLIENT_PING_INTERVAL))
        .http2_keepalive_timeout(Some(CLIENT_PING_TIMEOUT))
        .max_concurrent_streams(MAX_STREAMS)
}

/// When the headers of a request came, as an extension of it. Its body may take much longer.
#[derive(Clone, Copy)]
pub struct Arrival(pub Instant);

/// [`deadline_from`] the request's [`Arrival`], or else from now.
pub fn deadline_of<T>(request: &Request<T>, at_most: Duration) -> Instant {
    let arrival = request.extensions().get().map_or_else(Instant::now, |&Arrival(at)| at);
    deadline_from(arrival, request.metadata().as_ref(), at_most)
}

/// When to stop waiting for a request: after `at_most`, or just before the caller's own deadline,
/// so that the caller gets the cause and not a bare time-out.
pub fn deadline_from(arrival: Instant, headers: &HeaderMap, at_most: Duration) -> Instant {
    let header = headers.get("grpc-timeout").and_then(|value| value.to_str().ok());
    let timeout = header.and_then(|header| {
        let (digits, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
        let nanoseconds = [1, 1_000, 1_000_000, 1_000_000_000, 60_000_000_000, 3_600_000_000_000];
        Duration::from_nanos(nanoseconds["numSMH".find(unit)?]).checked_mul(digits.parse().ok()?)
    });
    let early = |timeout: Duration| timeout - (timeout / 10).min(DEADLINE_MARGIN);
    arrival + timeout.map_or(at_most, early).min(at_most)
}

/// A connection that carries the caller's token.
pub type Link = InterceptedService<Channel, Bearer>;

/// Puts a bearer token, if there is one, on each call.
#[derive(Clone, Default)]
pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

/// How a process calls others.
#[derive(Clone, Default)]
pub struct Dialer {
    bearer: Bearer,
    authority: Option<Certificate>,
    identity: Option<Identity>,
}

impl Dialer {
    /// With an `authority` every call uses TLS. Without, an `https://` address uses the system's.
    pub fn new(
        token: Option<&str>,
        authority: Option<Certificate>,
        identity: Option<Identity>,
    ) -> Result<Self> {
        let header = |token| {
            let mut value =
                AsciiMetadataValue::try_from(format!("Bearer {token}")).map_err(|_| {
                    Reason::InvalidArgument
                        .because("the token holds a character that is not printable ASCII")
                })?;
            value.set_sensitive(true);
            Result::<_>::Ok(value)
        };
        Ok(Self { bearer: Bearer(token.map(header).transpose()?), authority, identity })
    }

    /// A link to `HOST:PORT` that connects when it is used, and again after a failure. A peer
    /// that leaves a ping unanswered for `ping_timeout` counts as dead.
    pub fn dial(&self, address: &str, ping_timeout: Duration) -> Result<Link> {
        let invalid =
            |fault: String| Reason::InvalidArgument.because(format!("{address:?}: {fault}"));
        let is_secure = self.authority.is_some() || address.starts_with("https://");
        let host = address.trim_start_matches("http://").trim_start_matches("https://");
        let url = format!("{}://{host}", if is_secure { "https" } else { "http" });
        let mut endpoint =
            Endpoint::from_shared(url).map_err(|_| invalid("expected HOST:PORT".into()))?;
        if is_secure {
            let mut tls = match self.authority.clone() {
                Some(authority) => ClientTlsConfig::new().ca_certificate(authority),
                None => ClientTlsConfig::new().with_native_roots(),
            };
            if let Some(identity) = self.identity.clone() {
                tls = tls.identity(identity);
            }
            endpoint = endpoint
                .tls_config(tls)
                .map_err(|error| invalid(format!("TLS: {}", error.source().unwrap_or(&error))))?;
        }
        let channel = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(ping_interval(ping_timeout))
            .keep_alive_timeout(ping_timeout)
            .connect_lazy();
        Ok(InterceptedService::new(channel, self.bearer.clone()))
    }
}
