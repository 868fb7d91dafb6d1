//! Keeps web pages from elsewhere away from a server on the user's own machine.
//!
//! A browser lets such a page send JSON only where CORS headers allow it. The page could get round
//! that by pointing its own name at this machine (DNS rebinding). It then lacks the token, and a
//! server without tokens refuses the name.

use std::{net::IpAddr, str::FromStr, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use axum::{
    extract::{Request, State},
    http::{
        HeaderName, HeaderValue, Method, Uri,
        header::{AUTHORIZATION, CONTENT_ENCODING, CONTENT_TYPE, HOST},
        uri::Authority,
    },
    middleware::Next,
    response::Response,
};
use liverank_rpc::{ACCESS_HEADER, HALF_LIFE_HEADER};
use tonic::Status;
use tower_http::cors::CorsLayer;

use super::{
    connect::{TIMEOUT_HEADER, VERSION_HEADER},
    error,
};

/// How long a browser may remember that an origin is allowed.
const PREFLIGHT_MAX_AGE: Duration = Duration::from_secs(600);

/// The name of a host, in lower case. A port is dropped.
#[derive(Clone, PartialEq)]
pub struct HostName(String);

impl FromStr for HostName {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let authority = text.parse::<Authority>().ok().filter(|_| !text.contains(['@', '*']));
        let authority = authority.context("expected a name such as liverank.internal")?;
        Ok(Self(authority.host().trim_end_matches('.').to_ascii_lowercase()))
    }
}

impl HostName {
    /// Whether no one else can make it point at this machine.
    fn cannot_be_rebound(&self) -> bool {
        let Self(name) = self;
        name == "localhost"
            || name.ends_with(".localhost")
            || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    }
}

pub(super) struct AllowedHosts(pub(super) Vec<HostName>);

pub(super) async fn check_host(
    State(allowed): State<Arc<AllowedHosts>>,
    request: Request,
    next: Next,
) -> Response {
    // HTTP/2 has the host in the URI.
    let header = || request.headers().get(HOST)?.to_str().ok();
    let host = request.uri().authority().map(Authority::as_str).or_else(header).unwrap_or_default();
    if host
        .parse()
        .is_ok_and(|name: HostName| name.cannot_be_rebound() || allowed.0.contains(&name))
    {
        return next.run(request).await;
    }
    error::counted(error::response(&Status::permission_denied(format!(
        "a server without tokens does not answer to the name {host:?}; start it with --allow-host and that name"
    ))))
}

/// A site, as a browser names it: a scheme, a host and perhaps a port.
#[derive(Clone)]
pub struct Origin(HeaderValue);

impl FromStr for Origin {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        const EXPECTED: &str = "expected one site without a path, such as https://app.example.com or http://localhost:3000";
        let uri: Uri = text.to_ascii_lowercase().parse().ok().context(EXPECTED)?;
        let (scheme, authority) = uri.scheme_str().zip(uri.authority()).context(EXPECTED)?;
        ensure!(uri.path() == "/" && !text.contains(['@', '*', '?', '#']), EXPECTED);
        let has_default_port =
            matches!((scheme, uri.port_u16()), ("http", Some(80)) | ("https", Some(443)));
        let site = if has_default_port { authority.host() } else { authority.as_str() };
        Ok(Self(format!("{scheme}://{site}").parse()?))
    }
}

pub(super) fn cors(origins: Vec<Origin>) -> CorsLayer {
    CorsLayer::new()
        .allow_origin(origins.into_iter().map(|origin| origin.0).collect::<Vec<_>>())
        .allow_methods([Method::GET, Method::POST])
        .allow_headers([
            AUTHORIZATION,
            CONTENT_ENCODING,
            CONTENT_TYPE,
            TIMEOUT_HEADER,
            VERSION_HEADER,
        ])
        .expose_headers([ACCESS_HEADER, HALF_LIFE_HEADER].map(HeaderName::from_static))
        .max_age(PREFLIGHT_MAX_AGE)
}
