//! Prints a response as a table, as JSON or as CSV.

use std::{
    io::{self, Write},
    sync::LazyLock,
};

use anyhow::{Context, Result};
use liverank_eval::Cell;
use liverank_rpc::v1::FILE_DESCRIPTOR_SET;
use liverank_sources::{csv::CsvWriter, numbers::count};
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, SerializeOptions};
use unicode_width::UnicodeWidthStr;

use crate::text::{escape_for_terminal, standard_output};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Table,
    Json,
    Csv,
}

#[derive(clap::Args)]
pub(crate) struct Output {
    /// JSON is the API's response, in protobuf's mapping
    #[arg(long, default_value = "table")]
    pub(crate) format: Format,
}

pub(crate) struct Table {
    headings: Vec<&'static str>,
    rows: Vec<Vec<Cell>>,
}

impl Output {
    /// Prints `table`. In JSON format it prints `response`, whose message type is `name`.
    pub(crate) fn print(&self, name: &str, response: &impl Message, table: &Table) -> Result<()> {
        self.print_with_json(table, || json(name, response))
    }

    /// Prints one row that is not a response of the API. In JSON format it is an object.
    pub(crate) fn print_row(&self, headings: &[&'static str], row: Vec<Cell>) -> Result<()> {
        let table = Table::new(headings, [row]);
        let fields = headings.iter().zip(&table.rows[0]);
        self.print_with_json(&table, || {
            fields.map(|(&name, cell)| Ok((name, serde_json::to_value(cell)?))).collect()
        })
    }

    /// Prints `table`. In JSON format it prints the value that `json` returns.
    pub(crate) fn print_with_json(
        &self,
        table: &Table,
        json: impl FnOnce() -> Result<serde_json::Value>,
    ) -> Result<()> {
        let mut output = standard_output();
        match self.format {
            Format::Table => table.write_aligned(&mut output)?,
            Format::Csv => table.write_csv(&mut output)?,
            Format::Json => writeln!(output, "{:#}", json()?)?,
        }
        Ok(output.flush()?)
    }
}

/// A message of the public API in protobuf's JSON mapping, including fields with default values.
pub(crate) fn json(name: &str, message: &impl Message) -> Result<serde_json::Value> {
    static POOL: LazyLock<DescriptorPool> =
        LazyLock::new(|| DescriptorPool::decode(FILE_DESCRIPTOR_SET).unwrap_or_default());
    let descriptor =
        POOL.get_message_by_name(&format!("liverank.v1.{name}")).context("an unknown message")?;
    let mut dynamic = DynamicMessage::new(descriptor);
    dynamic.transcode_from(message)?;
    let options = SerializeOptions::new().skip_default_fields(false);
    Ok(dynamic.serialize_with_options(serde_json::value::Serializer, &options)?)
}

/// Formats a cell for an aligned table.
fn display(cell: &Cell) -> String {
    match *cell {
        Cell::Text(ref text) => escape_for_terminal(text).into_owned(),
        Cell::Count(number) => count(number),
        Cell::Number(number) if number.is_normal() => {
            // Four significant digits.
            format!("{number:.*}", (3.0 - number.abs().log10().floor()).max(0.0) as usize)
        }
        Cell::Number(number) if number.is_nan() => "-".into(),
        Cell::Number(number) => number.to_string(),
    }
}

impl Table {
    pub(crate) fn new(
        headings: &[&'static str],
        rows: impl IntoIterator<Item = impl Into<Vec<Cell>>>,
    ) -> Self {
        Self { headings: headings.to_vec(), rows: rows.into_iter().map(Into::into).collect() }
    }

    /// Drops the column under `heading`, unless it is `wanted`.
    pub(crate) fn keep_column_if(mut self, heading: &str, wanted: bool) -> Self {
        if !wanted && let Some(column) = self.headings.iter().position(|&other| other == heading) {
            self.headings.remove(column);
            for row in &mut self.rows {
                row.remove(column);
            }
        }
        self
    }

    pub(crate) fn write_aligned(&self, output: &mut impl Write) -> io::Result<()> {
        let headings = self.headings.iter().map(|heading| heading.replace('_', " ")).collect();
        let rows = self.rows.iter().map(|row| row.iter().map(display).collect());
        let lines: Vec<Vec<String>> = std::iter::once(headings).chain(rows).collect();
        let width =
            |column: usize| lines.iter().map(|line| line[column].width()).max().unwrap_or(0);
        let widths: Vec<_> = (0..self.headings.len()).map(width).collect();
        for line in &lines {
            let mut text = String::new();
            for (column, cell) in line.iter().enumerate() {
                let padding = " ".repeat(widths[column] - cell.width());
                let align_right =
                    self.rows.first().is_some_and(|row| matches!(row[column], Cell::Count(_)));
                text.extend(if align_right {
                    [&padding, cell, "  "]
                } else {
                    [cell, &padding, "  "]
                });
            }
            writeln!(output, "{}", text.trim_end())?;
        }
        Ok(())
    }

    pub(crate) fn write_csv(&self, output: &mut impl Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(&mut *output);
        for heading in &self.headings {
            csv.plain(heading);
        }
        csv.end_row()?;
        self.write_csv_rows(output)
    }

    /// The rows without their headings.
    pub(crate) fn write_csv_rows(&self, output: &mut impl Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(output);
        for row in &self.rows {
            for cell in row {
                match cell {
                    Cell::Text(text) => csv.text(text),
                    Cell::Count(number) => csv.plain(&number.to_string()),
                    Cell::Number(number) => csv.plain(&number.to_string()),
                };
            }
            csv.end_row()?;
        }
        Ok(())
    }
}
