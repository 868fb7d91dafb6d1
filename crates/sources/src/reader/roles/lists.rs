//! Judges whether the cells of an endpoint's column are lists of ids.

use super::{direction, evidence::Column};
use crate::reader::{
    delimiter::Delimiter,
    table::cells::is_digits,
    values::list::{ListStyle, is_bracketed},
};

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
        let inside = text.get(1..text.len().saturating_sub(1)).unwrap_or_default();
        is_bracketed(text)
            && (inside.is_empty()
                || inside.contains([',', '\'', '"'])
                || inside.split_whitespace().all(is_digits)
                || other.distinct.contains(inside))
    };
    if column.most(|text| text.is_empty() || is_bracketed(text))
        && column.any(is_plainly_a_list)
        && !other.most(is_bracketed)
    {
        return Some(ListStyle::Bracketed);
    }
    let may_split = |&separator: &char| {
        is_plural
            || delimiter.is_some_and(|delimiter| delimiter as u8 as char == separator)
            || !column.cells.iter().any(|cell| cell.is_literal() && cell.text.contains(separator))
    };
    let mut separators = [';', '|', ',', ' '].into_iter().filter(may_split);
    separators.find(|&separator| is_split_by(separator, column, other)).map(ListStyle::SplitBy)
}

/// Whether the parts between the separators are users, unlike those of "King, Ada" or "1,000".
fn is_split_by(separator: char, column: &Column, other: &Column) -> bool {
    let is_plural = direction::is_plural(column.name);
    let is_known =
        |part: &&&str| column.distinct.contains(**part) || other.distinct.contains(**part);
    let is_list = |text: &&&str| {
        let parts: Vec<_> = text.split(separator).map(str::trim).collect();
        let is_thousands = separator == ',' && text.split(',').skip(1).all(|part| part.len() == 3);
        let known = parts.iter().filter(is_known).count();
        match separator {
            ' ' => {
                known == parts.len()
                    || is_plural && (known > 0 || parts.iter().all(|part| is_digits(part)))
            }
            _ => {
                is_plural
                    || 2 * known >= parts.len()
                    || !is_thousands
                        && parts.iter().all(|part| is_digits(part))
                        && other.has_only_digits()
            }
        }
    };
    let with_separator: Vec<_> =
        column.distinct.iter().filter(|text| text.contains(separator)).collect();
    !other.any(|text| text.contains(separator))
        && 2 * with_separator.iter().copied().filter(is_list).count() > with_separator.len()
}
