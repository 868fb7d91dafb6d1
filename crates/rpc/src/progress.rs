//! Publishes the log position that a store has applied, so that requests can wait for it.

use std::time::Instant;

use liverank_model::{Position, Reason, Result};
use tokio::sync::watch;

/// The position that a store has applied, or `None` while it is not ready to serve.
#[derive(Default)]
pub struct Progress(watch::Sender<Option<Position>>);

impl Progress {
    /// The position, if the store is ready.
    pub fn get(&self) -> Option<Position> {
        *self.0.borrow()
    }

    /// Sets the position and wakes the waiters.
    pub fn set(&self, position: Option<Position>) {
        self.0.send_replace(position);
    }

    /// Waits until the store is ready and has applied `position`.
    pub async fn wait_for(&self, position: Position, deadline: Instant) -> Result<()> {
        if self.get() >= Some(position) {
            return Ok(());
        }
        let mut updates = self.0.subscribe();
        let reached = updates.wait_for(|applied| *applied >= Some(position));
        if tokio::time::timeout_at(deadline.into(), reached).await.is_ok() {
            return Ok(());
        }
        Err(match self.get() {
            Some(applied) => Reason::DeadlineExceeded.because(format!(
                "position {position} was not reached in time; it is at {applied}"
            )),
            None => Reason::Unavailable.because("it is still catching up"),
        })
    }
}
