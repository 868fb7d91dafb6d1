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

impl Tokens {
    /// Whether every call is accepted.
    pub(crate) fn is_open(&self) -> bool {
        self.write.is_empty() && self.read.is_empty()
    }

    pub(super) fn check(&self, route: Route, headers: &HeaderMap) -> Result<()> {
        // Health probes carry no token.
        if self.is_open() || matches!(route, Route::Health) {
            return Ok(());
        }
        let token = bearer_token(headers)
            .ok_or_else(|| Reason::Unauthenticated.because("the call has no bearer token"))?;
        match (is_among(token, &self.write), is_among(token, &self.read)) {
            (true, _) => Ok(()),
            (_, true) if only_reads(route) => Ok(()),
            (_, true) => Err(Reason::ReadOnlyToken.because("this call needs a write token")),
            _ => Err(Reason::Unauthenticated.because("the bearer token is wrong")),
        }
    }
}

/// Whether a read token allows the call.
fn only_reads(route: Route) -> bool {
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
        Route::Public(Method::Write | Method::StreamWrites) | Route::Other => false,
    }
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get("authorization")?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}

/// Takes the same time whichever token matches, and however much of it.
fn is_among(token: &str, tokens: &[String]) -> bool {
    let matches = tokens.iter().map(|known| known.as_bytes().ct_eq(token.as_bytes()));
    matches.fold(Choice::from(0), |any, this| any | this).into()
}
