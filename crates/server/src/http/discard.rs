//! Reads and drops what is left of a refused request, for a while. Many clients look at the answer
//! only once they have sent everything, and would otherwise report a broken connection.

use std::sync::Arc;

use axum::{
    body::Body, extract::Request, http::header::EXPECT, middleware::Next, response::Response,
};
use futures::{StreamExt, stream};
use liverank_rpc::timeouts::DISCARD_TIMEOUT;
use tokio::sync::Mutex;

pub(super) async fn discard_if_refused(request: Request, next: Next) -> Response {
    // Such a client waits to be asked for its body.
    if request.headers().contains_key(EXPECT) {
        return next.run(request).await;
    }
    let (parts, body) = request.into_parts();
    let chunks = Arc::new(Mutex::new(body.into_data_stream().fuse()));
    let shared = stream::unfold(chunks.clone(), async |chunks| {
        let chunk = chunks.lock().await.next().await?;
        Some((chunk, chunks))
    });
    let response = next.run(Request::from_parts(parts, Body::from_stream(shared))).await;
    if !response.status().is_success() {
        let read_all = async { while let Some(Ok(_)) = chunks.lock().await.next().await {} };
        _ = tokio::time::timeout(DISCARD_TIMEOUT, read_all).await;
    }
    response
}
