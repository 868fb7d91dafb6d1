//! A limit on concurrent work. Work over the limit is refused at once instead of queued.

use std::sync::Arc;

use liverank_model::{Reason, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A semaphore that fails with [`Reason::Overloaded`] instead of waiting.
#[derive(Clone)]
pub struct Quota {
    semaphore: Arc<Semaphore>,
    limit: usize,
    unit: &'static str,
}

impl Quota {
    /// A quota of `limit` units. `unit` names them in the error, as in "write streams".
    pub fn new(limit: usize, unit: &'static str) -> Self {
        Self { semaphore: Arc::new(Semaphore::new(limit)), limit, unit }
    }

    /// Reserves `amount` units until the permit is dropped.
    pub fn take(&self, amount: usize) -> Result<OwnedSemaphorePermit> {
        self.semaphore.clone().try_acquire_many_owned(amount as u32).map_err(|_| {
            let Self { limit, unit, .. } = self;
            Reason::Overloaded.because(format!("the server is at its limit of {limit} {unit}"))
        })
    }
}
