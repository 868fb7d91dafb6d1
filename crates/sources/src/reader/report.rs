//! The report on a file: its detected format, counts of its content, and warnings.

use std::{fmt, hash::BuildHasher};

use foldhash::{HashSet, quality::FixedState};

use super::{events::row::Row, roles::judge::Columns};
use crate::numbers::{count, plural};

/// [`DistinctCounter`] keeps a hash of each value, and stops at this many so that memory stays bounded.
const MAX_DISTINCT_VALUES: usize = 25_000_000;
const MAX_IGNORED_NAMES: usize = 20;

/// Counts distinct values.
#[derive(Debug, Default)]
pub struct DistinctCounter(HashSet<u64>);

impl DistinctCounter {
    /// Counts `value`, unless it has been counted.
    pub fn add(&mut self, value: impl std::hash::Hash) {
        if self.0.len() < MAX_DISTINCT_VALUES {
            self.0.insert(FixedState::default().hash_one(value));
        }
    }

    /// The count with its noun, such as "3 users".
    pub fn of(&self, noun: &str) -> String {
        let over = if self.0.len() == MAX_DISTINCT_VALUES { "over " } else { "" };
        format!("{over}{}", plural(self.0.len() as u64, noun))
    }
}

/// How a file was read, and what it held.
#[derive(Debug, Default)]
pub struct Report {
    pub(super) format: String,
    pub(super) compression: Option<&'static str>,
    pub(super) encoding: Option<&'static str>,
    pub(super) is_symmetric: bool,
    pub(super) is_bipartite: bool,
    /// Such as `"Source" follows "Target"`.
    column_roles: String,
    ignored_columns: Vec<String>,
    /// What `--weight-column` takes for an ignored column that looks like weights.
    possible_weight: Option<String>,
    pub(super) non_positive_rows: u64,
    pub(super) title_rows: usize,
    pub(super) comments: u64,
    pub(super) repeated_headers: u64,
    pub(super) rows_that_span_lines: u64,
    /// The rows that gave events.
    pub rows: u64,
    /// Whether any of them has a time.
    pub has_times: bool,
    /// The users that they name.
    pub users: DistinctCounter,
    /// The first user of the file.
    pub first_user: Option<String>,
    rounded_ids: Option<RoundedIds>,
}

/// The ids that look like numbers which a spreadsheet has rounded.
#[derive(Debug)]
struct RoundedIds {
    occurrences: u64,
    first_id: String,
    first_line: u64,
}

impl Report {
    pub(super) fn record_columns(&mut self, columns: &Columns, names: &[String], width: usize) {
        let name = |column: usize| match names.get(column) {
            Some(name) if !name.is_empty() => format!("{name:?}"),
            _ => format!("column {}", column + 1),
        };
        if self.column_roles.is_empty() {
            self.column_roles = format!("{} follows {}", name(columns.from), name(columns.to));
            self.column_roles
                .extend(columns.action.map(|column| format!("; actions in {}", name(column))));
            self.column_roles
                .extend(columns.time.map(|column| format!("; times in {}", name(column))));
            self.column_roles
                .extend(columns.weight.map(|column| format!("; weights in {}", name(column))));
        }
        if let Some(column) = columns.possible_weight {
            let is_one_word = |name: &&String| name.chars().all(char::is_alphanumeric);
            let selector = names.get(column).filter(is_one_word).cloned();
            self.possible_weight
                .get_or_insert(selector.unwrap_or_else(|| (column + 1).to_string()));
        }
        for name in (0..width).filter(|&column| !columns.is_read(column)).map(name) {
            if !self.ignored_columns.contains(&name)
                && self.ignored_columns.len() < MAX_IGNORED_NAMES
            {
                self.ignored_columns.push(name);
            }
        }
    }

    pub(super) fn count_row(&mut self, row: &Row) {
        self.rows += 1;
        self.has_times |= row.time.is_some() || row.followed_at.is_some();
        self.first_user.get_or_insert_with(|| row.user.clone());
        for id in std::iter::once(&row.user).chain(&row.followees) {
            self.users.add(id);
            if looks_rounded(id) {
                let rounded = self.rounded_ids.get_or_insert_with(|| RoundedIds {
                    occurrences: 0,
                    first_id: id.clone(),
                    first_line: row.line,
                });
                rounded.occurrences += 1;
            }
        }
    }

    /// Whether the user should see the report even unasked: a column was ignored, a title or a
    /// row was skipped, or the encoding is Windows-1252.
    pub fn is_worth_showing(&self) -> bool {
        !self.ignored_columns.is_empty()
            || self.title_rows > 0
            || self.non_positive_rows > 0
            || self.encoding == Some("windows-1252")
    }

    /// A message for each thing that may have been misread.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let rounded = self.rounded_ids.as_ref().map(|rounded| {
            let (id, line) = (&rounded.first_id, rounded.first_line);
            format!(
                "line {line}: the id {id:?} looks like a number that a spreadsheet rounded ({} in all); \
                 such ids may merge different users, so export that column as text",
                count(rounded.occurrences)
            )
        });
        let spanning = (self.rows_that_span_lines > 0).then(|| {
            format!(
                "a quoted field goes on over several lines in {}",
                plural(self.rows_that_span_lines, "row")
            )
        });
        let bipartite = self.is_bipartite.then(|| {
            "the file's two sides are numbered alike, so they count as the same users".to_owned()
        });
        [rounded, spanning, bipartite].into_iter().flatten()
    }
}

/// Such as 1.23457E+18.
fn looks_rounded(id: &str) -> bool {
    let Some((mantissa, exponent)) = id.split_once('+') else { return false };
    let mantissa = mantissa.strip_suffix(['E', 'e']).map(|mantissa| mantissa.replace(',', "."));
    mantissa.is_some_and(|mantissa| mantissa.parse::<f64>().is_ok())
        && exponent.parse::<u8>().is_ok()
}

/// The detected format, and what was ignored or skipped.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let properties = [
            self.compression,
            self.encoding,
            self.is_symmetric.then_some("symmetric: both directions"),
        ];
        let properties: Vec<_> = properties.into_iter().flatten().collect();
        write!(f, "Read as {}", self.format)?;
        if !properties.is_empty() {
            write!(f, " ({})", properties.join(", "))?;
        }
        writeln!(
            f,
            "{}{}.",
            if self.column_roles.is_empty() { "" } else { ": " },
            self.column_roles
        )?;
        if !self.ignored_columns.is_empty() {
            let hint = self
                .possible_weight
                .as_ref()
                .map(|column| format!(" To read weights, pass --weight-column {column}."));
            writeln!(
                f,
                "Ignored {}.{}",
                self.ignored_columns.join(", "),
                hint.unwrap_or_default()
            )?;
        }
        if self.non_positive_rows > 0 {
            writeln!(
                f,
                "Skipped {} with a weight of zero or below.",
                plural(self.non_positive_rows, "row")
            )?;
        }
        let skipped = [
            (self.title_rows as u64, "title line"),
            (self.comments, "comment line"),
            (self.repeated_headers, "repeated header"),
        ];
        let skipped: Vec<_> = skipped
            .into_iter()
            .filter(|&(lines, _)| lines > 0)
            .map(|(lines, noun)| plural(lines, noun))
            .collect();
        if !skipped.is_empty() {
            writeln!(f, "Skipped {}.", skipped.join(" and "))?;
        }
        Ok(())
    }
}
