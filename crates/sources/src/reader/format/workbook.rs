//! A sheet of an .xlsx workbook. Its rows stream, and the workbook's table of strings is held in memory.

use std::{
    fs::File,
    io::{self, BufReader, Read, Seek},
    iter,
};

use anyhow::{Context, Result, ensure};
use calamine::{DataRef, Reader, Xlsx};
use zip::ZipArchive;

use super::panics;
use crate::reader::{
    container::archive::Choice,
    events::row::RowSink,
    options::ReadOptions,
    report::Unit,
    rows::table_rows::TableRows,
    table::{
        cells::{Cell, CellKind, MAX_COLUMNS, Record, take_sample},
        header,
    },
};

const MAX_UNPACKED_BYTES: u64 = 1 << 30;
/// A spreadsheet keeps 15 digits of a number.
const EXACT_BELOW: f64 = 1e15;
const UNREADABLE: &str = "the workbook cannot be read";

pub(super) fn read(mut file: File, options: &ReadOptions, sink: &mut dyn RowSink) -> Result<()> {
    check_size(&file)?;
    file.rewind()?;
    let mut workbook =
        panics::catch(|| Ok(Xlsx::new(BufReader::new(file))?)).context(UNREADABLE)?;
    let report = sink.report();
    // In an archive, `--member` has named the workbook itself.
    let wanted = options.member.as_deref().filter(|name| !name.ends_with(".xlsx"));
    let sheet = panics::catch(|| choose_sheet(&mut workbook, wanted))?;
    (report.unit, report.layout) = (Unit::Row, format!(" in the sheet {sheet:?}"));

    let mut reader =
        panics::catch(|| Ok(workbook.worksheet_cells_reader(&sheet)?)).context(UNREADABLE)?;
    let next_cell =
        || Ok(reader.next_cell()?.map(|found| (found.get_position(), cell(found.get_value()))));
    let (mut sample, records) = take_sample(records(next_cell));
    // The table may start in any column.
    let first_used = |record: &Record| record.cells.iter().position(|cell| !cell.text.is_empty());
    let margin = sample.iter().filter_map(first_used).min().unwrap_or(0);
    let without_margin =
        |record: &mut Record| drop(record.cells.drain(..margin.min(record.cells.len())));
    sample.iter_mut().for_each(without_margin);

    let (table, header_line) = header::split_off(sample, false, options, report)?;
    let width = table.column_count();
    let mut rows = TableRows::new(table, options, report)?;
    for record in records {
        let mut record = record?;
        if record.line > header_line {
            without_margin(&mut record);
            // A sheet does not store the empty cells at the end of a row.
            record.cells.resize(record.cells.len().max(width), Cell::NULL);
            rows.push(record, sink)?;
        }
    }
    Ok(())
}

/// Unpacks everything once, since the sizes that an archive declares may be false.
fn check_size(file: &File) -> Result<()> {
    let mut archive = ZipArchive::new(BufReader::new(file)).context(UNREADABLE)?;
    let mut bytes = 0;
    for index in 0..archive.len() {
        let member = archive.by_index(index).context(UNREADABLE)?;
        bytes += io::copy(&mut member.take(MAX_UNPACKED_BYTES + 1 - bytes), &mut io::sink())
            .context(UNREADABLE)?;
        ensure!(
            bytes <= MAX_UNPACKED_BYTES,
            "the workbook unpacks to more than 1 GiB; save the sheet as CSV"
        );
    }
    Ok(())
}

fn choose_sheet(workbook: &mut Xlsx<BufReader<File>>, wanted: Option<&str>) -> Result<String> {
    let mut choice = Choice::new(wanted);
    for name in workbook.sheet_names() {
        // A chart has no cells.
        let Ok(mut reader) = workbook.worksheet_cells_reader(&name) else { continue };
        if reader.next_cell().context(UNREADABLE)?.is_some() {
            choice.consider(&name)?;
        }
    }
    Ok(choice.decide()?.to_owned())
}

/// Gathers cells, which come with their row and column, into records.
fn records(
    mut next_cell: impl FnMut() -> Result<Option<((u32, u32), Cell)>>,
) -> impl Iterator<Item = Result<Record>> {
    let (mut open, mut has_ended) = (None::<Record>, false);
    let mut next = move || {
        while !has_ended {
            // Asking again after the end, or after an error, would be an error.
            has_ended = true;
            let Some(((row, column), cell)) = panics::catch(&mut next_cell).context(UNREADABLE)?
            else {
                return Ok(open.take());
            };
            let (line, column) = (u64::from(row) + 1, column as usize);
            ensure!(
                cell.text.is_empty() || column < MAX_COLUMNS,
                "row {line}: it has more than {MAX_COLUMNS} columns"
            );
            has_ended = false;
            if cell.text.is_empty() {
                continue;
            }
            let finished = open.take_if(|record| record.line != line);
            let cells = &mut open.get_or_insert(Record { line, cells: Vec::new() }).cells;
            cells.resize(cells.len().max(column + 1), Cell::NULL);
            cells[column] = cell;
            if finished.is_some() {
                return Ok(finished);
            }
        }
        Ok(None)
    };
    iter::from_fn(move || next().transpose())
}

fn cell(value: &DataRef) -> Cell {
    let bare = |text: &str| Cell::new(text.trim(), CellKind::Bare);
    match value {
        DataRef::Int(number) => Cell::literal(number),
        DataRef::Float(number) => Cell::float(*number, EXACT_BELOW),
        DataRef::SharedString(text) => bare(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            bare(text)
        }
        DataRef::Bool(truth) => Cell::new(truth.to_string(), CellKind::NoId),
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            let text = format!(
                "{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}"
            );
            Cell::new(text, CellKind::NoId)
        }
        DataRef::Error(error) => Cell::new(error.to_string(), CellKind::NoId),
        DataRef::Empty => bare(""),
    }
}
