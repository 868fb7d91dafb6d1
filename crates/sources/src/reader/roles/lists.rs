//! Judges whether the cells of an endpoint's column are lists of ids.

use super::{direction, evidence::Column};
use crate::reader::{
    delimiter::Delimiter,
    table::cells::is_digits,
    values::list::{ListStyle, inside_brackets, is_bracketed},
};

const SEPARATORS: [char; 4] = [';', '|', ',', ' '];

/// `other` is the column of the other endpoint.
pub(super) fn style(
    column: &Column,
    other: &Column,
    delimiter: Option<Delimiter>,
) -> Option<ListStyle> {
    // Quotes make a cell one id, unless its name is plural or a list needed them to hold the delimiter.
    let is_plural = direction::is_plural(column.name);
    if !is_plural && column.cells.iter().chain(&other.cells).all(|cell| cell.is_literal()) {
        return None;
    }
    // `[deleted]` and a UUID in braces are ids.
    let is_plainly_a_list = |text: &str| {
        inside_brackets(text).is_some_and(|inside| {
            inside.contains([',', '\'', '"'])
                || inside.split_whitespace().all(is_digits)
                || other.distinct.contains(inside)
        })
    };
    let has_quoted_items = |text: &str| {
        inside_brackets(text)
            .is_some_and(|inside| inside.contains("', '") || inside.contains("\", \""))
    };
    let are_lists =
        column.most(|text| text.is_empty() || is_bracketed(text)) && column.any(is_plainly_a_list);
    if (are_lists || column.any(has_quoted_items)) && !other.most(is_bracketed) {
        return Some(ListStyle::Bracketed);
    }
    let may_split = |&separator: &char| {
        is_plural
            || delimiter.is_some_and(|delimiter| delimiter as u8 as char == separator)
            || !column.cells.iter().any(|cell| cell.is_literal() && cell.text.contains(separator))
    };
    let mut separators = SEPARATORS.into_iter().filter(may_split);
    separators.find(|&separator| is_split_by(separator, column, other)).map(ListStyle::SplitBy)
}

/// Whether the parts between the separators are users, unlike those of "King, Ada", `auth0|12` or "1,000".
/// Either they occur as ids, or their number varies as that of a list's items does.
fn is_split_by(separator: char, column: &Column, other: &Column) -> bool {
    let texts = column.distinct.iter().filter(|text| text.contains(separator));
    let lists: Vec<Vec<_>> =
        texts.map(|text| text.split(separator).map(str::trim).collect()).collect();
    let most_have_only = |fits: &dyn Fn(&str) -> bool| {
        2 * lists.iter().filter(|parts| parts.iter().all(|part| fits(part))).count() > lists.len()
    };
    let is_known = |part: &str| column.distinct.contains(part) || other.distinct.contains(part);
    let is_plural = direction::is_plural(column.name);
    let are_long = lists.iter().any(|parts| parts.len() > 2)
        && (lists.len() == 1 || lists.iter().any(|parts| parts.len() != lists[0].len()));
    let are_numbers = most_have_only(&is_digits)
        && !lists
            .iter()
            .all(|parts| parts[1..].iter().all(|part| part.len() == 3 && parts[0].len() < 3));
    let is_list = match separator {
        ' ' => (is_plural || are_long) && (most_have_only(&is_known) || are_numbers),
        ',' => most_have_only(&is_known) || are_long && (is_plural || are_numbers),
        _ => most_have_only(&is_known) || are_long,
    };
    is_list && !other.any(|text| text.contains(separator))
}

/// Whether cells that were taken for single ids might be short lists after all.
pub(super) fn may_be_lists(column: &Column, other: &Column) -> bool {
    let has_only_here = |&separator: &char| {
        column.any(|text| text.contains(separator)) && !other.any(|text| text.contains(separator))
    };
    direction::is_plural(column.name) && SEPARATORS[..3].iter().any(has_only_here)
}
