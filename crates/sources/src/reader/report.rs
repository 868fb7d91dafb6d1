//! The report on a file: how it was read, counts of its content, and warnings.

use std::fmt;

use indexmap::{IndexMap, IndexSet};

use crate::{
    distinct::DistinctCounter,
    numbers::{count, plural},
};

const MAX_IGNORED_NAMES: usize = 20;

/// What the numbers in messages count.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Unit {
    #[default]
    Line,
    Row,
    Record,
}

impl Unit {
    /// Such as "line 7".
    pub(crate) fn place(self, number: u64) -> String {
        match self {
            Self::Line => format!("line {number}"),
            Self::Row => format!("row {number}"),
            Self::Record => format!("record {number}"),
        }
    }
}

/// How many lines or rows gave no edge, by the cause.
#[derive(Debug, Default)]
pub(crate) struct Skipped {
    pub(crate) title_lines: u64,
    pub(crate) comments: u64,
    pub(crate) repeated_headers: u64,
    pub(crate) non_positive: u64,
    pub(crate) deleted: u64,
    pub(crate) missing_ids: u64,
}

/// A thing that may have been misread. Only its first occurrence is described.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Doubt {
    Direction,
    RowLabel,
    List,
    UnknownState,
    RoundedId,
    OddId,
    CommentLikeRow,
    RowOverLines,
    NegativeWeight,
    Tie,
    UpdateWithoutBefore,
    Bipartite,
    Dynamic,
}

/// How a file was read, and what it held.
#[derive(Debug, Default)]
pub struct Report {
    /// Such as "an edge list" or "GraphML".
    pub(super) format: String,
    /// Such as " split by commas".
    pub(super) layout: String,
    /// From the outside in.
    pub(super) containers: Vec<String>,
    pub(super) encoding: Option<&'static str>,
    pub(super) unit: Unit,
    pub(super) is_symmetric: bool,
    /// Such as `"Source" follows "Target"`.
    pub(super) roles: String,
    ignored_columns: IndexSet<String>,
    /// What `--weight-column` takes for an ignored column that looks like weights.
    pub(super) possible_weight: Option<String>,
    /// Such as "ada follows bruno".
    pub(super) first_edges: Vec<String>,
    pub(super) skipped: Skipped,
    /// The first message about each doubt, and the number of occurrences.
    doubts: IndexMap<Doubt, (String, u64)>,
    /// The rows that gave events.
    pub rows: u64,
    /// Whether any of them has a time.
    pub has_times: bool,
    /// The users that they name.
    pub users: DistinctCounter,
    /// The first user of the file.
    pub first_user: Option<String>,
}

impl Report {
    pub(super) fn ignore_column(&mut self, name: String) {
        if self.ignored_columns.len() < MAX_IGNORED_NAMES {
            self.ignored_columns.insert(name);
        }
    }

    pub(super) fn warn(&mut self, doubt: Doubt, message: impl FnOnce() -> String) {
        self.doubts.entry(doubt).or_insert_with(|| (message(), 0)).1 += 1;
    }

    pub(super) fn warn_at(&mut self, line: u64, doubt: Doubt, message: impl FnOnce() -> String) {
        let unit = self.unit;
        self.warn(doubt, || format!("{}: {}", unit.place(line), message()));
    }

    /// Whether the user should see the report even unasked: a column was ignored, a title or a
    /// row was skipped, or the encoding is Windows-1252.
    pub fn is_worth_showing(&self) -> bool {
        let Skipped { title_lines, non_positive, deleted, missing_ids, .. } = self.skipped;
        !self.ignored_columns.is_empty()
            || title_lines + non_positive + deleted + missing_ids > 0
            || self.encoding == Some("windows-1252")
    }

    /// A message for each thing that may have been misread.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.doubts.values().map(|(message, occurrences)| match occurrences {
            1 => message.clone(),
            _ => format!("{message} ({} such cases)", count(*occurrences)),
        })
    }

    fn describe_skipped(&self) -> Vec<String> {
        let skipped = &self.skipped;
        let causes = [
            (skipped.title_lines, "title line", ""),
            (skipped.comments, "comment line", ""),
            (skipped.repeated_headers, "repeated header", ""),
            (skipped.non_positive, "row", " with a weight of zero or below"),
            (skipped.deleted, "edge", " marked as deleted or inactive"),
            (skipped.missing_ids, "edge", " with a missing id"),
        ];
        let occurred = causes.into_iter().filter(|&(number, ..)| number > 0);
        occurred.map(|(number, noun, cause)| plural(number, noun) + cause).collect()
    }
}

/// The detected format, the first edges, and what was ignored or skipped.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut properties: Vec<_> = self.containers.iter().rev().map(String::as_str).collect();
        properties.extend(self.encoding);
        properties.extend(self.is_symmetric.then_some("symmetric: both directions"));
        write!(f, "Read as {}{}", self.format, self.layout)?;
        if !properties.is_empty() {
            write!(f, " ({})", properties.join(", "))?;
        }
        if !self.roles.is_empty() {
            write!(f, ": {}", self.roles)?;
        }
        writeln!(f, ".")?;
        if !self.first_edges.is_empty() {
            writeln!(f, "It starts: {}.", self.first_edges.join(", "))?;
        }
        if !self.ignored_columns.is_empty() {
            let names: Vec<_> = self.ignored_columns.iter().map(String::as_str).collect();
            write!(f, "Ignored {}.", names.join(", "))?;
            if let Some(column) = &self.possible_weight {
                write!(f, " To read weights, pass --weight-column {column}.")?;
            }
            writeln!(f)?;
        }
        let skipped = self.describe_skipped();
        if !skipped.is_empty() {
            writeln!(f, "Skipped {}.", skipped.join(" and "))?;
        }
        Ok(())
    }
}
