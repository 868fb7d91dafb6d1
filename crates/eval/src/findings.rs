//! What an experiment found.

use serde::Serialize;

use crate::chart::Chart;

/// Tables, the notes that they need, and pictures.
#[derive(Debug, Default, Serialize)]
pub struct Findings {
    /// How users were chosen, and anything else that bears on the numbers.
    pub notes: Vec<String>,
    /// The numbers.
    pub tables: Vec<Table>,
    /// Drawn side by side.
    #[serde(skip)]
    pub charts: Vec<Chart>,
}

/// Rows under a title.
#[derive(Debug, Serialize)]
pub struct Table {
    /// What it shows.
    pub title: &'static str,
    /// The headings.
    pub columns: Vec<&'static str>,
    /// One value for each column.
    pub rows: Vec<Vec<Cell>>,
}

/// One cell.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Cell {
    /// A label, or a user's text.
    Text(String),
    /// A whole number.
    Count(u64),
    /// NaN where there is none.
    Number(f64),
}

impl Table {
    pub(crate) fn new(title: &'static str, columns: &[&'static str]) -> Self {
        Self { title, columns: columns.to_vec(), rows: Vec::new() }
    }

    pub(crate) fn push(
        &mut self,
        labels: impl IntoIterator<Item = Cell>,
        numbers: impl IntoIterator<Item = f64>,
    ) {
        self.rows.push(labels.into_iter().chain(numbers.into_iter().map(Cell::Number)).collect());
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<u32> for Cell {
    fn from(count: u32) -> Self {
        Self::Count(count.into())
    }
}

impl From<usize> for Cell {
    fn from(count: usize) -> Self {
        Self::Count(count as u64)
    }
}
