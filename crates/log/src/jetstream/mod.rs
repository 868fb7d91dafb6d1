//! The log of a cluster: a replicated NATS JetStream stream. A position is a sequence number.
//!
//! An entry is one message, or several in a row if it is larger than a message may be. An entry
//! without a payload is a fence (see `publish`), and means nothing.

mod archive;
mod config;
mod connect;
mod log;
mod log_stream;
mod publish;
mod read;
mod request;

pub use self::{
    archive::{Archive, Archived},
    connect::NatsSettings,
    log::JetStreamLog,
};
