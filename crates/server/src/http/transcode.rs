//! The innermost layer of a JSON call. It gives the gRPC service the request as protobuf, and turns
//! the message of the answer into JSON. The status stays where gRPC has it.

use std::convert::Infallible;

use axum::{
    body::{Body, Bytes},
    extract::Request,
    middleware::Next,
    response::Response,
};
use futures::TryStreamExt;
use http_body_util::{BodyExt, Full};
use liverank_model::{Reason, Result};
use liverank_rpc::{status::to_status, transport::MAX_REQUEST_BYTES};
use prost::Message;
use prost_reflect::MethodDescriptor;
use tokio::sync::Semaphore;
use tonic::{Code, Status};

use super::json;
use crate::admission::Compressed;

/// gRPC puts a flag and the length before each message.
const PREFIX_BYTES: usize = 5;
/// A larger message would hold up the other calls on its thread, so it gets a thread of its own.
const MAX_INLINE_BYTES: usize = 64 << 10;
/// How many of those are transcoded at once. The others wait.
static LARGE_MESSAGES: Semaphore = Semaphore::const_new(2);

/// A request extension: what [`transcode`] needs to know of the call.
#[derive(Clone)]
pub(super) struct JsonCall {
    pub(super) method: MethodDescriptor,
    pub(super) is_gzipped: bool,
}

pub(super) async fn transcode(request: Request, next: Next) -> Response {
    run(request, next).await.unwrap_or_else(Status::into_http)
}

async fn run(request: Request, next: Next) -> Result<Response, Status> {
    let (mut parts, body) = request.into_parts();
    let call: JsonCall =
        parts.extensions.remove().ok_or_else(|| Status::internal("it is no JSON call"))?;
    if call.is_gzipped {
        parts.extensions.insert(Compressed);
    }
    let output = call.method.output();
    let protobuf = call.into_protobuf(read_body(body).await?).await.map_err(to_status)?;

    let response = next.run(Request::from_parts(parts, protobuf.into())).await;
    if Status::from_header_map(response.headers()).is_some() {
        return Ok(response);
    }
    let (parts, body) = response.into_parts();
    let body = body.collect().await.map_err(|cause| Status::from_error(cause.into()))?;
    let trailers = body.trailers().cloned().unwrap_or_default();
    if let Some(status) =
        Status::from_header_map(&trailers).filter(|status| status.code() != Code::Ok)
    {
        return Err(status);
    }
    let protobuf = body.to_bytes();
    let is_small = protobuf.len() <= MAX_INLINE_BYTES;
    let print = move || json::print(output, protobuf.get(PREFIX_BYTES..).unwrap_or_default());
    let json = if is_small { print() } else { on_own_thread(print).await };
    let body = Full::new(Bytes::from(json.map_err(to_status)?));
    Ok(Response::from_parts(
        parts,
        Body::new(body.with_trailers(async { Some(Ok::<_, Infallible>(trailers)) })),
    ))
}

async fn read_body(body: Body) -> Result<Vec<u8>, Status> {
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) =
        chunks.try_next().await.map_err(|cause| Status::from_error(cause.into()))?
    {
        if bytes.len() + chunk.len() > MAX_REQUEST_BYTES {
            return Err(to_status(json::too_large()));
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

impl JsonCall {
    async fn into_protobuf(self, body: Vec<u8>) -> Result<Vec<u8>> {
        if let Some(small) = json::unpack_within(&body, self.is_gzipped, MAX_INLINE_BYTES)? {
            return self.encode(&small);
        }
        on_own_thread(move || {
            let json = json::unpack_within(&body, self.is_gzipped, MAX_REQUEST_BYTES)?;
            self.encode(&json.ok_or_else(json::too_large)?)
        })
        .await
    }

    fn encode(&self, json: &[u8]) -> Result<Vec<u8>> {
        let message = json::parse(self.method.input(), json)?.encode_to_vec();
        let length = u32::try_from(message.len()).map_err(|_| json::too_large())?;
        Ok([&[0], &length.to_be_bytes()[..], &message].concat())
    }
}

async fn on_own_thread(work: impl FnOnce() -> Result<Vec<u8>> + Send + 'static) -> Result<Vec<u8>> {
    let permit = LARGE_MESSAGES.acquire().await;
    let done = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work()
    });
    done.await.map_err(|cause| Reason::Internal.because(cause.to_string()))?
}
