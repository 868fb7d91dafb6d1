//! Limits the memory held by the requests and responses of public calls.
//!
//! All requests share one byte quota. A request counts against it from its first byte until it is
//! answered. A response counts against its own connection until it is sent, so a client that stops
//! reading gets its own calls refused, and affects no other client.

use std::{net::SocketAddr, sync::Arc};

use axum::{
    body::{Body, Bytes},
    extract::Request,
    middleware::Next,
    response::Response,
};
use dashmap::DashMap;
use futures::{StreamExt, stream};
use http_body_util::{BodyExt, BodyStream, StreamBody};
use liverank_model::Reason;
use liverank_rpc::{
    Method, Quota,
    status::{from_status, to_status},
};
use tonic::{Status, transport::server::TcpConnectInfo};

use super::request_body;

const MAX_PENDING_REQUEST_BYTES: usize = 64 << 20;
const MAX_UNSENT_BYTES: usize = 32 << 20;

/// The response bytes that wait to be sent, by the connection's peer address.
type UnsentByPeer = Arc<DashMap<Option<SocketAddr>, usize>>;

pub(super) struct MemoryLimiter {
    request_bytes: Quota,
    unsent_by_peer: UnsentByPeer,
}

impl MemoryLimiter {
    pub(super) fn new() -> Self {
        Self {
            request_bytes: Quota::new(MAX_PENDING_REQUEST_BYTES, "bytes of requests"),
            unsent_by_peer: UnsentByPeer::default(),
        }
    }

    /// Runs a call of the public API within the limits.
    pub(super) async fn run(&self, method: Method, request: Request, next: Next) -> Response {
        // A write stream has its own quota for requests that await the log, and tiny responses.
        if method == Method::StreamWrites {
            return next.run(request).await;
        }
        let peer = request.extensions().get().and_then(TcpConnectInfo::remote_addr);
        let response = request_body::run_within(&self.request_bytes, request, next).await;
        // An error has no body to count.
        if let Some(status) = Status::from_header_map(response.headers()) {
            // tonic refuses an oversized request itself, with one of two codes and no reason.
            let error = from_status(status);
            return if error.reason() == Reason::TooLarge {
                to_status(error).into_http()
            } else {
                response
            };
        }
        // A write is already stored, so it must not be refused now.
        if method == Method::Write {
            return response;
        }
        if self.unsent_by_peer.get(&peer).is_some_and(|unsent| *unsent >= MAX_UNSENT_BYTES) {
            let refusal = Reason::Overloaded.because(format!(
                "the server is at its limit of {MAX_UNSENT_BYTES} bytes of responses that this connection has not read"
            ));
            return to_status(refusal).into_http();
        }
        let (parts, body) = response.into_parts();
        let unsent_by_peer = self.unsent_by_peer.clone();
        let body = body.map_frame(move |frame| {
            frame.map_data(|bytes| UnsentChunk::track(bytes, &unsent_by_peer, peer))
        });
        if method == Method::Export {
            return Response::from_parts(parts, Body::new(body));
        }
        // Encode the response now. Otherwise, if the client's flow-control window is full, it would
        // wait in memory without being counted.
        let frames: Vec<_> = StreamExt::collect(BodyStream::new(body)).await;
        Response::from_parts(parts, Body::new(StreamBody::new(stream::iter(frames))))
    }
}

/// A chunk of a response, which counts against its connection until the transport drops it.
struct UnsentChunk {
    bytes: Bytes,
    unsent_by_peer: UnsentByPeer,
    peer: Option<SocketAddr>,
}

impl UnsentChunk {
    fn track(bytes: Bytes, unsent_by_peer: &UnsentByPeer, peer: Option<SocketAddr>) -> Bytes {
        *unsent_by_peer.entry(peer).or_default() += bytes.len();
        Bytes::from_owner(Self { bytes, unsent_by_peer: unsent_by_peer.clone(), peer })
    }
}

impl AsRef<[u8]> for UnsentChunk {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for UnsentChunk {
    fn drop(&mut self) {
        self.unsent_by_peer.remove_if_mut(&self.peer, |_, unsent| {
            *unsent -= self.bytes.len();
            *unsent == 0
        });
    }
}
