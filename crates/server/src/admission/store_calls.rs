//! Limits the calls that a store answers at once, and the bytes of their requests.

use axum::{extract::Request, middleware::Next, response::Response};
use liverank_rpc::{Quota, status::to_status};

use super::request_body;

const MAX_CALLS: usize = 4096;
const MAX_REQUEST_BYTES: usize = 256 << 20;

/// The quotas of one kind of call.
pub(super) struct StoreLimiter {
    calls: Quota,
    request_bytes: Quota,
}

impl StoreLimiter {
    pub(super) fn new() -> Self {
        Self {
            calls: Quota::new(MAX_CALLS, "calls from other roles at once"),
            request_bytes: Quota::new(MAX_REQUEST_BYTES, "bytes of requests from other roles"),
        }
    }

    pub(super) async fn run(&self, request: Request, next: Next) -> Response {
        match self.calls.take(1) {
            Ok(_permit) => request_body::run_within(&self.request_bytes, request, next).await,
            Err(refusal) => to_status(refusal).into_http(),
        }
    }
}
