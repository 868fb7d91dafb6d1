//! Recognizes the columns other than the endpoints by their names, without regard to case or punctuation.

use crate::reader::values::{
    deletion::DeletionMark,
    words::{is_in, normalize, words},
};

const DELETION_WORDS: &str = "deleted delete deletion del removed unfollow unfollowed unsubscribed destroyed \
    discarded archived canceled cancelled revoked ended blocked inactive";
/// What may stand beside such a word. `deleted_by` is a user, and `deleted_count` a number.
const BESIDE_A_MARK: &str =
    "is was at on date time timestamp ts utc flag soft row fivetran sdc ab cdc";
const COUNT_WORDS: &str = "count counts num total degree pagerank rank";
const USER_ATTRIBUTES: &str = "name username screenname displayname fullname firstname lastname \
    handle login email age gender country city location lang language bio description title url avatar";

/// The last part of a nested key such as `row.deleted_at`.
fn leaf(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

pub(super) fn is_action(name: &str) -> bool {
    is_in(&normalize(name), "action op operation")
}

/// Columns with these names hold actions in some files, and other data in others.
pub(super) fn may_be_action(name: &str) -> bool {
    is_in(&normalize(leaf(name)), "type kind") || names_events(name)
}

/// Such as `event`, `event_name` or `change_type`.
pub(super) fn names_events(name: &str) -> bool {
    let name = normalize(leaf(name));
    let stem = name.strip_suffix("type").or(name.strip_suffix("name")).unwrap_or(&name);
    is_in(stem, "event action op operation change verb activity")
}

pub(crate) fn is_time(name: &str) -> bool {
    let normalized = normalize(name);
    let has_ending =
        ["time", "timestamp", "date"].iter().any(|ending| normalized.ends_with(ending));
    has_ending || normalized == "ts" || name.ends_with("At") || name.to_lowercase().ends_with("_at")
}

/// Such as `time_us` or `created`. It counts only where the order of the rows matters.
pub(crate) fn may_be_time(name: &str) -> bool {
    let list =
        "time timestamp ts date epoch unix millis micros nanos when since created occurred t";
    words(name).iter().any(|word| is_in(word, list))
}

pub(crate) fn deletion_mark(name: &str) -> Option<DeletionMark> {
    let mut words = words(leaf(name));
    match &*words.concat() {
        "isfollowing" => return Some(DeletionMark::Active),
        "validto" | "validuntil" | "enddate" => return Some(DeletionMark::Deleted),
        _ => words.retain(|word| !is_in(word, BESIDE_A_MARK)),
    }
    if words.len() == 2
        && is_in(
            &words[0],
            "follow friendship relationship relation subscription connection request",
        )
    {
        words.remove(0);
    }
    let [word] = &words[..] else { return None };
    match word.strip_prefix("is").or(word.strip_suffix("at")).unwrap_or(word) {
        "status" | "state" => Some(DeletionMark::State),
        "active" => Some(DeletionMark::Active),
        word => is_in(word, DELETION_WORDS).then_some(DeletionMark::Deleted),
    }
}

pub(super) fn is_edge_attribute(name: &str) -> bool {
    is_in(&normalize(name), "weight rating score count value label")
}

pub(super) fn is_count(name: &str) -> bool {
    words(name).iter().any(|word| is_in(word, COUNT_WORDS))
}

pub(crate) fn is_user_attribute(name: &str) -> bool {
    is_in(normalize(name).trim_start_matches("user"), USER_ATTRIBUTES)
}

/// Such as `followable_type`: it says what kind of thing another column's id stands for.
pub(super) fn is_type(name: &str) -> bool {
    words(name).last().is_some_and(|word| is_in(word, "type kind class"))
}

/// As pandas, R and databases name the numbers of the rows.
pub(super) fn is_index(name: &str) -> bool {
    is_in(&normalize(name), "index idx unnamed0 indexlevel0 row rowid rownum rownumber rownames")
        || matches!(name, "" | "#")
}

/// Whether a program has numbered the columns: `0,1`, `V1,V2` or `column0,column1`.
pub(crate) fn are_numbered(names: &[String]) -> bool {
    let names: Vec<_> =
        names.iter().filter(|name| !is_index(name)).map(|name| normalize(name)).collect();
    let counts_from = |prefix: &str, first: usize| {
        names.iter().zip(first..).all(|(name, number)| *name == format!("{prefix}{number}"))
    };
    let prefixes = ["v", "x", "c", "f", "col", "column", "field", "var"];
    names.len() > 1
        && (counts_from("", 0)
            || prefixes.iter().any(|prefix| counts_from(prefix, 0) || counts_from(prefix, 1)))
}

/// The column that a flag's value selects: by exact name, by name in any case, or by number from 1.
pub(crate) fn find(selector: &str, names: &[String]) -> Option<usize> {
    let by_name = names.iter().position(|name| name == selector);
    let by_name =
        by_name.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(selector)));
    by_name.or_else(|| selector.parse::<usize>().ok()?.checked_sub(1))
}
