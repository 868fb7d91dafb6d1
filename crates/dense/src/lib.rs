//! Memory for speed: a table of dense indices, staged prefetching, vectors with little slack, and
//! the allocator. All `unsafe` code of liverank is here. It knows nothing of graphs.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod allocator;
mod growth;
mod key_table;
mod prefetch;

pub use self::{
    allocator::Allocator,
    growth::{reserve_one, shrink_if_sparse},
    key_table::KeyTable,
    prefetch::{STAGE, prefetch, prefetch_at, prefetch_lines},
};
