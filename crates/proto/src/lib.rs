//! The gRPC API of liverank, for Rust programs that call it.
//!
//! Use [`api`], which has every call and field. [`v1`] is the API of the first release, and stays
//! for the programs that were written against it.

pub mod api;
pub mod v1;
