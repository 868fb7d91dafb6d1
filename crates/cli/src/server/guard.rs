//! Every call passes here before its body is read: its token is checked, its size is
//! metered, and its time is measured.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use axum::{
    body::Body,
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use futures::StreamExt;
use liverank_model::{Reason, Result};
use liverank_proto::status::to_status;
use subtle::{Choice, ConstantTimeEq};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{Code, Status};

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

pub(super) const REQUEST_BYTES: usize = 64 << 20;

pub(super) struct Guard {
    pub(super) write: Vec<String>,
    pub(super) read: Vec<String>,
    /// Room for the bytes of requests under way.
    pub(super) room: Arc<Semaphore>,
}

impl Guard {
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

/// A body whose bytes take up room as they come, until `taken` is dropped. A stream is not metered,
/// since it holds one request at a time.
fn metered(body: Body, room: Arc<Semaphore>, taken: Arc<Mutex<Vec<OwnedSemaphorePermit>>>) -> Body {
    Body::from_stream(body.into_data_stream().map(move |chunk| {
        let chunk = chunk.map_err(|error| Status::from_error(error.into()))?;
        let permit = room.clone().try_acquire_many_owned(chunk.len() as u32).map_err(|_| {
            to_status(Reason::Overloaded.because(format!(
                "the server is at its limit of {REQUEST_BYTES} bytes of requests"
            )))
        })?;
        taken.lock().unwrap_or_else(PoisonError::into_inner).push(permit);
        Ok::<_, Status>(chunk)
    }))
}

pub(super) async fn pass(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Response {
    let (started, uri) = (Instant::now(), request.uri().clone());
    let response = match guard.check(&request) {
        Ok(())
            if uri.path().ends_with("/StreamWrites")
                || !uri.path().starts_with("/liverank.v1.") =>
        {
            next.run(request).await
        }
        Ok(()) => {
            let taken = Arc::default();
            next.run(request.map(|body| metered(body, guard.room.clone(), Arc::clone(&taken))))
                .await
        }
        Err(refusal) => to_status(refusal).into_http(),
    };
    // A call that fails before its first response has its status among the headers.
    let code = response
        .headers()
        .get("grpc-status")
        .map_or(Code::Ok, |code| Code::from_bytes(code.as_bytes()));
    // A path that no service has taken is the caller's text, and must not become a label.
    let is_known =
        !matches!(code, Code::Unimplemented | Code::Unauthenticated | Code::PermissionDenied);
    let method = uri.path().rsplit('/').next().filter(|_| is_known).unwrap_or("refused").to_owned();
    let seconds = started.elapsed().as_secs_f64();
    tracing::debug!(method, ?code, seconds, "call");
    metrics::histogram!("liverank_rpc_seconds", "method" => method, "code" => format!("{code:?}"))
        .record(seconds);
    response
}
