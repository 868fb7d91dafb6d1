//! Files and tables in, events out: edge lists and event files as other programs write them, liverank's
//! own backups, and the tables of PostgreSQL. Of a server it knows only the public API.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

pub mod backup;
pub mod csv;
mod distinct;
mod edge_table;
mod id_list;
pub mod numbers;
pub mod postgres;
mod reader;
mod send;

pub use self::{
    distinct::DistinctCounter,
    edge_table::EdgeTable,
    id_list::read_ids,
    reader::{
        DateOrder, Input, LabelColumns, OnRow, ReadOptions, Repeats, Report, parse_time, read,
    },
    send::{Batches, ImportError, send},
};
