//! Reads a column that marks the rows which are no longer follows, or not yet.

use anyhow::{Result, bail};
use prost_types::Timestamp;

use super::{
    null::is_null_word,
    time::{self, DateOrder},
    words::{is_in, normalize},
};

const INACTIVE_STATES: &str = "deleted removed inactive unfollowed unsubscribed blocked canceled \
    cancelled ended archived revoked rejected declined denied expired pending requested unfollow notfollowing";
const ACTIVE_STATES: &str =
    "active accepted approved confirmed following followed follow subscribed current ok";

/// How a column marks them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DeletionMark {
    /// True or a time, as in `is_deleted` or `deleted_at`.
    Deleted,
    /// False, as in `is_active`.
    Active,
    /// A word such as `removed`, as in `status`.
    State,
}

/// What a cell says of its row.
#[derive(PartialEq)]
pub(crate) enum Standing {
    Current,
    /// A state that may mean either. It counts as current.
    Unknown,
    /// With the time of the deletion, if the cell has it.
    Deleted(Option<Timestamp>),
}

impl DeletionMark {
    pub(crate) fn read(self, text: &str, dates: Option<DateOrder>) -> Result<Standing> {
        // Some databases have a date of zeros in place of NULL.
        let is_unset = text.is_empty()
            || is_null_word(text)
            || ["0000-00-00", "0001-01-01", "1970-01-01", "9999-12-31"]
                .iter()
                .any(|date| text.starts_with(date));
        let is_deleted = match (self, parse_boolean(text)) {
            _ if is_unset => false,
            (Self::State, _) => match is_active_state(text) {
                Some(is_active) => !is_active,
                None => return Ok(Standing::Unknown),
            },
            (Self::Deleted, Some(is_deleted)) => is_deleted,
            (Self::Active, Some(is_active)) => !is_active,
            (Self::Deleted, None) if let Ok(time) = time::parse(text, dates) => {
                return Ok(Standing::Deleted(time));
            }
            (Self::Deleted, None) if time::is_date(text) => true,
            _ => bail!(
                "{text:?} does not say whether the row is deleted; to ignore the column, pass --deleted-column none"
            ),
        };
        Ok(if is_deleted { Standing::Deleted(None) } else { Standing::Current })
    }
}

/// `None` for a word that is not known, and for a number, whose meaning each product chooses.
pub(crate) fn is_active_state(text: &str) -> Option<bool> {
    match &*normalize(text) {
        word if is_in(word, ACTIVE_STATES) || word == "true" => Some(true),
        word if is_in(word, INACTIVE_STATES) || word == "false" => Some(false),
        _ => None,
    }
}

fn parse_boolean(text: &str) -> Option<bool> {
    match &*text.to_lowercase() {
        "1" | "1.0" | "t" | "true" | "y" | "yes" => Some(true),
        "0" | "0.0" | "f" | "false" | "n" | "no" => Some(false),
        _ => None,
    }
}
