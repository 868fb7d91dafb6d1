//! Text whose lines are rows, split by a delimiter: CSV and its kin.

mod banners;
mod detect;
pub(super) mod records;

use anyhow::{Result, ensure};

use self::{
    banners::{Banner, SizeLine, commented_header},
    records::{Splitter, split},
};
use super::printed::is_row_count;
use crate::{
    csv::{EXPORT_HEADER, is_plain, unescape_formula},
    reader::{
        delimiter::Delimiter,
        events::row::RowSink,
        options::ReadOptions,
        report::{Doubt, Report},
        rows::table_rows::TableRows,
        table::{
            cells::{Cell, Record, Table},
            header,
        },
        text::lines::{Line, Lines},
    },
};

/// What is known of the text beside its table.
struct Layout {
    delimiter: Delimiter,
    /// The rows start after this line.
    preamble_lines: u64,
    size_line: Option<SizeLine>,
    column_count: usize,
    /// Whether an id of the sample starts like a comment.
    has_ids_like_comments: bool,
    /// Whether the header is that of `liverank export`, which escapes ids that look like formulas,
    /// and writes `""` as the followee of a user without edges.
    has_export_header: bool,
}

pub(super) fn read(lines: &mut Lines, options: &ReadOptions, sink: &mut dyn RowSink) -> Result<()> {
    let sample = lines.sample(|sample| is_fixed_by_flags(sample, options));
    let (layout, table) = Layout::detect(sample, options, sink.report())?;
    let mut rows = TableRows::new(table, options, sink.report())?;
    let (mut splitter, mut count) = (Splitter::new(layout.delimiter), 0);
    while let Some(line) = lines.next()? {
        if line.is_comment() || is_footer(&line) {
            layout.skip_comment(&line, sink.report())?;
        } else if line.number > layout.preamble_lines
            && let Some(mut record) = splitter.record(line, &mut || lines.next())?
        {
            if splitter.spans_lines {
                let message = || "a quoted cell goes on over several lines".into();
                sink.report().warn_at(record.line, Doubt::RowOverLines, message);
            }
            if layout.has_export_header {
                undo_export(&mut record);
            }
            count += 1;
            rows.push(record, sink)?;
        }
    }
    if let Some(SizeLine { line, entries }) = layout.size_line {
        ensure!(
            entries == count,
            "line {line} promises {entries} entries, and the file has {count}"
        );
    }
    Ok(())
}

/// Whether the flags give the delimiter and both endpoints, and `sample` reaches the first row. Then no
/// later row is evidence, and none is waited for.
fn is_fixed_by_flags(sample: &[Line], options: &ReadOptions) -> bool {
    let has_endpoints = options.endpoint_flags() == 2 || options.adjacency_list;
    let Some(delimiter) = options.delimiter.filter(|_| has_endpoints) else { return false };
    if sample.last().is_none_or(|line| line.is_blank() || line.is_comment()) {
        return false;
    }
    let records = split(sample, delimiter);
    match (&records[..], options.header) {
        ([_], Some(false)) => true,
        ([.., header, row], None | Some(true)) => {
            !is_rule(row) && header::names_both_endpoints(&header.texts(), options)
        }
        _ => false,
    }
}

/// psql and sqlcmd end their output with the number of rows.
fn is_footer(line: &Line) -> bool {
    line.text.starts_with('(') && is_row_count(&line.text)
}

fn is_rule(record: &Record) -> bool {
    let is_dashes =
        |cell: &Cell| cell.text.len() > 1 && cell.text.trim_matches(['-', '=']).is_empty();
    record.cells.iter().all(|cell| is_dashes(cell) && !cell.is_literal())
}

impl Layout {
    fn detect(
        mut sample: Vec<Line>,
        options: &ReadOptions,
        report: &mut Report,
    ) -> Result<(Self, Table)> {
        sample.retain(|line| !is_footer(line));
        let delimiter = options.delimiter.map_or_else(|| detect::detect(&sample, options), Ok)?;
        let mut records = split(&sample, delimiter);
        let banner = Banner::of(&sample);
        let size_line = banner.read_matrix_market(&mut records, report)?;
        let is_dynamic = banner.read_konect(&records, report);
        let rule = (records.get(1).is_some_and(is_rule) && options.header != Some(false))
            .then(|| records.remove(1).line);
        let (mut table, mut preamble_lines) = match size_line {
            Some(size) => (Table { sample: records, ..Table::default() }, size.line),
            None => header::split_off(records, rule.is_some(), options, report)?,
        };
        if !table.has_header {
            table.has_endpoints_first = size_line.is_some() || is_dynamic.is_some();
            if is_dynamic == Some(true) {
                table.names = ["from", "to", "action", "time"]
                    .into_iter()
                    .take(table.width())
                    .map(String::from)
                    .collect();
            } else if let Some((line, names)) =
                commented_header(&sample, &table.sample, delimiter).filter(|_| size_line.is_none())
            {
                (preamble_lines, table.names) = (line, names);
            }
        }
        table.delimiter = Some(delimiter);
        let header =
            if table.has_header && options.label_table.is_none() { ", with a header" } else { "" };
        report.layout = format!(" split by {}{header}", delimiter.plural_name());

        // Many files have a longer header of these names, and without the flag they read as ever.
        let has_export_header = table.has_header
            && table.names.iter().eq(EXPORT_HEADER.iter().take(table.names.len()))
            && (table.names.len() == 2 || options.weight_column.is_some())
            && sample.iter().any(|line| line.number == preamble_lines && !line.text.contains('"'));
        let ids = || table.sample.iter().flat_map(|record| record.cells.iter().take(2));
        let has_ids_like_comments =
            ids().any(|id| !id.is_literal() && id.text.starts_with(['#', '%']));
        table.may_be_an_export = has_export_header
            && delimiter == Delimiter::Comma
            && ids().all(|id| id.is_literal() || is_plain(&id.text));
        let preamble_lines = rule.unwrap_or(preamble_lines);
        let column_count = table.column_count();
        Ok((
            Self {
                delimiter,
                preamble_lines,
                size_line,
                column_count,
                has_ids_like_comments,
                has_export_header,
            },
            table,
        ))
    }

    /// A line such as `#rust,#go` may be a row whose first id is a hashtag.
    fn skip_comment(&self, line: &Line, report: &mut Report) -> Result<()> {
        report.skipped.comments += 1;
        let is_like_a_row = line.number > self.preamble_lines
            && line
                .text
                .strip_prefix(['#', '%'])
                .is_some_and(|rest| rest.starts_with(char::is_alphanumeric))
            && line.text.split(self.delimiter as u8 as char).count() == self.column_count;
        let message =
            "it looks like a row, but starts like a comment; if it is a row, quote its first id";
        ensure!(!(is_like_a_row && self.has_ids_like_comments), "line {}: {message}", line.number);
        if is_like_a_row {
            report.warn_at(line.number, Doubt::CommentLikeRow, || format!("skipped: {message}"));
        }
        Ok(())
    }
}

fn undo_export(record: &mut Record) {
    for cell in record.cells.iter_mut().filter(|cell| cell.is_literal()) {
        cell.text = unescape_formula(&cell.text).to_owned();
    }
    if record.width() == 1 && record.cell(1).is_literal() {
        record.cells[1] = Cell::empty_list();
    }
}
