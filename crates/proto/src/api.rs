//! The whole current API: its messages, and a client for each service.
//!
//! Every message and enum is `#[non_exhaustive]`, so that later releases can add to it. Make a
//! message with its constructor or with `default()`, and then set its fields:
//!
//! ```
//! use liverank_proto::api::{Measure, RecommendRequest};
//!
//! let mut request = RecommendRequest::for_user("ada");
//! request.limit = 20;
//! request.set_measure(Measure::Blend);
//! ```

#[allow(missing_docs, clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/api/liverank.v1.rs"));
}

pub use generated::*;

/// The encoded descriptors of the API, with their imports.
pub const FILE_DESCRIPTOR_SET: &[u8] =
    include_bytes!(concat!(env!("OUT_DIR"), "/api/descriptors.binpb"));

impl Event {
    /// `follower` follows `followee`.
    pub fn follow(follower: impl Into<String>, followee: impl Into<String>) -> Self {
        event::Kind::Follow(Edge::new(follower, followee)).into()
    }

    /// `follower` no longer follows `followee`.
    pub fn unfollow(follower: impl Into<String>, followee: impl Into<String>) -> Self {
        event::Kind::Unfollow(Edge::new(follower, followee)).into()
    }

    /// Adds a user who has no edge yet.
    pub fn add_user(user: impl Into<String>) -> Self {
        event::Kind::AddUser(user.into()).into()
    }

    /// Removes a user, with every edge from and to them.
    pub fn remove_user(user: impl Into<String>) -> Self {
        event::Kind::RemoveUser(user.into()).into()
    }

    /// Replaces all the labels of `user`.
    pub fn set_labels(
        user: impl Into<String>,
        labels: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        event::Kind::SetLabels(Labels { user: user.into(), labels: texts(labels) }).into()
    }

    /// `other` is no longer recommended or named to `user`.
    pub fn hide(user: impl Into<String>, other: impl Into<String>) -> Self {
        event::Kind::Hide(Edge::new(user, other)).into()
    }

    /// Undoes [`Event::hide`].
    pub fn unhide(user: impl Into<String>, other: impl Into<String>) -> Self {
        event::Kind::Unhide(Edge::new(user, other)).into()
    }

    /// Neither is recommended or named to the other.
    pub fn block(user: impl Into<String>, other: impl Into<String>) -> Self {
        event::Kind::Block(Edge::new(user, other)).into()
    }

    /// Undoes the [`Event::block`] of `user`, and not one of `other`.
    pub fn unblock(user: impl Into<String>, other: impl Into<String>) -> Self {
        event::Kind::Unblock(Edge::new(user, other)).into()
    }

    /// The same event, with the time at which it happened. It takes a `SystemTime` too.
    pub fn at(self, time: impl Into<prost_types::Timestamp>) -> Self {
        Self { time: Some(time.into()), ..self }
    }

    /// The same follow, with a weight from 1e-9 to 1e9.
    pub fn with_weight(self, weight: f64) -> Self {
        Self { weight: Some(weight), ..self }
    }
}

impl From<event::Kind> for Event {
    fn from(kind: event::Kind) -> Self {
        Self { kind: Some(kind), ..Self::default() }
    }
}

impl Edge {
    /// The edge from `follower` to `followee`.
    pub fn new(follower: impl Into<String>, followee: impl Into<String>) -> Self {
        Self { follower: follower.into(), followee: followee.into() }
    }
}

impl LabelFilter {
    /// Passes the users who have each of `labels`.
    pub fn all_of(labels: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { all_of: texts(labels), ..Self::default() }
    }
}

fn texts(items: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    items.into_iter().map(Into::into).collect()
}

impl Seed {
    /// A seed whose share of the resets is `weight`, relative to the other seeds.
    pub fn new(user: impl Into<String>, weight: f64) -> Self {
        Self { user: user.into(), weight }
    }
}

impl Blend {
    /// The five weights, in the order that `liverank tune` prints them.
    pub fn new(
        three_step: f64,
        pagerank: f64,
        follows_seed: f64,
        followers: f64,
        following: f64,
    ) -> Self {
        Self { three_step, pagerank, follows_seed, followers, following }
    }
}

impl WriteRequest {
    /// Stores `events` in order, all or none.
    pub fn new(events: impl IntoIterator<Item = Event>) -> Self {
        Self { events: events.into_iter().collect() }
    }
}

impl StreamWritesRequest {
    /// Stores `events` in order, all or none.
    pub fn new(events: impl IntoIterator<Item = Event>) -> Self {
        Self { events: events.into_iter().collect() }
    }
}

impl GetUserRequest {
    /// Asks for the degrees of `user`.
    pub fn new(user: impl Into<String>) -> Self {
        Self { user: user.into(), ..Self::default() }
    }
}

impl ListNeighborsRequest {
    /// Asks for the first page of one of the lists of `user`.
    pub fn new(user: impl Into<String>, direction: Direction) -> Self {
        Self { user: user.into(), direction: direction.into(), ..Self::default() }
    }
}

impl CheckFollowsRequest {
    /// Asks whether each of `edges` exists.
    pub fn new(edges: impl IntoIterator<Item = Edge>) -> Self {
        Self { edges: edges.into_iter().collect(), ..Self::default() }
    }
}

impl GetScoresRequest {
    /// Asks for the global PageRank of `users`.
    pub fn new(users: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { users: texts(users), ..Self::default() }
    }
}

impl ListTopRequest {
    /// Asks for the `limit` users with the highest global PageRank.
    pub fn new(limit: u32) -> Self {
        Self { limit, ..Self::default() }
    }
}

impl RecommendRequest {
    /// Asks whom `user` should follow.
    pub fn for_user(user: impl Into<String>) -> Self {
        Self::for_seeds([Seed::new(user, 1.0)])
    }

    /// Asks whom `seeds` should follow, taken together.
    pub fn for_seeds(seeds: impl IntoIterator<Item = Seed>) -> Self {
        Self { seeds: seeds.into_iter().collect(), ..Self::default() }
    }
}
