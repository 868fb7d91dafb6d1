//! Durable storage: the event log in its embedded and JetStream forms, the data folder, checksummed
//! files, and the version of the stored formats.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod embedded;
mod event_log;
mod folder;
mod format;
mod frames;
mod jetstream;

pub use self::{
    embedded::EmbeddedLog,
    event_log::{Entry, Log, Usage},
    folder::Folder,
    format::check_version,
    frames::{FileKind, Frames},
    jetstream::{Archive, ArchivedSnapshot, JetStreamLog, NatsSettings},
};
