//! The event log: one order of opaque entries, each durable before it is acknowledged. With it
//! come the data folder, checksummed files, and the version of the stored formats.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod embedded;
mod folder;
mod frames;
mod jetstream;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use liverank_model::{DataSet, Error, Expired, Position, Reason, Result};

pub use self::{
    embedded::EmbeddedLog,
    folder::Folder,
    frames::Frames,
    jetstream::{Archive, Archived, JetStreamLog, NatsSettings},
};

/// The version of everything that is stored: logs, their entries, snapshots and backups.
pub const FORMAT: u32 = 1;

/// Refuses stored data of a format that this release does not know.
pub fn check_format(format: u32) -> Result<()> {
    if format == FORMAT {
        return Ok(());
    }
    Err(Reason::Mismatch.because(format!(
        "it has format {format}, and this liverank reads format {FORMAT}; use a newer release"
    )))
}

/// One entry of the log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Its place in the order.
    pub position: Position,
    /// What was appended. The log may add entries of its own, which are empty.
    pub payload: Bytes,
}

/// A totally ordered, durable log.
#[async_trait]
pub trait Log: Send + Sync {
    /// The data set that was made with this log.
    fn data_set(&self) -> DataSet;

    /// Appends the payloads in order, all or none, and returns their positions once they are
    /// durable. After an error they may still have landed.
    async fn append(&self, payloads: Vec<Bytes>) -> Result<Vec<Position>>;

    /// The position of the last entry.
    async fn end(&self) -> Result<Position>;

    /// Every entry after `position`, without a gap, as it comes. The stream is of no use after
    /// an error, which is [`Expired::LogEntry`] if the next entry has been trimmed.
    fn read_after(&self, position: Position) -> BoxStream<'static, Result<Entry>>;

    /// Forgets the entries up to and including `position`.
    async fn trim(&self, position: Position) -> Result<()>;
}

fn new_data_set() -> DataSet {
    DataSet { id: rand::random(), hash_key: rand::random() }
}

fn trimmed_away(wanted: Position) -> Error {
    Expired::LogEntry.because(format!("the log no longer holds entry {wanted}"))
}
