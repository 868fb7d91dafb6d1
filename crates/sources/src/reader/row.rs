//! One row of a file, whatever the format.

use prost_types::Timestamp;

/// What one row says.
pub(super) struct Row {
    pub(super) line: u64,
    pub(super) verb: Verb,
    pub(super) user: String,
    /// None where the row is about the user alone; several in an adjacency list.
    pub(super) others: Vec<String>,
    pub(super) time: Option<Timestamp>,
}

/// What a row does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verb {
    Follow,
    FollowBoth,
    Unfollow,
    AddUser,
    RemoveUser,
}
