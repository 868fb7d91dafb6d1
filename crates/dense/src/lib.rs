//! Memory for speed: tables of dense indices, compact sets, staged prefetching, vectors with little slack, and
//! the allocator. All `unsafe` code of liverank is here. It knows nothing of graphs.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod allocator;
mod growth;
mod hash;
mod index_table;
mod key_table;
mod number_sets;
mod prefetch;
mod row;

pub use self::{
    allocator::Allocator,
    growth::{reserve_one, shrink_if_sparse},
    index_table::IndexTable,
    key_table::KeyTable,
    number_sets::{NumberSets, VACANT},
    prefetch::{STAGE, prefetch, prefetch_at, prefetch_lines},
};
