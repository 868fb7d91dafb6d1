//! The bounds on a request, and on the requests that are under way. `docs/limits.md` lists them.

use std::{fmt::Display, num::NonZero, sync::Arc};

use liverank_model::{Error, Reason, Result};
use liverank_rpc::Quota;
use tokio::sync::Semaphore;

/// The events of one write.
pub const MAX_EVENTS: usize = 20_000;
/// The users or edges of one lookup, and the length of one list of results.
pub(crate) const MAX_ITEMS: usize = 10_000;
pub(crate) const MAX_SEEDS: usize = 1_000;
pub(crate) const MAX_EXCLUDED: usize = 50_000;
pub(crate) const MAX_EXPLAIN: usize = 100;
pub(crate) const MAX_READS: usize = 4096;

/// Refuses a field, naming it.
pub(crate) fn invalid(field: impl Display, fault: impl Display) -> Error {
    Reason::InvalidArgument.because(format!("{field}: {fault}"))
}

pub(crate) fn at_most(field: &str, value: usize, maximum: usize) -> Result<usize> {
    if value > maximum {
        return Err(invalid(field, format_args!("{value} is above the maximum of {maximum}")));
    }
    Ok(value)
}

/// The length of a list of results, where zero means `default`.
pub(crate) fn list_length(field: &str, value: u32, default: usize) -> Result<usize> {
    at_most(field, if value == 0 { default } else { value as usize }, MAX_ITEMS)
}

pub(crate) struct Permits {
    pub(crate) write_bytes: Quota,
    pub(crate) streams: Quota,
    /// Apart from `write_bytes`, so that bulk loads leave room for single writes.
    pub(crate) stream_bytes: Quota,
    pub(crate) exports: Quota,
    pub(crate) queries: Quota,
    /// The recommendations that compute at once. More than the cores, since they wait for fetches.
    pub(crate) estimators: Arc<Semaphore>,
}

impl Permits {
    pub(crate) fn new(max_queries: usize) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            write_bytes: Quota::new(64 << 20, "bytes of waiting writes"),
            streams: Quota::new(256, "write streams"),
            stream_bytes: Quota::new(128 << 20, "bytes of waiting requests of streams"),
            exports: Quota::new(4, "exports at once"),
            queries: Quota::new(max_queries, "recommendations at once (--max-queries)"),
            estimators: Arc::new(Semaphore::new(2 * cores)),
        }
    }
}
