//! Errors on the wire. This is the one place where an [`Error`] becomes a gRPC status, and back.

use std::{collections::HashMap, error::Error as _};

use liverank_model::{Error, Expired, Reason};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::certificates::with_certificate_advice;

const DOMAIN: &str = "liverank";
/// The metadata key of [`Error::expired`].
const EXPIRED_KEY: &str = "expired";

/// The status for `error`, with a `google.rpc.ErrorInfo` that gives its reason.
pub fn to_status(error: Error) -> Status {
    let reason = error.reason();
    let code = match reason {
        Reason::InvalidArgument => Code::InvalidArgument,
        Reason::TooLarge => Code::OutOfRange,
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
    let mut metadata = HashMap::from([("retryable".to_owned(), reason.is_retryable().to_string())]);
    if let Some(expired) = error.expired() {
        metadata.insert(EXPIRED_KEY.to_owned(), expired.name().to_owned());
    }
    let details = ErrorDetails::with_error_info(reason.name(), DOMAIN, metadata);
    Status::with_error_details(code, error.to_string(), details)
}

/// Whether this status came from liverank, as opposed to the transport.
pub fn is_from_liverank(status: &Status) -> bool {
    decode_error(status).is_some()
}

/// The inverse of [`to_status`]. `None` for a status from any other source.
fn decode_error(status: &Status) -> Option<Error> {
    let info = status.get_details_error_info().filter(|info| info.domain == DOMAIN)?;
    Some(match info.metadata.get(EXPIRED_KEY).and_then(|name| Expired::from_name(name)) {
        Some(expired) => expired.because(status.message()),
        None => Reason::from_name(&info.reason)?.because(status.message()),
    })
}

/// Converts any status to an error. A transport failure gets the message of its root cause.
pub fn from_status(status: Status) -> Error {
    if let Some(error) = decode_error(&status) {
        return error;
    }
    let causes = std::iter::successors(status.source(), |&cause| cause.source());
    let message = causes.last().map_or_else(|| status.message().to_owned(), ToString::to_string);
    match status.code() {
        Code::Unimplemented => {
            Reason::Mismatch.because("it does not offer this call; is it another role?")
        }
        Code::OutOfRange => Reason::TooLarge.because(message),
        // This is how tonic refuses a message that is too large once it is decompressed.
        Code::ResourceExhausted if message.starts_with("Error decompressing") => {
            Reason::TooLarge.because(message)
        }
        Code::DeadlineExceeded => Reason::DeadlineExceeded.because(message),
        _ => Reason::Unavailable.because(with_certificate_advice(message)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_crosses_the_wire_with_its_reason_and_what_has_expired() {
        let causes = [Expired::LogEntry, Expired::Window, Expired::Cursor, Expired::Walks];
        let errors = causes.map(|expired| expired.because("gone").at("shard 0/1"));
        for error in errors.into_iter().chain([Reason::Overloaded.because("full")]) {
            assert_eq!(from_status(to_status(error.clone())), error);
        }
    }
}
