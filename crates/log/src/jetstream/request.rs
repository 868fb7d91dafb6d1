//! The time-out and the error that requests to NATS share.

use std::fmt::Display;

use liverank_model::{Error, Reason, Result};
use liverank_rpc::timeouts::NATS_REQUEST_TIMEOUT;

pub(super) fn unavailable(error: impl Display) -> Error {
    Reason::Unavailable.because(format!("NATS: {error}"))
}

/// Awaits `request`. A time-out and any error become [`Reason::Unavailable`].
pub(super) async fn with_timeout<T, E: Display>(
    request: impl IntoFuture<Output = Result<T, E>>,
) -> Result<T> {
    tokio::time::timeout(NATS_REQUEST_TIMEOUT, request)
        .await
        .map_err(|_| unavailable("no answer"))?
        .map_err(unavailable)
}
