//! Every call passes here before its body is read, and has its token checked.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use liverank_model::{Reason, Result};
use liverank_rpc::status::to_status;
use subtle::{Choice, ConstantTimeEq};

use crate::{meter::Meter, telemetry::Call};

/// What a read token opens. Any other call needs a write token, so a new one starts out guarded.
const READS: [&str; 6] = [
    "/liverank.v1.RankService/",
    "/liverank.v1.AdminService/",
    "/liverank.v1.GraphService/GetUser",
    "/liverank.v1.GraphService/ListNeighbors",
    "/liverank.v1.GraphService/CheckFollows",
    "/grpc.reflection.",
];
/// Probes carry no token.
const HEALTH: &str = "/grpc.health.v1.Health/";
const PUBLIC: &str = "/liverank.v1.";

pub(super) struct Guard {
    pub(super) tokens: Tokens,
    pub(super) meter: Meter,
}

/// The bearer tokens that a server accepts. With none, it accepts every call.
pub struct Tokens {
    /// These allow every call.
    pub write: Vec<String>,
    /// These allow the reads of the public API.
    pub read: Vec<String>,
}

impl Tokens {
    pub(super) fn is_open(&self) -> bool {
        self.write.is_empty() && self.read.is_empty()
    }

    fn check(&self, request: &Request) -> Result<()> {
        let path = request.uri().path();
        if self.is_open() || path.starts_with(HEALTH) {
            return Ok(());
        }
        let header = request.headers().get("authorization").and_then(|value| value.to_str().ok());
        let bearer = header
            .and_then(|header| header.split_once(' '))
            .filter(|parts| parts.0.eq_ignore_ascii_case("bearer"));
        let (_, shown) = bearer
            .ok_or_else(|| Reason::Unauthenticated.because("the call has no bearer token"))?;
        let is_among = |tokens: &[String]| {
            let matches = tokens.iter().map(|token| token.as_bytes().ct_eq(shown.as_bytes()));
            bool::from(matches.fold(Choice::from(0), |any, this| any | this))
        };
        match (is_among(&self.write), is_among(&self.read)) {
            (true, _) => Ok(()),
            (_, true) if READS.iter().any(|read| path.starts_with(read)) => Ok(()),
            (_, true) => Err(Reason::ReadOnlyToken.because("this call needs a write token")),
            _ => Err(Reason::Unauthenticated.because("the bearer token is wrong")),
        }
    }
}

pub(super) async fn pass(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Response {
    let call = Call::start(request.uri());
    let response = match guard.tokens.check(&request) {
        Ok(()) if request.uri().path().starts_with(PUBLIC) => guard.meter.run(request, next).await,
        Ok(()) => next.run(request).await,
        Err(refusal) => to_status(refusal).into_http(),
    };
    call.end_with(response)
}
