//! The PageRank Store: the segments that start at each user, sharded by that user.
//!
//! A shard reads the Social Store's changes and repairs its own walks, so shards never call each
//! other. Walks are derived data: a shard that starts, or falls too far behind, grows them again. A
//! [`LocalPagerankShard`] is one shard in this process, and a [`Feed`] keeps it current.
//! [`PagerankStore`] is the client of all shards.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod feed;
mod local;
mod sampler;
mod shard;
mod store;

pub use self::{
    feed::Feed,
    local::LocalPagerankShard,
    shard::{PagerankShard, PagerankShardService},
    store::{PagerankStore, Summary, Visits},
};
