//! Starts real processes on loopback, and ends only those.

mod api;
mod checks;
mod cluster;
mod command;
mod data;
mod environment;
mod metrics;
mod network;
mod ports;
mod process;

pub(crate) use self::{
    api::*, checks::*, cluster::*, command::*, data::*, environment::*, metrics::*, ports::*,
    process::*,
};
