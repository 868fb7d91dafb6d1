//! The time-out of requests to NATS, and which of its errors are worth a retry.

use std::fmt::Display;

use async_nats::jetstream::{self, ErrorCode};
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

/// An error that JetStream answered with. One that is not listed here may pass.
pub(super) fn from_jetstream(error: &jetstream::Error) -> Error {
    let no_room = || {
        Reason::StorageFull.because(format!(
            "NATS has no room: {error}; see --nats-max-bytes, and NATS's max_file_store"
        ))
    };
    match error.error_code() {
        ErrorCode::STREAM_STORE_FAILED
        | ErrorCode::ACCOUNT_RESOURCES_EXCEEDED
        | ErrorCode::STORAGE_RESOURCES_EXCEEDED
        | ErrorCode::INSUFFICIENT_RESOURCES
        | ErrorCode::STREAM_MAX_STREAM_BYTES_EXCEEDED => no_room(),
        ErrorCode::CLUSTER_NO_PEERS if error.to_string().contains("insufficient storage") => {
            no_room()
        }
        ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT
        | ErrorCode::NO_LIMITS
        | ErrorCode::MAXIMUM_STREAMS_LIMIT
        | ErrorCode::STREAM_INVALID_CONFIG
        | ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED
        | ErrorCode::STREAM_SUBJECT_OVERLAP
        | ErrorCode::STREAM_MAX_BYTES_REQUIRED
        | ErrorCode::STREAM_SEALED
        | ErrorCode::STREAM_MESSAGE_EXCEEDS_MAXIMUM
        | ErrorCode::ATOMIC_PUBLISH_DISABLED
        | ErrorCode::ATOMIC_PUBLISH_TOO_LARGE_BATCH => {
            Reason::Mismatch.because(format!("NATS refuses: {error}"))
        }
        _ => unavailable(error),
    }
}
