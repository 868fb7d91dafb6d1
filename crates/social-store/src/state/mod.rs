//! One shard's part of the graph, with its recent past. Synchronous, and free of I/O.
//!
//! The state is a function of the log alone. `apply` writes it; `reads` answer for now, and `past`
//! and `pages` for any position that is still in the window.

mod apply;
mod list;
mod pages;
mod past;
mod reads;
mod shard_state;
mod stamps;
#[cfg(test)]
mod tests;
mod users;
mod window;

pub use self::reads::Profile;
pub(crate) use self::{past::RewindCache, shard_state::State};
