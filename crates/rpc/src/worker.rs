//! Runs synchronous work off the async threads, and lets it block on asynchronous calls.

use std::{thread, time::Duration};

use liverank_model::{Error, Reason, Result};
use tokio::{runtime::Handle, sync::oneshot};
use tokio_util::sync::CancellationToken;

use crate::timeouts::RETRY_PAUSE;

/// Bounds the warnings of one [`Worker::retry`], whose errors may differ at every attempt.
const MAX_LOGGED_CAUSES: usize = 16;

/// The handle through which such work waits. Dropping the future of [`Worker::spawn`] or
/// [`Worker::run`] cancels the work: every wait then fails.
pub struct Worker {
    runtime: Handle,
    cancellation: CancellationToken,
}

impl Worker {
    /// Runs long-lived work on a thread of its own.
    pub async fn spawn<T: Send + 'static>(
        name: &str,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let worker = Self::new();
        let _cancel_on_drop = worker.cancellation.clone().drop_guard();
        let (reply, answer) = oneshot::channel();
        thread::Builder::new().name(name.into()).spawn(move || reply.send(work(&worker)).ok())?;
        answer.await.map_err(|_| Reason::Internal.because(format!("the {name} thread panicked")))?
    }

    /// Runs short work on the pool of blocking threads.
    pub async fn run<T: Send + 'static>(
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let worker = Self::new();
        let _cancel_on_drop = worker.cancellation.clone().drop_guard();
        let done = tokio::task::spawn_blocking(move || work(&worker)).await;
        done.map_err(|error| Reason::Internal.because(error.to_string()))?
    }

    fn new() -> Self {
        Self { runtime: Handle::current(), cancellation: CancellationToken::new() }
    }

    /// Blocks until `call` is done.
    pub fn block_on<T>(&self, call: impl Future<Output = Result<T>>) -> Result<T> {
        let done = self.runtime.block_on(self.cancellation.run_until_cancelled(call));
        done.unwrap_or_else(|| Err(Reason::DeadlineExceeded.because("the work was called off")))
    }

    /// Blocks for `duration`.
    pub fn sleep(&self, duration: Duration) -> Result<()> {
        self.block_on(async {
            tokio::time::sleep(duration).await;
            Ok(())
        })
    }

    /// Repeats `call` until it succeeds or fails permanently. Logs each new cause once.
    pub fn retry<T, F: Future<Output = Result<T>>>(&self, call: impl Fn() -> F) -> Result<T> {
        let mut logged = Vec::new();
        loop {
            let error = match self.block_on(call()) {
                Err(error) if is_transient(&error) => error,
                result => return result,
            };
            if error.reason() == Reason::DeadlineExceeded {
                // An expired long poll is normal and needs no pause. But cancelled work also gets
                // `DeadlineExceeded`: this sleep then fails, which ends the loop.
                self.sleep(Duration::ZERO)?;
                continue;
            }
            self.sleep(RETRY_PAUSE)?;
            if !logged.contains(&error) && logged.len() < MAX_LOGGED_CAUSES {
                tracing::warn!("waiting for {error}");
                logged.push(error);
            }
        }
    }
}

fn is_transient(error: &Error) -> bool {
    error.reason().is_retryable() && error.reason() != Reason::TooFarBehind
}
