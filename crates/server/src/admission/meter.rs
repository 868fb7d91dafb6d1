//! Bounds the memory that public calls take on their way in and out.
//!
//! Requests share one room, which each holds from its first byte until it is answered. Responses
//! count against their own connection until they are sent, so that a client who stops reading is
//! refused, and nobody else.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use axum::{
    body::{Body, Bytes},
    extract::Request,
    middleware::Next,
    response::Response,
};
use dashmap::DashMap;
use futures::{StreamExt, TryStreamExt, stream};
use http_body_util::{BodyExt, BodyStream, StreamBody};
use liverank_model::Reason;
use liverank_rpc::{
    Method, Quota,
    status::to_status,
    timeouts::CALL_TIMEOUT,
    transport::{Arrival, deadline_from},
};
use tokio::sync::OwnedSemaphorePermit;
use tonic::{Status, transport::server::TcpConnectInfo};

const REQUEST_BYTES: usize = 64 << 20;
const UNSENT_BYTES: usize = 32 << 20;

type Taken = Arc<Mutex<Vec<OwnedSemaphorePermit>>>;
/// The bytes that wait to be sent, by the address of the connection's other end.
type Backlogs = Arc<DashMap<Option<SocketAddr>, usize>>;

pub(super) struct Meter {
    room: Quota,
    backlogs: Backlogs,
}

impl Meter {
    pub(super) fn new() -> Self {
        Self { room: Quota::new(REQUEST_BYTES, "bytes of requests"), backlogs: Backlogs::default() }
    }

    /// Answers a call of the public API.
    pub(super) async fn run(&self, method: Method, mut request: Request, next: Next) -> Response {
        // Its requests are bounded where they wait for the log, and its responses are tiny.
        if method == Method::StreamWrites {
            return next.run(request).await;
        }
        let peer = request.extensions().get().and_then(TcpConnectInfo::remote_addr);
        let (arrival, taken) = (Instant::now(), Taken::default());
        let deadline = deadline_from(arrival, request.headers(), CALL_TIMEOUT);
        request.extensions_mut().insert(Arrival(arrival));
        let response = next.run(request.map(|body| self.receive(body, deadline, &taken))).await;
        // A write has been stored by now, and must not be refused.
        if method == Method::Write || response.headers().contains_key("grpc-status") {
            return response;
        }
        if self.backlogs.get(&peer).is_some_and(|unsent| *unsent >= UNSENT_BYTES) {
            let refusal = Reason::Overloaded.because(format!(
                "the server is at its limit of {UNSENT_BYTES} bytes of responses that this connection has not read"
            ));
            return to_status(refusal).into_http();
        }
        let (parts, body) = response.into_parts();
        let backlogs = self.backlogs.clone();
        let body = body
            .map_frame(move |frame| frame.map_data(|bytes| Unsent::count(bytes, &backlogs, peer)));
        if method == Method::Export {
            return Response::from_parts(parts, Body::new(body));
        }
        // Encoded at once, or a response that the client has no room for would wait uncounted.
        let frames: Vec<_> = StreamExt::collect(BodyStream::new(body)).await;
        Response::from_parts(parts, Body::new(StreamBody::new(stream::iter(frames))))
    }

    /// A body that must be whole by the `deadline`, and takes up room until `taken` is dropped.
    fn receive(&self, body: Body, deadline: Instant, taken: &Taken) -> Body {
        let chunks = stream::try_unfold(body.into_data_stream(), move |mut chunks| async move {
            let late = |_| {
                to_status(Reason::DeadlineExceeded.because("the request did not arrive in time"))
            };
            let chunk =
                tokio::time::timeout_at(deadline.into(), chunks.try_next()).await.map_err(late)?;
            let chunk = chunk.map_err(|error| Status::from_error(error.into()))?;
            Ok::<_, Status>(chunk.map(|chunk| (chunk, chunks)))
        });
        let (room, taken) = (self.room.clone(), taken.clone());
        Body::from_stream(chunks.map(move |chunk| {
            let chunk = chunk?;
            let permit = room.take(chunk.len()).map_err(to_status)?;
            taken.lock().unwrap_or_else(PoisonError::into_inner).push(permit);
            Ok::<_, Status>(chunk)
        }))
    }
}

/// Bytes that count against a connection until the transport lets go of them.
struct Unsent {
    bytes: Bytes,
    backlogs: Backlogs,
    peer: Option<SocketAddr>,
}

impl Unsent {
    fn count(bytes: Bytes, backlogs: &Backlogs, peer: Option<SocketAddr>) -> Bytes {
        *backlogs.entry(peer).or_default() += bytes.len();
        Bytes::from_owner(Self { bytes, backlogs: backlogs.clone(), peer })
    }
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        self.backlogs.remove_if_mut(&self.peer, |_, unsent| {
            *unsent -= self.bytes.len();
            *unsent == 0
        });
    }
}
