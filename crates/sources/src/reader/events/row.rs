//! One row of a file, whatever the format.

use prost_types::Timestamp;

use crate::reader::roles::names::normalize;

/// One parsed row. It may stand for several events.
pub(crate) struct Row {
    pub(crate) line: u64,
    pub(crate) action: RowAction,
    pub(crate) user: String,
    /// Empty where the row is about the user alone; several in an adjacency list.
    pub(crate) followees: Vec<String>,
    pub(crate) time: Option<Timestamp>,
    /// Any number. It is checked once it is known whether the row is skipped.
    pub(crate) weight: Option<f64>,
    pub(crate) followed_at: Option<Timestamp>,
    /// Of a row that adds a user: all their labels, if it sets them.
    pub(crate) labels: Option<Vec<String>>,
}

impl Row {
    /// A row that has no other fields.
    pub(crate) fn new(line: u64, action: RowAction, user: String, followees: Vec<String>) -> Self {
        Self {
            line,
            action,
            user,
            followees,
            time: None,
            weight: None,
            followed_at: None,
            labels: None,
        }
    }

    pub(crate) fn needs_format_2(&self) -> bool {
        self.weight.is_some()
            || self.followed_at.is_some()
            || self.labels.is_some()
            || self.action.is_restriction()
    }

    pub(crate) fn is_follow(&self) -> bool {
        matches!(self.action, RowAction::Follow | RowAction::FollowBoth)
            && !self.followees.is_empty()
    }
}

/// What a row does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RowAction {
    Follow,
    /// A follow in both directions.
    FollowBoth,
    Unfollow,
    AddUser,
    RemoveUser,
    Hide,
    Unhide,
    Block,
    Unblock,
}

impl RowAction {
    /// Whether it takes one user, and no edge.
    pub(crate) fn is_about_a_user(self) -> bool {
        matches!(self, Self::AddUser | Self::RemoveUser)
    }

    /// Accepts only the API's four words for edges and users, which mean an action in any column.
    pub(crate) fn parse_canonical(word: &str) -> Option<Self> {
        Some(match &*normalize(word) {
            "follow" => Self::Follow,
            "unfollow" => Self::Unfollow,
            "adduser" => Self::AddUser,
            "removeuser" => Self::RemoveUser,
            _ => return None,
        })
    }

    /// Accepts the words for hides and blocks. They mean an action only under a fitting name.
    pub(crate) fn parse_restriction(word: &str) -> Option<Self> {
        Some(match &*normalize(word) {
            "hide" => Self::Hide,
            "unhide" => Self::Unhide,
            "block" => Self::Block,
            "unblock" => Self::Unblock,
            _ => return None,
        })
    }

    pub(crate) fn is_restriction(self) -> bool {
        matches!(self, Self::Hide | Self::Unhide | Self::Block | Self::Unblock)
    }

    /// Accepts every word that a column of actions may hold.
    pub(crate) fn parse_any(word: &str) -> Option<Self> {
        Self::parse(word).or_else(|| Self::parse_restriction(word))
    }

    /// Also accepts the synonyms that other programs write.
    pub(crate) fn parse(word: &str) -> Option<Self> {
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
