//! Bounds the work that public calls have under way.

use liverank_rpc::Quota;

/// The calls and writes that may be under way at once. `docs/limits.md` lists them.
pub(crate) struct Quotas {
    /// It includes the reads that wait for the server to start.
    pub(crate) reads: Quota,
    pub(crate) recommendations: Quota,
    pub(crate) exports: Quota,
    pub(crate) streams: Quota,
    pub(crate) write_bytes: Quota,
    /// Apart from `write_bytes`, so that bulk loads leave room for single writes.
    pub(crate) stream_bytes: Quota,
}

impl Quotas {
    pub(crate) fn new(max_queries: usize) -> Self {
        Self {
            reads: Quota::new(4096, "reads at once"),
            recommendations: Quota::new(max_queries, "recommendations at once (--max-queries)"),
            exports: Quota::new(4, "exports at once"),
            streams: Quota::new(256, "write streams"),
            write_bytes: Quota::new(64 << 20, "bytes of waiting writes"),
            stream_bytes: Self::stream_bytes(),
        }
    }

    /// A load of a file at the start is bounded like a stream.
    pub(crate) fn stream_bytes() -> Quota {
        Quota::new(128 << 20, "bytes of waiting requests of streams")
    }
}
