//! The query service: the whole public API, on top of the log and the two stores. It keeps no
//! durable state, so any number of instances may run side by side.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod api;
mod clock;
mod events;
mod export;
mod fetcher;
mod label_quota;
mod limits;
mod monitor;
mod names;
mod neighbors;
mod recommend;
mod scores;
mod screening;
mod status;
mod throttle;
mod users;
mod write;

pub use self::{
    api::{Api, ApiSettings},
    export::{Exporter, Sink},
    recommend::CheckedRequest,
    write::MAX_GROUP_REQUESTS,
};
