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
    transport::{Certificate, ClientTlsConfig, Endpoint, Identity},
};

use crate::{
    certificates::with_certificate_advice,
    connection::Connection,
    http2,
    timeouts::{CONNECT_TIMEOUT, DEADLINE_MARGIN, ping_interval},
};

/// The largest request of the public API. It fits the largest write with the longest ids.
pub const MAX_REQUEST_BYTES: usize = 16 << 20;

/// A request extension: when the request's headers arrived. Its body may arrive much later.
#[derive(Clone, Copy)]
pub struct Arrival(pub Instant);

/// Applies [`deadline_from`] to `request`, counting from its [`Arrival`], or from now if it has none.
pub fn deadline_of<T>(request: &Request<T>, at_most: Duration) -> Instant {
    let arrival = request.extensions().get().map_or_else(Instant::now, |&Arrival(at)| at);
    deadline_from(arrival, request.metadata().as_ref(), at_most)
}

/// When to stop waiting for a request: after `at_most`, or just before the caller's own deadline,
/// so that the caller gets the cause and not a bare time-out.
pub fn deadline_from(arrival: Instant, headers: &HeaderMap, at_most: Duration) -> Instant {
    let header = headers.get("grpc-timeout").and_then(|value| value.to_str().ok());
    let wait = match header.and_then(parse_grpc_timeout) {
        Some(timeout) => timeout - (timeout / 10).min(DEADLINE_MARGIN),
        None => at_most,
    };
    arrival + wait.min(at_most)
}

/// Parses a `grpc-timeout` header: a number, then a letter for the unit.
fn parse_grpc_timeout(header: &str) -> Option<Duration> {
    let (digits, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let unit = match unit {
        "n" => Duration::from_nanos(1),
        "u" => Duration::from_micros(1),
        "m" => Duration::from_millis(1),
        "S" => Duration::from_secs(1),
        "M" => Duration::from_secs(60),
        "H" => Duration::from_secs(3600),
        _ => return None,
    };
    unit.checked_mul(digits.parse().ok()?)
}

/// A connection that carries the caller's token.
pub type Link = InterceptedService<Connection, Bearer>;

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

/// The token and TLS settings with which a process connects to others.
#[derive(Clone, Default)]
pub struct Dialer {
    bearer: Bearer,
    authority: Option<Certificate>,
    identity: Option<Identity>,
}

impl Dialer {
    /// With a CA certificate in `authority`, every call uses TLS. Without one, only `https://`
    /// addresses do, and they are verified against the system's root certificates.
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
            |cause: String| Reason::InvalidArgument.because(format!("{address:?}: {cause}"));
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
            endpoint = endpoint.tls_config(tls.timeout(CONNECT_TIMEOUT)).map_err(|error| {
                invalid(with_certificate_advice(format!(
                    "TLS: {}",
                    error.source().unwrap_or(&error)
                )))
            })?;
        }
        let channel = http2::configure_client(endpoint)
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(ping_interval(ping_timeout))
            .keep_alive_timeout(ping_timeout)
            .connect_lazy();
        Ok(InterceptedService::new(Connection::new(channel), self.bearer.clone()))
    }
}
