//! A gRPC status as an error of the Connect protocol.

use axum::{
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD};
use prost::Message;
use serde_json::{Value, json};
use tonic::{Code, Status};
use tonic_types::pb;

/// Each code with its name in Connect, and its HTTP status.
pub(super) const CODES: [(Code, &str, u16); 16] = [
    (Code::Unknown, "unknown", 500),
    (Code::Cancelled, "canceled", 499),
    (Code::InvalidArgument, "invalid_argument", 400),
    (Code::DeadlineExceeded, "deadline_exceeded", 504),
    (Code::NotFound, "not_found", 404),
    (Code::AlreadyExists, "already_exists", 409),
    (Code::PermissionDenied, "permission_denied", 403),
    (Code::ResourceExhausted, "resource_exhausted", 429),
    (Code::FailedPrecondition, "failed_precondition", 400),
    (Code::Aborted, "aborted", 409),
    (Code::OutOfRange, "out_of_range", 400),
    (Code::Unimplemented, "unimplemented", 501),
    (Code::Internal, "internal", 500),
    (Code::Unavailable, "unavailable", 503),
    (Code::DataLoss, "data_loss", 500),
    (Code::Unauthenticated, "unauthenticated", 401),
];

pub(super) fn response(status: &Status) -> Response {
    let (_, code, http_status) =
        CODES.into_iter().find(|row| row.0 == status.code()).unwrap_or(CODES[0]);
    let details = pb::Status::decode(status.details()).unwrap_or_default().details;
    let details: Vec<_> = details.iter().map(|any| detail(&any.type_url, &any.value)).collect();
    let body = json!({"code": code, "message": status.message(), "details": details});
    let http_status =
        StatusCode::from_u16(http_status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    (http_status, [(CONTENT_TYPE, "application/json")], format!("{body}\n")).into_response()
}

/// Counts a refusal that comes before admission, which records every other call.
pub(super) fn counted(refusal: Response) -> Response {
    metrics::counter!("liverank_http_refusals_total", "status" => refusal.status().as_str().to_owned()).increment(1);
    refusal
}

/// `debug` repeats the value as JSON, for callers without protobuf.
fn detail(type_url: &str, value: &[u8]) -> Value {
    let name = type_url.rsplit('/').next().unwrap_or(type_url);
    let mut detail = json!({"type": name, "value": BASE64_STANDARD_NO_PAD.encode(value)});
    if name == "google.rpc.ErrorInfo"
        && let Ok(info) = pb::ErrorInfo::decode(value)
    {
        detail["debug"] =
            json!({"reason": info.reason, "domain": info.domain, "metadata": info.metadata});
    }
    detail
}
