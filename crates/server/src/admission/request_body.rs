//! Bounds the time and the memory that receiving a request may take.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use axum::{body::Body, extract::Request, middleware::Next, response::Response};
use futures::{StreamExt, TryStreamExt, stream};
use liverank_model::Reason;
use liverank_rpc::{
    Quota,
    status::to_status,
    timeouts::CALL_TIMEOUT,
    transport::{Arrival, deadline_from},
};
use tokio::sync::OwnedSemaphorePermit;
use tonic::Status;

/// One request's share of a byte quota: a permit for each chunk of its body.
type Permits = Arc<Mutex<Vec<OwnedSemaphorePermit>>>;

/// Marks a request that arrives compressed.
#[derive(Clone, Copy)]
pub(crate) struct Compressed;

/// Runs a call whose request must arrive in full by its deadline. The request counts against
/// `byte_quota` from its first byte until it is answered.
pub(super) async fn run_within(byte_quota: &Quota, mut request: Request, next: Next) -> Response {
    let (arrival, permits) = (Instant::now(), Permits::default());
    let deadline = deadline_from(arrival, request.headers(), CALL_TIMEOUT);
    request.extensions_mut().insert(Arrival(arrival));
    let mut request =
        request.map(|body| limit(body, deadline, byte_quota.clone(), permits.clone()));
    if request.headers().contains_key("grpc-encoding") {
        request.extensions_mut().insert(Compressed);
        request = request.map(hold_until_complete);
    }
    next.run(request).await
}

/// tonic decompresses a message at once, and then waits for the end of the request. The call, which
/// counts the decompressed bytes, would not start meanwhile.
fn hold_until_complete(body: Body) -> Body {
    let chunks = stream::once(body.into_data_stream().try_collect::<Vec<_>>());
    Body::from_stream(chunks.map_ok(|chunks| chunks.concat()))
}

fn limit(body: Body, deadline: Instant, byte_quota: Quota, permits: Permits) -> Body {
    let chunks = stream::try_unfold(body.into_data_stream(), move |mut chunks| async move {
        let timed_out =
            |_| to_status(Reason::DeadlineExceeded.because("the request did not arrive in time"));
        let chunk =
            tokio::time::timeout_at(deadline.into(), chunks.try_next()).await.map_err(timed_out)?;
        let chunk = chunk.map_err(|error| Status::from_error(error.into()))?;
        Ok::<_, Status>(chunk.map(|chunk| (chunk, chunks)))
    });
    Body::from_stream(chunks.map(move |chunk| {
        let chunk = chunk?;
        let permit = byte_quota.take(chunk.len()).map_err(to_status)?;
        permits.lock().unwrap_or_else(PoisonError::into_inner).push(permit);
        Ok::<_, Status>(chunk)
    }))
}
