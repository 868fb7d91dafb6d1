//! Parquet. It holds one page of each column that is read, whatever the size of the file.

mod cells;

use std::fs::File;

use anyhow::{Context, Result, ensure};
use parquet::{
    file::reader::{FileReader, SerializedFileReader},
    schema::types::ColumnDescriptor,
};

use super::panics;
use crate::reader::{
    events::row::RowSink,
    options::ReadOptions,
    report::Unit,
    rows::table_rows::TableRows,
    table::cells::{Cell, MAX_COLUMNS, Record, SAMPLE_ROWS, Table},
};

const UNREADABLE: &str = "the Parquet file cannot be read";

pub(super) fn read(file: File, options: &ReadOptions, sink: &mut dyn RowSink) -> Result<()> {
    let file = panics::catch(|| Ok(SerializedFileReader::new(file)?)).context(UNREADABLE)?;
    let columns = file.metadata().file_metadata().schema_descr().columns();
    ensure!(columns.len() <= MAX_COLUMNS, "it has more than {MAX_COLUMNS} columns");
    let report = sink.report();
    (report.unit, report.layout) = (Unit::Row, " in Parquet".into());
    let mut sample = Vec::new();
    read_records(&file, &vec![true; columns.len()], SAMPLE_ROWS as u64, &mut |record| {
        sample.push(record);
        Ok(())
    })?;
    let names = columns.iter().map(|column| name_of(column)).collect();
    let mut rows = TableRows::new(Table { names, sample, ..Table::default() }, options, report)?;
    let needed: Vec<_> = (0..columns.len()).map(|column| rows.needs(column)).collect();
    read_records(&file, &needed, u64::MAX, &mut |record| rows.push(record, sink))
}

/// The path of the column, without the levels that wrap the items of a list.
fn name_of(column: &ColumnDescriptor) -> String {
    let is_wrapper = |part: &str| {
        column.max_rep_level() > 0 && matches!(part, "list" | "element" | "item" | "array")
    };
    let parts = column.path().parts().iter().enumerate();
    let parts: Vec<_> = parts
        .filter(|(level, part)| *level == 0 || !is_wrapper(part))
        .map(|(_, part)| &**part)
        .collect();
    parts.join(".")
}

/// Reads the first `limit` records. The cells of the columns that are not `needed` are null.
fn read_records(
    file: &SerializedFileReader<File>,
    needed: &[bool],
    limit: u64,
    on_record: &mut dyn FnMut(Record) -> Result<()>,
) -> Result<()> {
    let (schema, mut line) = (file.metadata().file_metadata().schema_descr(), 0_u64);
    for group in 0..file.num_row_groups() {
        let open = || {
            let group = file.get_row_group(group)?;
            let columns = (0..needed.len()).filter(|&column| needed[column]);
            columns
                .map(|column| Ok((column, group.get_column_reader(column)?)))
                .collect::<Result<Vec<_>>>()
        };
        let mut readers = panics::catch(open).context(UNREADABLE)?;
        let rows =
            u64::try_from(file.metadata().row_group(group).num_rows()).context(UNREADABLE)?;
        let end = line.saturating_add(rows).min(limit);
        while line < end {
            let count = (end - line).min(SAMPLE_ROWS as u64) as usize;
            let mut batch = vec![vec![Cell::NULL; needed.len()]; count];
            for (column, reader) in &mut readers {
                let descriptor = schema.column(*column);
                let cells = panics::catch(|| cells::read(reader, &descriptor, count))
                    .with_context(|| {
                        format!(
                            "row {}: the column {:?} cannot be read",
                            line + 1,
                            name_of(&descriptor)
                        )
                    })?;
                batch.iter_mut().zip(cells).for_each(|(record, cell)| record[*column] = cell);
            }
            for cells in batch {
                line += 1;
                on_record(Record { line, cells })?;
            }
        }
        if line == limit {
            break;
        }
    }
    Ok(())
}
