//! The sample of a table, column by column, and the columns that have no role yet.

use anyhow::{Result, bail, ensure};
use foldhash::HashSet;

use super::names;
use crate::reader::{
    table::cells::{Cell, CellKind, MIN_PATTERN_ROWS, Table, is_digits},
    values::{time, words::is_in},
};

/// A column with fewer distinct values may be a scale of ratings.
const MIN_DISTINCT_IDS: usize = 11;

pub(super) struct Column<'a> {
    /// Empty if it has none.
    pub(super) name: &'a str,
    /// Without those that are null.
    pub(super) cells: Vec<&'a Cell>,
    /// Without the empty text.
    pub(super) distinct: HashSet<&'a str>,
}

impl Column<'_> {
    pub(super) fn most(&self, fits: impl Fn(&str) -> bool) -> bool {
        2 * self.cells.iter().filter(|cell| fits(&cell.text)).count() > self.cells.len()
    }

    pub(super) fn any(&self, fits: impl Fn(&str) -> bool) -> bool {
        self.distinct.iter().any(|text| fits(text))
    }

    /// Whether it has values, and they all fit.
    pub(super) fn all(&self, fits: impl Fn(&str) -> bool) -> bool {
        !self.distinct.is_empty() && self.distinct.iter().all(|text| fits(text))
    }

    pub(super) fn is_constant(&self) -> bool {
        self.cells.len() > 1 && self.distinct.len() == 1
    }

    pub(super) fn is_unique(&self) -> bool {
        self.cells.len() > 1 && self.distinct.len() == self.cells.len()
    }

    /// Whether it has too many values for a constant or a rating.
    pub(super) fn is_varied(&self) -> bool {
        self.distinct.len() >= self.cells.len().div_ceil(2).clamp(2, MIN_DISTINCT_IDS)
    }

    /// Whether its numbers rise, mostly by one.
    pub(super) fn counts_rows(&self) -> bool {
        let numbers: Option<Vec<u64>> =
            self.cells.iter().map(|cell| cell.text.parse().ok()).collect();
        numbers.is_some_and(|numbers| {
            let single_steps =
                numbers.windows(2).filter(|pair| pair[0].checked_add(1) == Some(pair[1]));
            numbers.len() >= MIN_PATTERN_ROWS
                && numbers.is_sorted_by(|a, b| a < b)
                && 2 * single_steps.count() >= numbers.len() - 1
        })
    }

    /// Whether it holds truth values or dates.
    pub(super) fn is_unlike_ids(&self) -> bool {
        let is_truth = |text: &str| is_in(&text.to_lowercase(), "true false yes no");
        self.all(is_truth) || self.all(time::is_date)
    }

    pub(super) fn has_only_digits(&self) -> bool {
        self.all(is_digits)
    }

    /// The number of values that the two have in common.
    pub(super) fn shared_with(&self, other: &Column) -> usize {
        self.distinct.iter().filter(|text| other.distinct.contains(**text)).count()
    }

    /// Whether the two have most of their values in common, as the two ends of edges often do.
    pub(super) fn is_linked_to(&self, other: &Column) -> bool {
        2 * self.shared_with(other) >= self.distinct.len().max(other.distinct.len()).max(1)
    }
}

pub(super) struct Evidence<'a> {
    pub(super) table: &'a Table,
    pub(super) columns: Vec<Column<'a>>,
    /// Whether the columns have names that mean something.
    pub(super) is_named: bool,
    /// The columns without a role, in order.
    pub(super) free: Vec<usize>,
}

impl<'a> Evidence<'a> {
    pub(super) fn of(table: &'a Table) -> Self {
        let column = |index| {
            let cells = table.sample.iter().map(|record| record.cell(index));
            let cells: Vec<_> = cells.filter(|cell| cell.kind != CellKind::Null).collect();
            let distinct =
                cells.iter().map(|cell| &*cell.text).filter(|text| !text.is_empty()).collect();
            Column { name: table.names.get(index).map_or("", String::as_str), cells, distinct }
        };
        let free: Vec<_> = (0..table.column_count()).collect();
        let is_named = !table.names.is_empty() && !names::are_numbered(&table.names);
        Self { table, columns: free.iter().copied().map(column).collect(), is_named, free }
    }

    pub(super) fn free_where(&self, fits: impl Fn(&Column) -> bool) -> Vec<usize> {
        self.free.iter().copied().filter(|&index| fits(&self.columns[index])).collect()
    }

    /// Marks a column as having a role, and returns it.
    pub(super) fn take(&mut self, column: Option<usize>) -> Option<usize> {
        self.free.retain(|&index| Some(index) != column);
        column
    }

    /// Takes the column that `flag` selects by name or number, if the flag was given and is not `none`.
    pub(super) fn take_by_flag(
        &mut self,
        flag: &str,
        selector: &Option<String>,
    ) -> Result<Option<usize>> {
        let Some(selector) = selector else { return Ok(None) };
        let (names, count) = (&self.table.names, self.columns.len());
        let may_be_none = !matches!(flag, "--from-column" | "--to-column");
        match names::find(selector, names) {
            Some(column) if column < count => {
                ensure!(self.free.contains(&column), "{flag} is the column of another flag too");
                Ok(self.take(Some(column)))
            }
            _ if selector == "none" && may_be_none => Ok(None),
            _ if names.is_empty() => {
                bail!(
                    "{flag}: there is no column {selector:?}; the rows have {count}, and no header"
                )
            }
            _ => bail!("{flag}: there is no column {selector:?}; the columns are {names:?}"),
        }
    }
}
