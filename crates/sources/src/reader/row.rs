//! One row of a file, whatever the format.

use prost_types::Timestamp;

/// What one row says.
pub(super) struct Row {
    pub(super) line: u64,
    pub(super) action: Action,
    pub(super) user: String,
    /// None where the row is about the user alone; several in an adjacency list.
    pub(super) followees: Vec<String>,
    pub(super) time: Option<Timestamp>,
}

/// What a row does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Follow,
    FollowBoth,
    Unfollow,
    AddUser,
    RemoveUser,
}
