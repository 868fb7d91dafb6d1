//! What a row does, and the words that say so.

use super::words::{is_in, normalize, words};

/// The words of event names, such as `user_followed` or `FollowDeleted`.
const FOLLOWING: &str = "follow follows followed following subscribe subscribed subscription";
const UNFOLLOWING: &str = "unfollow unfollows unfollowed unfollowing unsubscribe unsubscribed";
const CREATING: &str = "add added create created insert inserted new start started accept accepted \
    update updated upsert";
const DELETING: &str = "remove removed delete deleted del destroy destroyed drop dropped end ended \
    stop stopped undo un cancel canceled cancelled";
const EDGES: &str = "edge link relationship relation friend friendship follower row record";
const USERS: &str = "user account profile member node vertex";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Follow,
    /// A follow in both directions.
    FollowBoth,
    /// The second user follows the first.
    FollowedBy,
    Unfollow,
    AddUser,
    RemoveUser,
    Hide,
    Unhide,
    Block,
    Unblock,
}

impl Action {
    pub(crate) fn is_follow(self) -> bool {
        matches!(self, Self::Follow | Self::FollowBoth | Self::FollowedBy)
    }

    /// Whether it takes one user, and no edge.
    pub(crate) fn is_about_a_user(self) -> bool {
        matches!(self, Self::AddUser | Self::RemoveUser)
    }

    pub(crate) fn is_restriction(self) -> bool {
        matches!(self, Self::Hide | Self::Unhide | Self::Block | Self::Unblock)
    }

    /// Accepts every word that a column of actions may hold.
    pub(crate) fn parse(word: &str) -> Option<Self> {
        Self::parse_word(word)
            .or_else(|| Self::parse_arrow(word))
            .or_else(|| Self::parse_code(word))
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

    /// Accepts the words for hides and blocks.
    pub(crate) fn parse_restriction(word: &str) -> Option<Self> {
        Some(match &*normalize(word) {
            "hide" => Self::Hide,
            "unhide" => Self::Unhide,
            "block" => Self::Block,
            "unblock" => Self::Unblock,
            _ => return None,
        })
    }

    /// Accepts the words of which one is enough to show that a column like `type` holds actions.
    pub(crate) fn parse_common(word: &str) -> Option<Self> {
        let synonym = || match &*word.to_lowercase() {
            "+" | "add" | "added" | "insert" | "follows" | "followed" | "directed" => {
                Some(Self::Follow)
            }
            "-" | "remove" | "removed" | "delete" | "deleted" | "unfollows" | "unfollowed" => {
                Some(Self::Unfollow)
            }
            "undirected" | "mutual" => Some(Self::FollowBoth),
            _ => None,
        };
        Self::parse_canonical(word).or_else(synonym).or_else(|| Self::parse_restriction(word))
    }

    /// Accepts the common words and the names of events, but no arrow and no single letter.
    pub(crate) fn parse_word(word: &str) -> Option<Self> {
        Self::parse_common(word).or_else(|| Self::parse_event_name(word))
    }

    pub(crate) fn parse_arrow(word: &str) -> Option<Self> {
        Some(match word {
            "->" | "-->" | "=>" | "==>" | ">" | "→" | "⟶" | "⇒" => Self::Follow,
            "<-" | "<--" | "<=" | "<==" | "<" | "←" | "⟵" | "⇐" => Self::FollowedBy,
            "--" | "<->" | "<-->" | "<=>" | "<>" | "↔" | "⇔" => Self::FollowBoth,
            _ => return None,
        })
    }

    /// Accepts the letters of change logs, and the signs of KONECT.
    fn parse_code(word: &str) -> Option<Self> {
        Some(match word {
            "c" | "C" | "i" | "I" | "a" | "A" | "u" | "U" | "r" | "+1" | "1" => Self::Follow,
            "d" | "D" | "-1" => Self::Unfollow,
            _ => return None,
        })
    }

    /// Accepts names such as `create`, `user_unfollowed`, `FollowDeleted` or `account.removed`.
    pub(crate) fn parse_event_name(name: &str) -> Option<Self> {
        let mut words = words(name);
        words.retain(|word| !is_in(word, "event was social graph"));
        let has = |list| words.iter().any(|word| is_in(word, list));
        let lists = [FOLLOWING, UNFOLLOWING, CREATING, DELETING, EDGES, USERS];
        if !words.iter().all(|word| lists.iter().any(|list| is_in(word, list))) {
            return None;
        }
        let is_about_a_user = has(USERS) && !has(FOLLOWING) && !has(EDGES);
        match (has(UNFOLLOWING), has(DELETING), has(CREATING)) {
            (true, false, _) => Some(Self::Unfollow),
            (false, true, false) if is_about_a_user => Some(Self::RemoveUser),
            (false, true, false) => Some(Self::Unfollow),
            (false, false, true) if is_about_a_user => Some(Self::AddUser),
            (false, false, creates) if creates || has(FOLLOWING) => Some(Self::Follow),
            _ => None,
        }
    }
}

/// Whether `name` speaks of unfollowing in so many words, whatever column it stands in.
pub(crate) fn names_an_unfollow(name: &str) -> bool {
    let is_about_follows = |word: &String| is_in(word, FOLLOWING) || is_in(word, UNFOLLOWING);
    Action::parse_event_name(name) == Some(Action::Unfollow)
        && words(name).iter().any(is_about_follows)
}
