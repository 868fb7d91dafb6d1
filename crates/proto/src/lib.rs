//! The gRPC API of liverank, for Rust programs that call it.

pub mod v1;
