//! One shard's part of the graph, with its recent past. Synchronous, and free of I/O.
//!
//! The state depends only on the log. `apply` writes it, and `reads` and `screening` read the
//! current graph.
//! `past`, `past_weights` and `pages` read it as of any position that is still in the window of recent changes.
//!
//! The *log's clock* is the latest write time of all entries applied so far.

mod apply;
mod feed;
mod key_set;
#[cfg(test)]
mod label_tests;
mod labels;
mod leaf;
mod list;
mod pages;
mod past;
mod past_weights;
mod reads;
mod removals;
mod restrictions;
mod screening;
mod shard_state;
mod stamp_pages;
mod stamps;
mod sum_tree;
mod tail_column;
#[cfg(test)]
mod tests;
mod undo;
mod users;
mod window;

pub use self::reads::Profile;
pub(crate) use self::{feed::FeedItem, past::RewindCache, shard_state::State, window::Checkpoint};
