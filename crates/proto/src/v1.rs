//! The API of the first release, frozen.
//!
//! A new field would break a program that writes `Seed { user, weight }`, and a new variant would
//! break its `match`. So this module never changes. It works with every later server.
//! What later releases add is in [`crate::api`].

#[allow(missing_docs, clippy::all)]
mod generated {
    tonic::include_proto!("liverank.v1");
}

pub use generated::*;

/// The encoded descriptors of this module's messages and services, with their imports.
pub const FILE_DESCRIPTOR_SET: &[u8] = include_bytes!("../v1.binpb");

impl Event {
    /// `follower` follows `followee`.
    pub fn follow(follower: impl Into<String>, followee: impl Into<String>) -> Self {
        event::Kind::Follow(Edge::new(follower, followee)).into()
    }

    /// `follower` no longer follows `followee`.
    pub fn unfollow(follower: impl Into<String>, followee: impl Into<String>) -> Self {
        event::Kind::Unfollow(Edge::new(follower, followee)).into()
    }
}

impl From<event::Kind> for Event {
    fn from(kind: event::Kind) -> Self {
        Self { kind: Some(kind), time: None }
    }
}

impl Edge {
    /// The edge from `follower` to `followee`.
    pub fn new(follower: impl Into<String>, followee: impl Into<String>) -> Self {
        Self { follower: follower.into(), followee: followee.into() }
    }
}
