//! The query service: the whole public API, over a log and the two stores. It keeps no state that
//! matters, so any number may run side by side.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod api;
mod export;
mod limits;
mod names;
mod neighbors;
mod recommend;
mod scores;
mod status;
mod throttle;
mod users;
mod write;

pub use self::{
    api::{Api, ApiSettings},
    recommend::CheckedRequest,
    write::GROUP_REQUESTS,
};
