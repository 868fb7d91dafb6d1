//! The [`Log`] trait, which the embedded log and the JetStream log both implement.
//!
//! Invariant: all readers see the same entries in the same order, and an entry is durable before
//! its append is acknowledged.

use std::time::SystemTime;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use liverank_model::{DataSet, EntryId, Error, Expired, Format, HalfLife, Position, Result};

/// One entry of the log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Its place in the order.
    pub position: Position,
    /// Tells it from any other entry that may ever have this position.
    pub id: EntryId,
    /// What was appended. The log may add entries of its own, which are empty.
    pub payload: Bytes,
}

/// How much of its size limit a log has used.
#[derive(Clone, Copy)]
pub struct Usage {
    /// What its entries take.
    pub used_bytes: u64,
    /// What is left.
    pub free_bytes: u64,
}

/// A totally ordered, durable log.
#[async_trait]
pub trait Log: Send + Sync {
    /// The data set that was created with this log.
    fn data_set(&self) -> DataSet;

    /// The time by another clock than the system's: that of NATS, or one that has counted on since
    /// the log was opened.
    fn now(&self) -> SystemTime;

    /// How full the log was at the last [`Log::end`]. `None` if it has no size limit.
    fn usage(&self) -> Option<Usage> {
        None
    }

    /// Call this before an entry of `format` is appended. The log of one process switches to that
    /// format. A cluster's log refuses it until the operator has switched it on.
    async fn require_format(&self, format: Format) -> Result<()>;

    /// Appends the payloads in order, all or none, and returns their positions once they are
    /// durable. After an error they may still have been stored.
    async fn append(&self, payloads: Vec<Bytes>) -> Result<Vec<Position>>;

    /// The position of the last entry.
    async fn end(&self) -> Result<Position>;

    /// Fails with `Damaged` if the log has lost the entry `id`, which was read at
    /// `position`. An entry that has been trimmed is not lost.
    async fn verify(&self, position: Position, id: EntryId) -> Result<()>;

    /// Streams every entry after `position`, without gaps, and waits for new ones. Drop the stream
    /// after an error. The error is [`Expired::LogEntry`] if the next entry has been trimmed.
    fn read_after(&self, position: Position) -> BoxStream<'static, Result<Entry>>;

    /// Deletes the entries up to and including `position`.
    async fn trim(&self, position: Position) -> Result<()>;
}

pub(crate) fn new_data_set(half_life: HalfLife) -> DataSet {
    DataSet { id: rand::random(), hash_key: rand::random(), half_life }
}

pub(crate) fn trimmed_error(wanted: Position) -> Error {
    Expired::LogEntry.because(format!("the log no longer holds entry {wanted}"))
}
