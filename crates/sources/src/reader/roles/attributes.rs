//! Finds the columns that describe an edge: its action, its deletion, its time and its weight.

use anyhow::{Result, bail};

use super::{
    direction,
    evidence::{Column, Evidence},
    names,
};
use crate::reader::values::{
    action::{Action, names_an_unfollow},
    deletion::{DeletionMark, is_active_state},
    time::{self, DateOrder},
    weight,
};

pub(super) fn find_action(evidence: &Evidence) -> Option<usize> {
    evidence.free.iter().copied().find(|&index| {
        let column = &evidence.columns[index];
        let can_be_spared =
            evidence.columns.len() > 2 && !direction::is_plain_endpoint(column.name);
        is_named_for_its_actions(column) || (can_be_spared && holds_only_actions(column, index))
    })
}

fn is_named_for_its_actions(column: &Column) -> bool {
    // FOLLOWS proves nothing: it may be one type of relationship among others.
    let is_common =
        |text: &str| Action::parse_common(text).is_some() && !text.eq_ignore_ascii_case("follows");
    let is_event = |text: &str| {
        Action::parse_event_name(text).is_some() && !text.eq_ignore_ascii_case("follows")
    };
    names::is_action(column.name)
        || names::may_be_action(column.name)
            && (column.any(is_common) || column.any(names_an_unfollow))
        || names::names_events(column.name) && column.any(is_event)
}

fn holds_only_actions(column: &Column, index: usize) -> bool {
    let is_unmistakable = |text: &str| match index {
        _ if Action::parse_canonical(text).is_some() => true,
        0 => matches!(text, "+" | "-"),
        1 => Action::parse_arrow(text).is_some(),
        _ => false,
    };
    let does = |action| column.any(|text| Action::parse_word(text) == Some(action));
    let is_log = column.most(|text| Action::parse_word(text).is_some())
        && (column.any(names_an_unfollow) || does(Action::Follow) && does(Action::Unfollow))
        && column.any(|text| text.len() > 1)
        && names::deletion_mark(column.name).is_none();
    column.most(is_unmistakable) || is_log
}

/// Whether an ignored column might turn out to hold actions further down.
pub(super) fn may_hold_actions(column: &Column) -> bool {
    names::may_be_action(column.name)
        || column.most(|text| Action::parse_word(text) == Some(Action::Follow))
}

/// How the column marks deleted rows, if its name and its values agree that it does.
pub(super) fn deletion_mark(column: &Column) -> Option<DeletionMark> {
    let is_state = |text: &str| is_active_state(text).is_some() || matches!(text, "0" | "1");
    names::deletion_mark(column.name).filter(|mark| match mark {
        DeletionMark::State => {
            column.distinct.is_empty() || column.cells.len() == 1 || column.any(is_state)
        }
        DeletionMark::Active => !column.any(|text| mark.read(text, None).is_err()),
        DeletionMark::Deleted => !column.most(|text| mark.read(text, None).is_err()),
    })
}

/// The order of day and month in the column's dates.
pub(super) fn date_order(column: &Column, flag: Option<DateOrder>) -> Option<DateOrder> {
    flag.or_else(|| DateOrder::shown_by(column.distinct.iter().copied()))
}

/// Where `order_matters`, as among unfollows, weaker signs count, and a time that cannot be read is
/// an error. Otherwise such a column is ignored.
pub(super) fn find_time(
    evidence: &Evidence,
    order_matters: bool,
    flag: Option<DateOrder>,
) -> Result<Option<usize>> {
    let is_readable = |column: &Column| {
        let order = date_order(column, flag);
        order_matters
            || column.cells.is_empty()
            || column.most(|text| time::parse(text, order).is_ok())
    };
    let holds_times = |column: &Column| {
        column.most(|text| time::is_date(text) || order_matters && time::is_recent_unix_time(text))
            && is_readable(column)
    };
    if evidence.is_named {
        let mut found =
            evidence.free_where(|column| names::is_time(column.name) && is_readable(column));
        if order_matters && evidence.free.len() > 2 {
            found.extend(evidence.free_where(|column| {
                names::may_be_time(column.name)
                    && column.all(|text| time::parse(text, flag).is_ok() || time::is_date(text))
            }));
            found.extend(evidence.free_where(|column| column.most(time::is_date)));
        }
        return Ok(found.first().copied());
    }
    // The follower and the followee need two of the free columns.
    let free = &evidence.free;
    if free.len() <= 2 {
        return Ok(None);
    }
    match evidence.free_where(holds_times)[..] {
        [] => Ok(None),
        [column] => Ok(Some(column)),
        // All of them come after the two endpoints, so they are ignored like any extra column.
        [first, ..] if free.len() > 3 && first > free[1] => Ok(None),
        _ => bail!("the file is ambiguous: several columns look like times; pass --time-column"),
    }
}

/// Only a flag makes a column the weight. This finds the one that the summary proposes.
pub(super) fn find_possible_weight(evidence: &Evidence) -> Option<usize> {
    let is_small_number =
        |text: &str| matches!(weight::parse(text), Ok(Some(_))) && !time::is_recent_unix_time(text);
    let fits = |column: &Column| {
        (!evidence.is_named || names::is_edge_attribute(column.name))
            && column.most(is_small_number)
            && !(column.counts_rows() && column.name.is_empty() && evidence.table.has_header)
    };
    evidence.free_where(fits).first().copied()
}
