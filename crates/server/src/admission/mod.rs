//! Decides whether a call is served. Every call passes these checks, in this order:
//!
//! 1. [`tokens`]: its token must allow it. This is checked before its body is read.
//! 2. [`memory`]: its request and its response must fit the memory limits.
//! 3. [`quotas`]: not too many calls of its kind may be in flight. The gRPC service checks this,
//!    once the request is decoded.
//!
//! Calls between the parts of a cluster undergo only the first check.

mod memory;
mod quotas;
mod request_body;
mod route;
mod tokens;

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use liverank_rpc::status::to_status;

pub(crate) use self::quotas::Quotas;
pub use self::tokens::Tokens;
use self::{memory::MemoryLimiter, route::Route};
use crate::telemetry::CallRecorder;

/// The checks that come before a request is decoded.
pub(crate) struct Admission {
    tokens: Tokens,
    memory: MemoryLimiter,
}

impl Admission {
    pub(crate) fn new(tokens: Tokens) -> Self {
        Self { tokens, memory: MemoryLimiter::new() }
    }
}

/// The middleware around every service of a role.
pub(crate) async fn admit(
    State(admission): State<Arc<Admission>>,
    request: Request,
    next: Next,
) -> Response {
    let recorder = CallRecorder::start(request.uri());
    let route = Route::of(request.uri().path());
    let response = if let Err(refusal) = admission.tokens.check(route, request.headers()) {
        to_status(refusal).into_http()
    } else if let Route::Public(method) = route {
        admission.memory.run(method, request, next).await
    } else {
        next.run(request).await
    };
    recorder.finish_with(response)
}
