//! Decides whether a call is served. Every call passes these checks, in this order:
//!
//! 1. [`tokens`]: its token must allow it. This is checked before its body is read.
//! 2. [`memory`]: its request and its response must fit the memory limits.
//! 3. [`quotas`]: not too many calls of its kind may be in flight. The gRPC service checks this,
//!    once the request is decoded.
//!
//! A call to a store undergoes the first check, and then that of [`store_calls`].

mod memory;
mod quotas;
mod request_body;
mod route;
mod store_calls;
mod tokens;

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::HeaderValue,
    middleware::Next,
    response::Response,
};
use liverank_rpc::{ACCESS_HEADER, status::to_status};

pub use self::tokens::Tokens;
use self::{memory::MemoryLimiter, route::Route, store_calls::StoreLimiter, tokens::Access};
pub(crate) use self::{quotas::Quotas, request_body::Compressed};
use crate::telemetry::CallRecorder;

/// The checks that come before a request is decoded.
pub(crate) struct Admission {
    tokens: Tokens,
    memory: MemoryLimiter,
    store_reads: StoreLimiter,
    /// Apart from `store_reads`, so that a flood of queries cannot stop the repairs.
    feed: StoreLimiter,
}

impl Admission {
    pub(crate) fn new(tokens: Tokens) -> Self {
        let (store_reads, feed) = (StoreLimiter::new(), StoreLimiter::new());
        Self { tokens, memory: MemoryLimiter::new(), store_reads, feed }
    }

    pub(crate) fn has_tokens(&self) -> bool {
        !self.tokens.is_empty()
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
    let access = admission.tokens.check(route, request.headers());
    let has_read_token = access == Ok(Access::Read);
    let mut response = match (access, route) {
        (Err(refusal), _) => to_status(refusal).into_http(),
        (Ok(_), Route::Public(method)) => admission.memory.run(method, request, next).await,
        (Ok(_), Route::StoreRead) => admission.store_reads.run(request, next).await,
        (Ok(_), Route::Feed) => admission.feed.run(request, next).await,
        (Ok(_), _) => next.run(request).await,
    };
    if has_read_token {
        response.headers_mut().insert(ACCESS_HEADER, HeaderValue::from_static("read"));
    }
    recorder.finish_with(response)
}
