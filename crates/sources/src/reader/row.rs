//! One row of a file, whatever the format.

use prost_types::Timestamp;

use super::names::normalize;

/// One parsed row. It may stand for several events.
pub(super) struct Row {
    pub(super) line: u64,
    pub(super) action: RowAction,
    pub(super) user: String,
    /// Empty where the row is about the user alone; several in an adjacency list.
    pub(super) followees: Vec<String>,
    pub(super) time: Option<Timestamp>,
    /// Any number. It is checked once it is known whether the row is skipped.
    pub(super) weight: Option<f64>,
    pub(super) followed_at: Option<Timestamp>,
}

impl Row {
    pub(super) fn is_follow(&self) -> bool {
        matches!(self.action, RowAction::Follow | RowAction::FollowBoth)
            && !self.followees.is_empty()
    }
}

/// What a row does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RowAction {
    Follow,
    /// A follow in both directions.
    FollowBoth,
    Unfollow,
    AddUser,
    RemoveUser,
}

impl RowAction {
    /// Whether it takes one user, and no edge.
    pub(super) fn is_about_a_user(self) -> bool {
        matches!(self, Self::AddUser | Self::RemoveUser)
    }

    /// Accepts only the API's own four words, which mean an action in any column.
    pub(super) fn parse_canonical(word: &str) -> Option<Self> {
        Some(match &*normalize(word) {
            "follow" => Self::Follow,
            "unfollow" => Self::Unfollow,
            "adduser" => Self::AddUser,
            "removeuser" => Self::RemoveUser,
            _ => return None,
        })
    }

    /// Also accepts the synonyms that other programs write.
    pub(super) fn parse(word: &str) -> Option<Self> {
        Self::parse_canonical(word).or_else(|| match &*word.to_lowercase() {
            "+" | "add" | "added" | "insert" | "follows" | "followed" | "directed" => {
                Some(Self::Follow)
            }
            "-" | "remove" | "removed" | "delete" | "deleted" | "unfollows" | "unfollowed" => {
                Some(Self::Unfollow)
            }
            "undirected" | "mutual" => Some(Self::FollowBoth),
            _ => None,
        })
    }
}
