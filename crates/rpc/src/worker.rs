//! Synchronous work that waits, now and then, for asynchronous calls.

use std::{thread, time::Duration};

use liverank_model::{Error, Reason, Result};
use tokio::{runtime::Handle, sync::oneshot};
use tokio_util::sync::CancellationToken;

use crate::timeouts::RETRY_PAUSE;

/// Handed to work that runs off the async threads. Once the future of that work is dropped,
/// every wait fails, and so the work ends.
pub struct Worker {
    runtime: Handle,
    stop: CancellationToken,
}

impl Worker {
    /// Runs long-lived work on a thread of its own.
    pub async fn spawn<T: Send + 'static>(
        name: &str,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let worker = Self::new();
        let _stop = worker.stop.clone().drop_guard();
        let (reply, answer) = oneshot::channel();
        thread::Builder::new().name(name.into()).spawn(move || reply.send(work(&worker)).ok())?;
        answer.await.map_err(|_| Reason::Internal.because(format!("the {name} thread panicked")))?
    }

    /// Runs short work on the pool of blocking threads.
    pub async fn run<T: Send + 'static>(
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let worker = Self::new();
        let _stop = worker.stop.clone().drop_guard();
        let done = tokio::task::spawn_blocking(move || work(&worker)).await;
        done.map_err(|error| Reason::Internal.because(error.to_string()))?
    }

    fn new() -> Self {
        Self { runtime: Handle::current(), stop: CancellationToken::new() }
    }

    /// Blocks until `call` is done.
    pub fn block_on<T>(&self, call: impl Future<Output = Result<T>>) -> Result<T> {
        let done = self.runtime.block_on(self.stop.run_until_cancelled(call));
        done.unwrap_or_else(|| Err(Reason::DeadlineExceeded.because("the work was called off")))
    }

    /// Blocks for `duration`.
    pub fn sleep(&self, duration: Duration) -> Result<()> {
        self.block_on(async {
            tokio::time::sleep(duration).await;
            Ok(())
        })
    }

    /// Blocks until `call` succeeds, or fails for a reason that waiting does not mend.
    pub fn retry<T, F: Future<Output = Result<T>>>(&self, call: impl Fn() -> F) -> Result<T> {
        let mut reported = false;
        loop {
            match self.block_on(call()) {
                Err(error) if is_transient(&error) => {
                    // A long poll that has run out is no fault, and needs no pause.
                    let is_fault = error.reason() != Reason::DeadlineExceeded;
                    self.sleep(if is_fault { RETRY_PAUSE } else { Duration::ZERO })?;
                    if is_fault && !std::mem::replace(&mut reported, true) {
                        tracing::warn!("waiting for {error}");
                    }
                }
                done => return done,
            }
        }
    }
}

fn is_transient(error: &Error) -> bool {
    error.reason().is_retryable() && error.reason() != Reason::TooFarBehind
}
