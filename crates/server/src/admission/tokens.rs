//! Checks a call's bearer token.

use axum::http::HeaderMap;
use liverank_model::{Reason, Result};
use liverank_rpc::Method;
use subtle::{Choice, ConstantTimeEq};

use super::route::Route;

/// The bearer tokens that a server accepts. With none, it accepts every call.
pub struct Tokens {
    /// These allow every call.
    pub write: Vec<String>,
    /// These allow the reads of the public API.
    pub read: Vec<String>,
}

/// What the caller may do.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Full,
    Read,
}

impl Tokens {
    /// Whether no token is set, so that every call is accepted.
    pub(crate) fn is_empty(&self) -> bool {
        self.write.is_empty() && self.read.is_empty()
    }

    pub(super) fn check(&self, route: Route, headers: &HeaderMap) -> Result<Access> {
        // Health probes carry no token.
        if self.is_empty() || matches!(route, Route::Health) {
            return Ok(Access::Full);
        }
        let token = bearer_token(headers)
            .ok_or_else(|| Reason::Unauthenticated.because("the call has no bearer token"))?;
        let is_write_token = is_among(token, &self.write);
        let is_read_token = is_among(token, &self.read);
        if is_write_token {
            Ok(Access::Full)
        } else if is_read_token && is_read_only(route) {
            Ok(Access::Read)
        } else if is_read_token {
            Err(Reason::ReadOnlyToken.because("this call needs a write token"))
        } else {
            Err(Reason::Unauthenticated.because("the bearer token is wrong"))
        }
    }
}

/// Whether a read token allows the call.
fn is_read_only(route: Route) -> bool {
    match route {
        Route::Health | Route::Reflection | Route::UnknownRead => true,
        Route::Public(
            Method::GetUser
            | Method::ListNeighbors
            | Method::CheckFollows
            | Method::GetScores
            | Method::ListTop
            | Method::Recommend
            | Method::GetStatus
            | Method::Export,
        ) => true,
        Route::Public(Method::Write | Method::StreamWrites)
        | Route::StoreRead
        | Route::Feed
        | Route::Other => false,
    }
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get("authorization")?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}

/// Compares in constant time: the duration does not show which token matches, or how much of it.
fn is_among(token: &str, tokens: &[String]) -> bool {
    let matches = tokens.iter().map(|known| known.as_bytes().ct_eq(token.as_bytes()));
    matches.fold(Choice::from(0), |any, this| any | this).into()
}
