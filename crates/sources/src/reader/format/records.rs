//! Splits lines into records of fields. `csv-core` does the parsing. This module trims padding, skips
//! comments, and refuses a stray quote, which would otherwise swallow the rows after it.

use anyhow::{Context, Result, bail, ensure};
use csv_core::{ReadFieldResult, ReaderBuilder};

use crate::reader::{
    delimiter::Delimiter,
    text::lines::{Line, MAX_LINE_BYTES},
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    pub(crate) text: String,
    pub(crate) quoted: bool,
}

/// A row of a table, which is not blank.
#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub(crate) line: u64,
    pub(crate) fields: Vec<Field>,
    pub(crate) spans_lines: bool,
}

impl Record {
    /// The text of a column; empty if the row is shorter.
    pub(crate) fn text(&self, column: usize) -> &str {
        self.fields.get(column).map_or("", |field| &field.text)
    }

    pub(crate) fn texts(&self) -> Vec<String> {
        self.fields.iter().map(|field| field.text.clone()).collect()
    }

    /// The number of fields, without the empty ones at the end.
    pub(crate) fn width(&self) -> usize {
        self.fields.iter().rposition(|field| !field.text.is_empty()).map_or(0, |last| last + 1)
    }
}

pub(crate) fn is_number(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit()) && text.replace(',', ".").parse::<f64>().is_ok()
}

pub(crate) struct Splitter {
    delimiter: Delimiter,
    parser: csv_core::Reader,
    output: Vec<u8>,
    pub(crate) comments: u64,
}

impl Splitter {
    pub(crate) fn new(delimiter: Delimiter) -> Self {
        let parser = ReaderBuilder::new().delimiter(delimiter as u8).build();
        Self { delimiter, parser, output: Vec::new(), comments: 0 }
    }

    /// The next record of `lines`.
    pub(crate) fn next(
        &mut self,
        mut lines: impl FnMut() -> Result<Option<Line>>,
    ) -> Result<Option<Record>> {
        while let Some(line) = lines()? {
            if line.is_comment() {
                self.comments += 1;
            } else if !line.is_blank() {
                let number = line.number;
                let record = self.split(line, &mut lines).with_context(|| format!("line {number}"));
                let record = record.inspect_err(|_| self.parser.reset())?;
                if record.width() > 0 {
                    return Ok(Some(record));
                }
            }
        }
        Ok(None)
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
        let mut record =
            Record { line: line.number, fields: Vec::with_capacity(4), spans_lines: false };
        let mut start = 0;
        loop {
            start = text.len() - text[start..].trim_start_matches(padding).len();
            // A row split by spaces may end with NetworkX's attributes, or with a comment.
            let rest = &text[start..];
            let is_trailer =
                record.fields.len() >= 2 && (rest.starts_with('{') || rest.starts_with("# "));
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
                record.spans_lines = true;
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
            record.fields.push(Field { text: value.to_owned(), quoted });
            if is_last {
                return Ok(record);
            }
            start = end;
        }
    }
}
