//! The Social Store: both lists of each user, sharded by user.
//!
//! Every shard reads the whole log and applies the events that concern its users, so the two ends
//! of an edge agree without any call between shards. A [`LocalSocialShard`] is one shard in this
//! process. [`SocialStore`] is the client of all shards, each behind the [`SocialShard`] trait.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod action;
mod applier;
mod archive;
mod change_feed;
mod entry;
mod hold;
mod ids;
mod leases;
mod local;
mod log_reader;
mod page;
mod removed_lists;
mod rewind_caches;
mod saver;
mod screening;
mod shard;
mod snapshot;
mod state;
mod stopped;
mod store;
mod wire;

pub use self::{
    action::{Action, Event},
    applier::LogApplier,
    entry::EntryBuilder,
    hold::Hold,
    ids::id_of,
    local::LocalSocialShard,
    page::{Page, PageList, PageUser, Section, TimedEvent},
    removed_lists::RemovedLists,
    saver::SnapshotSettings,
    screening::Screen,
    shard::{SocialShard, SocialShardService},
    state::Profile,
    stopped::StoppedData,
    store::{GraphSummary, SocialStore},
};
