//! The cell that a JSON value stands for. A whole number keeps its digits, however many.

use anyhow::Result;
use serde_json::value::RawValue;

use super::id::F64_EXACT_BELOW;
use crate::reader::table::cells::{Cell, CellKind, is_digits};

pub(crate) fn cell(value: &RawValue) -> Result<Cell> {
    let text = value.get();
    Ok(match text.as_bytes().first() {
        Some(b'"') => Cell::new(serde_json::from_str::<String>(text)?, CellKind::Literal),
        Some(b'n') => Cell::NULL,
        Some(b'[') => Cell::new(text, CellKind::List),
        Some(b'{' | b't' | b'f') => Cell::new(text, CellKind::NoId),
        _ if is_digits(text.trim_start_matches('-')) => Cell::literal(text),
        _ => Cell::float(text.parse()?, F64_EXACT_BELOW),
    })
}
