//! Reads a list of ids in one cell.

use anyhow::{Context, Result};
use serde_json::value::RawValue;

use super::json;
use crate::reader::table::cells::{Cell, CellKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ListStyle {
    /// As JSON, Python, NumPy or PostgreSQL write one: `["a", "b"]`, `['a' 'b']`, `{a,b}`.
    Bracketed,
    /// Such as `a;b`.
    SplitBy(char),
}

impl ListStyle {
    pub(crate) fn split(self, cell: Cell) -> Result<Vec<Cell>> {
        match self {
            _ if cell.text.is_empty() => Ok(Vec::new()),
            Self::SplitBy(separator) => {
                let items =
                    cell.text.split(separator).map(str::trim).filter(|item| !item.is_empty());
                Ok(items.map(|item| Cell::new(item, CellKind::Bare)).collect())
            }
            Self::Bracketed if is_bracketed(&cell.text) => split_bracketed(&cell.text)
                .with_context(|| {
                    format!("the list {} cannot be read; write it as a JSON array", cell.text)
                }),
            Self::Bracketed => Ok(vec![cell]),
        }
    }
}

/// What stands between the brackets, also those of a Python tuple or an R vector.
pub(crate) fn inside_brackets(text: &str) -> Option<&str> {
    let brackets = [("[", "]"), ("{", "}"), ("(", ")"), ("c(", ")"), ("set(", ")")];
    brackets.iter().find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close))
}

pub(crate) fn is_bracketed(text: &str) -> bool {
    inside_brackets(text).is_some()
}

/// `None` for what cannot be read with certainty: an open quote, nesting, an ellipsis, or an escape
/// of anything but a quote or a backslash.
fn split_bracketed(text: &str) -> Option<Vec<Cell>> {
    if let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(text) {
        return items.into_iter().map(|item| json::cell(item).ok()).collect();
    }
    let inside = inside_brackets(text)?;
    // Where commas part the items, a space may be within one, as in DuckDB's `[Ada King, Bo]`.
    let separator =
        if inside.contains(',') || !inside.starts_with(|c: char| c == ' ' || c.is_ascii_digit()) {
            ','
        } else {
            ' '
        };
    let (mut items, mut chars) = (Vec::new(), inside.chars());
    while let Some(first) = chars.find(|&c| c != ',' && !c.is_whitespace()) {
        let mut item = String::new();
        if let quote @ ('\'' | '"') = first {
            loop {
                match chars.next()? {
                    '\\' => item.push(chars.next().filter(|c| matches!(c, '\\' | '\'' | '"'))?),
                    c if c == quote => break,
                    c => item.push(c),
                }
            }
            items.push(Cell::new(item, CellKind::Literal));
        } else {
            item.push(first);
            item.extend(chars.by_ref().take_while(|&c| c != separator));
            if item.contains(['[', '{', '(']) || item.contains("...") {
                return None;
            }
            items.push(Cell::new(item.trim_end(), CellKind::Bare));
        }
    }
    Some(items)
}
