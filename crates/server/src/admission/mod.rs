//! Decides whether a call is served. Every call passes these checks, in this order:
//!
//! 1. [`tokens`]: whether its token allows it, before its body is read.
//! 2. [`meter`]: whether there is memory for its request and its response.
//! 3. [`quotas`]: whether too many like it are under way. The gRPC service asks once it has the
//!    decoded request.
//!
//! Calls between the parts of a cluster pass only the first.

mod meter;
mod quotas;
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
use self::{meter::Meter, route::Route};
use crate::telemetry::Call;

/// The checks that come before a request is decoded.
pub(crate) struct Admission {
    tokens: Tokens,
    meter: Meter,
}

impl Admission {
    pub(crate) fn new(tokens: Tokens) -> Self {
        Self { tokens, meter: Meter::new() }
    }
}

/// The middleware around every service of a role.
pub(crate) async fn admit(
    State(admission): State<Arc<Admission>>,
    request: Request,
    next: Next,
) -> Response {
    let (call, route) = (Call::start(request.uri()), Route::of(request.uri().path()));
    let response = match (admission.tokens.check(route, request.headers()), route) {
        (Err(refusal), _) => to_status(refusal).into_http(),
        (Ok(()), Route::Public(method)) => admission.meter.run(method, request, next).await,
        (Ok(()), _) => next.run(request).await,
    };
    call.end_with(response)
}
