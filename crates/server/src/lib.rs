//! The four server roles: their wiring, admission, HTTP, health, telemetry and shutdown. It knows
//! nothing of flags or terminals.
//!
//! A role binds a [`Listener`], and serves on it until a signal comes. [`AllInOne`] is all three
//! services in one process, and [`cluster`] runs each in a process of its own.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod admission;
mod all_in_one;
pub mod cluster;
mod grpc;
mod health;
mod http;
mod import_marker;
mod listener;
mod socket;
pub mod telemetry;
mod tls;

pub use self::{
    admission::Tokens,
    all_in_one::{AllInOne, StoreTasks},
    grpc::GrpcService,
    health::Readiness,
    http::{HostName, HttpSettings, Origin},
    import_marker::ImportMarker,
    listener::{ListenSettings, Listener, Services},
    tls::TlsSettings,
};
