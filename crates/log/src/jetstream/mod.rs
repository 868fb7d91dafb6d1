//! The log of a cluster: a replicated NATS JetStream stream. A position is a sequence number.
//!
//! An entry is one message, or several consecutive ones if it exceeds the message size limit. An
//! empty entry is a fence (see `publish`) and carries no data.

mod archive;
mod config;
mod connect;
mod log;
mod log_stream;
mod publish;
mod read;
mod request;
mod room;
mod streams;

pub use self::{
    archive::{Archive, ArchivedSnapshot},
    connect::NatsSettings,
    log::JetStreamLog,
};
