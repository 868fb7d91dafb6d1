//! Cells, the records that they form, and what is known of a table before its rows.

use std::{fmt::Display, iter};

use anyhow::Result;

use crate::reader::delimiter::Delimiter;

/// The size of the sample from which the layout and the roles of the columns are judged.
pub(crate) const SAMPLE_ROWS: usize = 200;
pub(crate) const SAMPLE_BYTES: usize = 2 << 20;
/// The most columns that a table may have.
pub(crate) const MAX_COLUMNS: usize = 10_000;
/// The fewest rows that count as evidence of a pattern.
pub(crate) const MIN_PATTERN_ROWS: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Cell {
    pub(crate) text: String,
    pub(crate) kind: CellKind,
}

/// What the format says of a cell, beyond its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CellKind {
    /// Nothing: `NULL` may be a missing value, and `2.0` a whole number.
    Bare,
    /// It is quoted, or the format has types. As an id it stands for itself.
    Literal,
    /// It has no value, and its text is empty.
    Null,
    /// Its text is a JSON array.
    List,
    /// It cannot be an id: a fraction, a number that may have lost digits, or an object.
    NoId,
}

/// What a row has beyond its end.
static EMPTY: Cell = Cell { text: String::new(), kind: CellKind::Bare };

impl Cell {
    pub(crate) const NULL: Self = Self { text: String::new(), kind: CellKind::Null };

    pub(crate) fn new(text: impl Into<String>, kind: CellKind) -> Self {
        Self { text: text.into(), kind }
    }

    pub(crate) fn literal(value: impl Display) -> Self {
        Self::new(value.to_string(), CellKind::Literal)
    }

    /// A floating-point number, whose type holds every whole number below `exact_below`.
    pub(crate) fn float(value: f64, exact_below: f64) -> Self {
        if value.is_nan() {
            return Self::NULL;
        }
        let is_whole = value.fract() == 0.0 && value.abs() < exact_below;
        Self::new(value.to_string(), if is_whole { CellKind::Literal } else { CellKind::NoId })
    }

    /// A list without an id.
    pub(crate) fn empty_list() -> Self {
        Self::new("[]", CellKind::List)
    }

    pub(crate) fn is_literal(&self) -> bool {
        self.kind == CellKind::Literal
    }
}

/// A row of a table, which is not blank.
#[derive(Clone, Debug)]
pub(crate) struct Record {
    /// The number of its line, or in a format without lines its own.
    pub(crate) line: u64,
    pub(crate) cells: Vec<Cell>,
}

impl Record {
    pub(crate) fn cell(&self, column: usize) -> &Cell {
        self.cells.get(column).unwrap_or(&EMPTY)
    }

    pub(crate) fn text(&self, column: usize) -> &str {
        &self.cell(column).text
    }

    pub(crate) fn texts(&self) -> Vec<String> {
        self.cells.iter().map(|cell| cell.text.clone()).collect()
    }

    /// Moves a cell out of the record.
    pub(crate) fn take(&mut self, column: usize) -> Cell {
        let cell = self.cells.get_mut(column);
        cell.map_or_else(|| EMPTY.clone(), |cell| std::mem::replace(cell, Cell::NULL))
    }

    /// The number of cells, without the empty ones at the end.
    pub(crate) fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.text.is_empty()).map_or(0, |last| last + 1)
    }

    /// About how much memory it takes.
    pub(crate) fn bytes(&self) -> usize {
        self.cells.iter().map(|cell| size_of::<Cell>() + cell.text.len()).sum()
    }
}

/// What a format knows of its table.
#[derive(Default)]
pub(crate) struct Table {
    /// The names of the columns. Empty if nothing names them.
    pub(crate) names: Vec<String>,
    /// Whether the names were a row, which may then come again.
    pub(crate) has_header: bool,
    /// Of delimited text, whose rows may differ in length.
    pub(crate) delimiter: Option<Delimiter>,
    /// Whether the format says that the first two columns are the endpoints.
    pub(crate) has_endpoints_first: bool,
    /// Whether `liverank export` may have written it. Its first release did not quote `NULL` or `2.0`.
    pub(crate) may_be_an_export: bool,
    /// The first rows.
    pub(crate) sample: Vec<Record>,
}

impl Table {
    /// The number of names, or else of the cells in the first row.
    pub(crate) fn column_count(&self) -> usize {
        match self.sample.first() {
            _ if !self.names.is_empty() => self.names.len(),
            Some(first) => first.cells.len(),
            None => 2,
        }
    }

    /// The same without the empty ones at the end.
    pub(crate) fn width(&self) -> usize {
        match self.sample.first() {
            Some(first) if self.names.is_empty() => first.width(),
            _ => self.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1),
        }
    }
}

/// Returns the first of `records`, up to any that cannot be read, and then all of them again.
pub(crate) fn take_sample(
    mut records: impl Iterator<Item = Result<Record>>,
) -> (Vec<Record>, impl Iterator<Item = Result<Record>>) {
    let (mut sample, mut bytes, mut failure) = (Vec::new(), 0, None);
    while sample.len() < SAMPLE_ROWS && bytes < SAMPLE_BYTES && failure.is_none() {
        match records.next() {
            Some(Ok(record)) => {
                bytes += record.bytes();
                sample.push(record);
            }
            Some(Err(error)) => failure = Some(error),
            None => break,
        }
    }
    let again = sample.clone().into_iter().map(Ok).chain(iter::chain(failure.map(Err), records));
    (sample, again)
}

pub(crate) fn is_number(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit()) && text.replace(',', ".").parse::<f64>().is_ok()
}

pub(crate) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
