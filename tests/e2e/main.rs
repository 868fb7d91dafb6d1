//! The real binary, over gRPC and through its command line. `tests/run` installs what these need.

mod access;
mod backups;
mod blend;
mod cases;
mod clocks;
mod cluster;
mod commands;
mod compose;
mod contracts;
mod durability;
mod experiments;
mod faults;
mod files;
mod graph;
mod harness;
mod lost_entries;
mod nats;
mod operations;
mod outages;
mod overload;
mod quality;
mod rank_commands;
mod real_graphs;
mod recommend;
mod requests;
mod stalls;
