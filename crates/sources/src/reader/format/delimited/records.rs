//! Splits lines into records of cells. `csv-core` does the parsing. This module trims padding, skips
//! comments, and refuses a stray quote, which would otherwise swallow the rows after it.

use anyhow::{Context, Result, bail, ensure};
use csv_core::{ReadFieldResult, ReaderBuilder};

use crate::reader::{
    delimiter::Delimiter,
    table::cells::{Cell, CellKind, Record},
    text::{encoding::MAX_LINE_BYTES, lines::Line},
};

pub(crate) struct Splitter {
    delimiter: Delimiter,
    parser: csv_core::Reader,
    output: Vec<u8>,
    /// Whether the last record went on over several lines.
    pub(crate) spans_lines: bool,
}

/// The records of a sample. Bad ones are skipped here, and reported when the rows are read.
pub(super) fn split(sample: &[Line], delimiter: Delimiter) -> Vec<Record> {
    let (mut splitter, mut lines) = (Splitter::new(delimiter), sample.iter().cloned());
    let records = std::iter::from_fn(|| splitter.next(|| Ok(lines.next())).transpose());
    records.flatten().collect()
}

impl Splitter {
    pub(crate) fn new(delimiter: Delimiter) -> Self {
        let parser = ReaderBuilder::new().delimiter(delimiter as u8).build();
        Self { delimiter, parser, output: Vec::new(), spans_lines: false }
    }

    /// The next record of `lines`.
    pub(crate) fn next(
        &mut self,
        mut lines: impl FnMut() -> Result<Option<Line>>,
    ) -> Result<Option<Record>> {
        while let Some(line) = lines()? {
            if !line.is_comment()
                && let Some(record) = self.record(line, &mut lines)?
            {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// The record that starts with `line`, unless it is blank.
    pub(crate) fn record(
        &mut self,
        line: Line,
        next_line: &mut impl FnMut() -> Result<Option<Line>>,
    ) -> Result<Option<Record>> {
        if line.is_blank() {
            return Ok(None);
        }
        let number = line.number;
        let record = self.split(line, next_line).with_context(|| format!("line {number}"));
        Ok(Some(record.inspect_err(|_| self.parser.reset())?).filter(|record| record.width() > 0))
    }

    /// Splits `line`. While a quoted field is open, it reads on from `next_line`.
    fn split(
        &mut self,
        line: Line,
        next_line: &mut impl FnMut() -> Result<Option<Line>>,
    ) -> Result<Record> {
        let by_spaces = self.delimiter == Delimiter::Space;
        let padding: &[char] = if self.delimiter == Delimiter::Tab {
            &[' ', '\u{A0}']
        } else {
            &[' ', '\u{A0}', '\t']
        };
        let mut text = line.text;
        if by_spaces && text.contains('\t') {
            text = text.replace('\t', " ");
        }
        text.push('\n');
        let mut record = Record { line: line.number, cells: Vec::with_capacity(4) };
        self.spans_lines = false;
        let mut start = 0;
        loop {
            start = text.len() - text[start..].trim_start_matches(padding).len();
            // A row split by spaces may end with NetworkX's attributes, or with a comment.
            let rest = &text[start..];
            let is_trailer =
                record.cells.len() >= 2 && (rest.starts_with('{') || rest.starts_with("# "));
            if by_spaces && (rest == "\n" || is_trailer) {
                self.parser.read_field(b"\n", &mut [0]);
                return Ok(record);
            }
            let quoted = rest.starts_with('"');
            let (mut end, mut written) = (start, 0);
            let is_last = loop {
                self.output.resize(self.output.len().max(text.len() + 1), 0);
                let input = &text.as_bytes()[end..];
                let (result, read, wrote) =
                    self.parser.read_field(input, &mut self.output[written..]);
                (end, written) = (end + read, written + wrote);
                if let ReadFieldResult::Field { record_end } = result {
                    break record_end;
                }
                let next = match next_line()? {
                    Some(next) if quoted && text.len() <= MAX_LINE_BYTES => next,
                    _ => bail!("a quote is not closed"),
                };
                self.spans_lines = true;
                text.extend([&next.text, "\n"]);
            };
            let raw = &text[start..end - 1];
            let value = if quoted {
                let trimmed = raw.trim_end_matches(padding);
                let value = std::str::from_utf8(
                    &self.output[..written.saturating_sub(raw.len() - trimmed.len())],
                )?;
                let quotes = value.matches('"').count();
                let is_well_quoted =
                    trimmed.ends_with('"') && trimmed.len() == value.len() + quotes + 2;
                // Files split by tabs often quote nothing, and a quote there is just a character.
                let is_literal =
                    self.delimiter == Delimiter::Tab && !trimmed.contains(['\t', '\n']);
                ensure!(is_well_quoted || is_literal, "text follows a closing quote");
                if is_well_quoted { value } else { trimmed }
            } else {
                raw.trim_end_matches(padding)
            };
            record
                .cells
                .push(Cell::new(value, if quoted { CellKind::Literal } else { CellKind::Bare }));
            if is_last {
                return Ok(record);
            }
            start = end;
        }
    }
}
