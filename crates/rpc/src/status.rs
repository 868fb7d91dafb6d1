//! Errors on the wire. This is the one place where an [`Error`] becomes a gRPC status, and back.

use std::error::Error as _;

use liverank_model::{Error, Reason};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

const DOMAIN: &str = "liverank";

/// The status for `error`, with a `google.rpc.ErrorInfo` that gives its reason.
pub fn to_status(error: Error) -> Status {
    let reason = error.reason();
    let code = match reason {
        Reason::InvalidArgument => Code::InvalidArgument,
        Reason::UnknownUser => Code::NotFound,
        Reason::IdCollision => Code::AlreadyExists,
        Reason::SalsaNotStored | Reason::Mismatch => Code::FailedPrecondition,
        Reason::Unauthenticated => Code::Unauthenticated,
        Reason::ReadOnlyToken => Code::PermissionDenied,
        Reason::DeadlineExceeded => Code::DeadlineExceeded,
        Reason::Unavailable => Code::Unavailable,
        Reason::Overloaded | Reason::StorageFull | Reason::ShardFull => Code::ResourceExhausted,
        Reason::Damaged => Code::DataLoss,
        Reason::TooFarBehind => Code::Aborted,
        Reason::Internal => Code::Internal,
    };
    let metadata = [("retryable".to_owned(), reason.is_retryable().to_string())];
    let details = ErrorDetails::with_error_info(reason.name(), DOMAIN, metadata);
    Status::with_error_details(code, error.to_string(), details)
}

/// Whether liverank gave this status, and not the transport.
pub fn is_from_liverank(status: &Status) -> bool {
    reason_of(status).is_some()
}

fn reason_of(status: &Status) -> Option<Reason> {
    Reason::from_name(&status.get_details_error_info().filter(|info| info.domain == DOMAIN)?.reason)
}

/// The error behind `status`.
pub fn from_status(status: Status) -> Error {
    if let Some(reason) = reason_of(&status) {
        return reason.because(status.message());
    }
    let causes = std::iter::successors(status.source(), |&cause| cause.source());
    let message = causes.last().map_or_else(|| status.message().to_owned(), ToString::to_string);
    match status.code() {
        Code::Unimplemented => {
            Reason::Mismatch.because("it does not offer this call; is it another role?")
        }
        Code::OutOfRange => Reason::InvalidArgument.because(message),
        Code::DeadlineExceeded => Reason::DeadlineExceeded.because(message),
        _ => Reason::Unavailable.because(message),
    }
}
