//! The unary calls of the Connect protocol, with JSON: <https://connectrpc.com/docs/protocol>.

use std::{collections::HashMap, sync::Arc, time::Duration};

use axum::{
    Router,
    extract::{Request, State},
    http::{
        HeaderMap, HeaderName, HeaderValue, Method, StatusCode,
        header::{ACCEPT_ENCODING, ALLOW, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE},
    },
    response::{IntoResponse, Response},
};
use http_body_util::BodyExt;
use liverank_model::{Reason, Result};
use liverank_rpc::{status::to_status, timeouts::JSON_CALL_TIMEOUT, transport::MAX_REQUEST_BYTES};
use prost_reflect::{DescriptorPool, MethodDescriptor};
use tonic::Status;
use tower::ServiceExt;

use super::{error, json, transcode::JsonCall};

pub(super) const TIMEOUT_HEADER: HeaderName = HeaderName::from_static("connect-timeout-ms");
pub(super) const VERSION_HEADER: HeaderName = HeaderName::from_static("connect-protocol-version");
const JSON: &str = "application/json";

pub(super) struct Connect {
    by_path: HashMap<String, MethodDescriptor>,
    /// They take a [`JsonCall`], and answer with JSON and a gRPC status.
    services: Router,
}

impl Connect {
    pub(super) fn new(pool: &DescriptorPool, services: Router) -> Self {
        Self { by_path: methods(pool).collect(), services }
    }
}

/// Every call of the API, with its path.
pub(super) fn methods(pool: &DescriptorPool) -> impl Iterator<Item = (String, MethodDescriptor)> {
    let methods = pool.services().flat_map(|service| service.methods().collect::<Vec<_>>());
    methods.map(|method| {
        (format!("/{}/{}", method.parent_service().full_name(), method.name()), method)
    })
}

pub(super) fn is_unary(method: &MethodDescriptor) -> bool {
    !method.is_client_streaming() && !method.is_server_streaming()
}

pub(super) async fn call(State(connect): State<Arc<Connect>>, request: Request) -> Response {
    let request = match check(&connect, &request) {
        Ok((call, timeout)) => into_grpc(request, call, timeout),
        Err(refusal) => return error::counted(*refusal),
    };
    let response = connect.services.clone().oneshot(request).await.into_response();
    let (mut parts, body) = response.into_parts();
    let mut response = match (Status::from_header_map(&parts.headers), body.collect().await) {
        (Some(status), _) => error::response(&status),
        (None, Err(cause)) => error::response(&Status::from_error(cause.into())),
        (None, Ok(json)) => ([(CONTENT_TYPE, JSON)], json.to_bytes()).into_response(),
    };
    retain(&mut parts.headers, |name| name.starts_with("liverank-"));
    response.headers_mut().extend(parts.headers);
    response
}

/// Refuses a request that breaks the protocol. Of any other it returns the call and its time-out.
fn check(connect: &Connect, request: &Request) -> Result<(JsonCall, Duration), Box<Response>> {
    let invalid =
        |message: &str| error::response(&to_status(Reason::InvalidArgument.because(message)));
    let unimplemented = |message: &str| error::response(&Status::unimplemented(message));
    let Some(method) = connect.by_path.get(request.uri().path()) else {
        let refusal = unimplemented("there is no such call; /openapi.json lists them");
        return Err((StatusCode::NOT_FOUND, refusal).into_response().into());
    };
    if request.method() != Method::POST {
        let refusal = invalid("a call must be a POST");
        return Err((StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, "POST")], refusal)
            .into_response()
            .into());
    }
    if !is_json(request.headers()) {
        let refusal = invalid("a call needs the header Content-Type: application/json");
        return Err((StatusCode::UNSUPPORTED_MEDIA_TYPE, [("accept-post", JSON)], refusal)
            .into_response()
            .into());
    }
    if !is_unary(method) {
        return Err(unimplemented("this call is a stream, which only gRPC carries").into());
    }
    let is_gzipped = match request.headers().get(CONTENT_ENCODING).map(HeaderValue::as_bytes) {
        None | Some(b"identity") => false,
        Some(b"gzip") => true,
        Some(_) => {
            let refusal = unimplemented("the only compression that a request may have is gzip");
            return Err(([(ACCEPT_ENCODING, "gzip")], refusal).into_response().into());
        }
    };
    if request.headers().get(VERSION_HEADER).is_some_and(|version| version != "1") {
        return Err(invalid("Connect-Protocol-Version must be 1").into());
    }
    let length = request
        .headers()
        .get(CONTENT_LENGTH)
        .and_then(|value| value.to_str().ok()?.parse::<usize>().ok());
    if length > Some(MAX_REQUEST_BYTES) {
        return Err(error::response(&to_status(json::too_large())).into());
    }
    let timeout = timeout(request.headers())
        .ok_or_else(|| invalid("Connect-Timeout-Ms must have 1 to 10 digits"))?;
    Ok((JsonCall { method: method.clone(), is_gzipped }, timeout))
}

/// Gives the request the headers of gRPC. Its body stays JSON.
fn into_grpc(mut request: Request, call: JsonCall, timeout: Duration) -> Request {
    let headers = request.headers_mut();
    retain(headers, |name| name == "authorization");
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    let timeout = HeaderValue::try_from(format!("{}m", timeout.as_millis()));
    headers.extend(timeout.ok().map(|value| (HeaderName::from_static("grpc-timeout"), value)));
    request.extensions_mut().insert(call);
    request
}

fn is_json(headers: &HeaderMap) -> bool {
    let content_type =
        headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    content_type
        .split(';')
        .next()
        .is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case(JSON))
}

/// `None` if the header is malformed.
fn timeout(headers: &HeaderMap) -> Option<Duration> {
    let Some(value) = headers.get(TIMEOUT_HEADER) else { return Some(JSON_CALL_TIMEOUT) };
    let digits = value.to_str().ok().filter(|text| text.len() <= 10 && !text.starts_with('+'))?;
    Some(Duration::from_millis(digits.parse().ok()?).min(JSON_CALL_TIMEOUT))
}

fn retain(headers: &mut HeaderMap, keeps: impl Fn(&str) -> bool) {
    let kept = headers.iter().filter(|(name, _)| keeps(name.as_str()));
    *headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
}
