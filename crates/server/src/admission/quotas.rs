//! Limits how many public calls, and how many bytes of writes, are in flight.

use liverank_rpc::{Quota, http2::MAX_WRITE_STREAMS};

/// One quota for each kind of work. `docs/limits.md` lists them.
pub(crate) struct Quotas {
    /// Reads that wait for the server to start count too.
    pub(crate) reads: Quota,
    pub(crate) recommendations: Quota,
    pub(crate) exports: Quota,
    pub(crate) streams: Quota,
    pub(crate) decompressed_bytes: Quota,
    pub(crate) write_bytes: Quota,
    /// Separate from `write_bytes`, so that bulk loads cannot crowd out single writes.
    pub(crate) stream_bytes: Quota,
}

impl Quotas {
    pub(crate) fn new(max_queries: usize) -> Self {
        Self {
            reads: Quota::new(4096, "reads at once"),
            recommendations: Quota::new(max_queries, "recommendations at once (--max-queries)"),
            exports: Quota::new(4, "exports at once"),
            streams: Quota::new(MAX_WRITE_STREAMS, "write streams"),
            decompressed_bytes: Quota::new(64 << 20, "bytes of decompressed requests"),
            write_bytes: Quota::new(64 << 20, "bytes of waiting writes"),
            stream_bytes: Self::stream_bytes(),
        }
    }

    /// The byte quota of write streams. Loading a file at start-up has the same limit.
    pub(crate) fn stream_bytes() -> Quota {
        Quota::new(128 << 20, "bytes of waiting requests of streams")
    }
}
