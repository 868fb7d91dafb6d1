//! The rows of a table whose layout has been detected.

use anyhow::{Context, Result, bail, ensure};

use crate::csv::{EXPORT_HEADER, unescape_formula};
use crate::reader::{
    events::row::{Row, RowAction},
    format::delimited::Layout,
    format::records::{Field, Record, Splitter},
    report::Report,
    text::lines::Lines,
};

pub(crate) struct TableRows {
    layout: Layout,
    splitter: Splitter,
    /// Whether the header is that of `liverank export`, which escapes ids that look like formulas,
    /// and writes `""` as the followee of a user without edges.
    is_export: bool,
}

impl TableRows {
    pub(crate) fn new(layout: Layout) -> Self {
        let export = EXPORT_HEADER.map(|name| Field { text: name.to_owned(), quoted: false });
        let is_export = layout.header.as_ref().is_some_and(|header| {
            // Many files have a longer header of these names, and without the flag they read as ever.
            let has_weights =
                layout.columns.as_ref().is_some_and(|columns| columns.weight.is_some());
            export.starts_with(header) && (header.len() == 2 || has_weights)
        });
        Self { splitter: Splitter::new(layout.delimiter), layout, is_export }
    }

    pub(crate) fn next(&mut self, lines: &mut Lines, report: &mut Report) -> Result<Option<Row>> {
        let preamble_lines = self.layout.preamble_lines;
        let mut next_line = || loop {
            let line = lines.next()?;
            if line.as_ref().is_none_or(|line| line.number > preamble_lines || line.is_comment()) {
                return Ok(line);
            }
        };
        loop {
            let record = self.splitter.next(&mut next_line)?;
            report.comments = self.splitter.comments;
            let Some(record) = record else {
                if let Some(declared) = self.layout.declared_rows
                    && declared != report.rows + report.non_positive_rows
                {
                    bail!(
                        "line {preamble_lines} promises {declared} entries, and the file has {}",
                        report.rows + report.non_positive_rows
                    );
                }
                return Ok(None);
            };
            if self.repeats_the_header(&record)? {
                report.repeated_headers += 1;
                continue;
            }
            report.rows_that_span_lines += u64::from(record.spans_lines);
            return self.row(record).map(Some);
        }
    }

    /// Concatenated files repeat the header. In an export, a quoted field is always an id.
    fn repeats_the_header(&self, record: &Record) -> Result<bool> {
        let Some(header) = &self.layout.header else { return Ok(false) };
        let is_same = |a: &Field, b: &Field| {
            a.text.eq_ignore_ascii_case(&b.text) && !(self.is_export && b.quoted)
        };
        let has_all =
            header.iter().all(|name| record.fields.iter().any(|field| is_same(name, field)));
        let is_in_order =
            header.iter().zip(&record.fields).all(|(name, field)| is_same(name, field));
        ensure!(
            !has_all || is_in_order,
            "line {}: the header comes again, in another order; import the parts one by one",
            record.line
        );
        Ok(has_all)
    }

    fn row(&self, record: Record) -> Result<Row> {
        let line = record.line;
        let Some(columns) = &self.layout.columns else {
            return Ok(adjacency_row(record));
        };
        let cell = |column| match record.fields.get(column) {
            Some(Field { text, quoted: true }) if self.is_export => unescape_formula(text),
            _ => record.text(column),
        };
        let mut row = columns.row(line, cell).with_context(|| format!("line {line}"))?;
        if self.is_export
            && record.width() == 1
            && record.fields.get(1).is_some_and(|followee| followee.quoted)
        {
            row.followees.clear();
        } else if !row.action.is_about_a_user() {
            let (found, needed) = (record.fields.len(), columns.from.max(columns.to) + 1);
            let delimiter = self.layout.delimiter.plural_name();
            let hint =
                if record.line == 1 { "; is it an adjacency list (--adjacency-list)?" } else { "" };
            ensure!(
                found >= needed,
                "line {line}: an edge needs {needed} columns split by {delimiter}, and it has {found}{hint}"
            );
            if columns.action.is_none() || self.layout.header.is_some() {
                self.layout.check_width(&record)?;
            }
        }
        Ok(row)
    }
}

/// A row of an adjacency list: a user, and then all whom they follow.
fn adjacency_row(mut record: Record) -> Row {
    record.fields.truncate(record.width());
    // A colon may follow the user, as in `1: 2 3`.
    if let [Field { text, quoted: false }, ..] = &mut record.fields[..]
        && text.ends_with(':')
    {
        text.pop();
    }
    let mut ids = record.fields.into_iter().map(|field| field.text);
    let user = ids.next().unwrap_or_default();
    Row::new(record.line, RowAction::Follow, user, ids.collect())
}
