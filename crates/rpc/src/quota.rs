//! A bound on what is under way. What exceeds it is refused, and does not wait.

use std::sync::Arc;

use liverank_model::{Reason, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A bound that refuses what exceeds it.
#[derive(Clone)]
pub struct Quota {
    semaphore: Arc<Semaphore>,
    size: usize,
    what: &'static str,
}

impl Quota {
    /// Room for `size` of `what`, as a refusal names them.
    pub fn new(size: usize, what: &'static str) -> Self {
        Self { semaphore: Arc::new(Semaphore::new(size)), size, what }
    }

    /// Holds `amount` until the permit is dropped.
    pub fn take(&self, amount: usize) -> Result<OwnedSemaphorePermit> {
        self.semaphore.clone().try_acquire_many_owned(amount as u32).map_err(|_| {
            let Self { size, what, .. } = self;
            Reason::Overloaded.because(format!("the server is at its limit of {size} {what}"))
        })
    }
}
