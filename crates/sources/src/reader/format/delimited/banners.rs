//! What the comments above the rows say, in the files of Matrix Market, KONECT and SNAP.

use anyhow::{Context, Result, ensure};

use super::records::split;
use crate::reader::{
    delimiter::Delimiter,
    report::{Doubt, Report},
    roles::direction,
    table::cells::Record,
    text::lines::Line,
};

/// The words of the first line, in lower case.
pub(super) struct Banner(Vec<String>);

/// The line of a Matrix Market file that gives its size.
#[derive(Clone, Copy)]
pub(super) struct SizeLine {
    pub(super) line: u64,
    pub(super) entries: u64,
}

impl Banner {
    pub(super) fn of(sample: &[Line]) -> Self {
        let first = sample.first().filter(|line| line.text.trim_start().starts_with('%'));
        let text = first.map_or("", |line| line.text.trim_start().trim_start_matches('%'));
        Self(text.split_whitespace().map(str::to_lowercase).collect())
    }

    fn starts_with(&self, word: &str) -> bool {
        self.0.first().is_some_and(|first| first == word)
    }

    fn has(&self, word: &str) -> bool {
        self.0.iter().any(|found| found == word)
    }

    /// If it is that of Matrix Market, takes the size line out of `records`.
    pub(super) fn read_matrix_market(
        &self,
        records: &mut Vec<Record>,
        report: &mut Report,
    ) -> Result<Option<SizeLine>> {
        if !self.starts_with("matrixmarket") {
            return Ok(None);
        }
        ensure!(self.has("coordinate"), "line 1: only Matrix Market's coordinate form lists edges");
        ensure!(!records.is_empty(), "the size line is missing");
        let size = records.remove(0);
        let entries = size.text(2).parse().ok();
        let entries = entries
            .with_context(|| format!("line {}: expected rows, columns and entries", size.line))?;
        report.format = "a Matrix Market file".into();
        report.is_symmetric =
            self.0.iter().any(|word| word.ends_with("symmetric") || word == "hermitian");
        if size.text(0) != size.text(1) {
            warn_of_two_sides(report);
        }
        Ok(Some(SizeLine { line: size.line, entries }))
    }

    /// If it is that of KONECT, returns whether its third column adds edges by +1 and removes them by -1.
    pub(super) fn read_konect(&self, records: &[Record], report: &mut Report) -> Option<bool> {
        ["sym", "asym", "bip"].iter().find(|kind| self.starts_with(kind))?;
        report.format = "a KONECT file".into();
        report.is_symmetric = self.starts_with("sym");
        if self.starts_with("bip") {
            warn_of_two_sides(report);
        }
        let is_signed = self.0.iter().any(|word| word.ends_with("signed") || word == "weighted");
        Some(
            self.has("dynamic")
                || !is_signed && records.iter().any(|record| record.text(2) == "+1"),
        )
    }
}

fn warn_of_two_sides(report: &mut Report) {
    report.warn(Doubt::Bipartite, || {
        "the file's two sides are numbered alike, so they count as the same users".into()
    });
}

/// SNAP and others name the columns in the last comment above the rows.
pub(super) fn commented_header(
    sample: &[Line],
    records: &[Record],
    delimiter: Delimiter,
) -> Option<(u64, Vec<String>)> {
    let first = records.first()?;
    let comment = sample.iter().rfind(|line| line.number < first.line && line.is_comment())?;
    let text = comment.text.trim_start_matches(['#', '%', ' ', '\t']).to_owned();
    let names = split(&[Line { text, ..*comment }], delimiter).first()?.texts();
    let fits = names.len() == first.cells.len()
        && direction::endpoints(&names).iter().all(|candidates| candidates.len() == 1);
    fits.then_some((comment.number, names))
}
