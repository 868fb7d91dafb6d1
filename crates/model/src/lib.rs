//! The types that every part of liverank shares: ids, positions, weights, labels, graph changes and errors.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod clock;
mod error;
mod format;
mod graph;
mod ids;
mod labels;
mod shard;
mod shared_slice;
mod strength;
mod weight;

pub use clock::SteadyClock;
pub use error::{Error, Expired, Reason, Result};
pub use format::Format;
pub use graph::{
    Chain, Changes, Direction, Edge, EdgeChange, ListRequest, Measure, Member, Neighbors, Node,
    SegmentRequest, StoredSegments, UserChange, UserDegrees,
};
pub use ids::{DataSet, EntryId, MAX_ID_BYTES, Position, UserKey, Wait, check_id};
pub use labels::{
    Label, LabelFilter, LabelSet, MAX_DISTINCT_LABELS, MAX_USER_LABELS, Restriction, Verdict,
};
pub use shard::ShardId;
pub use shared_slice::SharedSlice;
pub use strength::{Distribution, Strength};
pub use weight::{HalfLife, Weight, Weighting};
