//! A connection whose waiting calls fail together.
//!
//! tonic queues the calls of a channel that is not connected, and gives each its own attempt to
//! connect. If the host is dead, they would fail one by one, a time-out apart.

use std::{
    error::Error,
    task::{Context, Poll},
};

use futures::future::BoxFuture;
use tokio::sync::watch;
use tonic::{ConnectError, Status, body::Body, codegen::http, transport::Channel};
use tower::{Service, ServiceExt};

/// A channel on which a failed attempt to connect fails every call that waits for it.
#[derive(Clone)]
pub struct Connection {
    channel: Channel,
    /// The outcome of the latest failed attempt.
    connect_failure: watch::Sender<Status>,
}

impl Connection {
    pub(crate) fn new(channel: Channel) -> Self {
        Self { channel, connect_failure: watch::Sender::new(Status::ok("")) }
    }
}

impl Service<http::Request<Body>> for Connection {
    type Response = http::Response<Body>;
    type Error = Status;
    type Future = BoxFuture<'static, Result<Self::Response, Status>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let Self { channel, connect_failure } = self.clone();
        let mut failures = connect_failure.subscribe();
        Box::pin(async move {
            let error = tokio::select! {
                biased;
                outcome = channel.oneshot(request) => match outcome {
                    Ok(response) => return Ok(response),
                    Err(error) => error,
                },
                _ = failures.changed() => return Err(connect_failure.borrow().clone()),
            };
            let could_not_connect = std::iter::successors(error.source(), |&cause| cause.source())
                .any(|cause| cause.is::<ConnectError>());
            let status = Status::from_error(error.into());
            if could_not_connect {
                connect_failure.send_replace(status.clone());
            }
            Err(status)
        })
    }
}
