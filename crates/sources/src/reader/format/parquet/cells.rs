//! The cells that the values of a Parquet column stand for. Times become ISO 8601.

use anyhow::{Result, ensure};
use parquet::{
    basic::{ConvertedType, LogicalType, TimeUnit},
    column::reader::{ColumnReader, ColumnReaderImpl},
    data_type::DataType,
    schema::types::ColumnDescriptor,
};

use crate::reader::{
    table::cells::{Cell, CellKind},
    values::id::F64_EXACT_BELOW,
};

const F32_EXACT_BELOW: f64 = (1 << f32::MANTISSA_DIGITS) as f64;
const NANOS_PER_DAY: i128 = 86_400_000_000_000;

/// The column's cells in the next `count` records.
pub(super) fn read(
    reader: &mut ColumnReader,
    column: &ColumnDescriptor,
    count: usize,
) -> Result<Vec<Cell>> {
    let is_unsigned =
        matches!(column.converted_type(), ConvertedType::UINT_32 | ConvertedType::UINT_64);
    match reader {
        ColumnReader::BoolColumnReader(reader) => {
            read_typed(reader, column, count, |value| Cell::new(value.to_string(), CellKind::NoId))
        }
        ColumnReader::Int32ColumnReader(reader) => read_typed(reader, column, count, |value| {
            integer(if is_unsigned { value.cast_unsigned().into() } else { value.into() }, column)
        }),
        ColumnReader::Int64ColumnReader(reader) => read_typed(reader, column, count, |value| {
            integer(if is_unsigned { value.cast_unsigned().into() } else { value.into() }, column)
        }),
        ColumnReader::Int96ColumnReader(reader) => {
            read_typed(reader, column, count, |value| time(i128::from(value.to_micros()) * 1000))
        }
        ColumnReader::FloatColumnReader(reader) => {
            read_typed(reader, column, count, |value| Cell::float(value.into(), F32_EXACT_BELOW))
        }
        ColumnReader::DoubleColumnReader(reader) => {
            read_typed(reader, column, count, |value| Cell::float(value, F64_EXACT_BELOW))
        }
        ColumnReader::ByteArrayColumnReader(reader) => {
            read_typed(reader, column, count, |value| bytes(value.data(), column))
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            read_typed(reader, column, count, |value| bytes(value.data(), column))
        }
    }
}

/// A value is present where its definition level is the highest, and a repetition level of 0 starts a record.
fn read_typed<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    column: &ColumnDescriptor,
    count: usize,
    cell_of: impl Fn(T::T) -> Cell,
) -> Result<Vec<Cell>> {
    let (mut definitions, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
    let (records, ..) =
        reader.read_records(count, Some(&mut definitions), Some(&mut repetitions), &mut values)?;
    ensure!(records == count, "it has fewer values than the file has rows");
    let mut values = values.into_iter().map(cell_of);
    if column.max_def_level() == 0 {
        return Ok(values.collect());
    }
    let cells = definitions
        .into_iter()
        .map(|level| (level == column.max_def_level()).then(|| values.next()).flatten());
    if column.max_rep_level() == 0 {
        return Ok(cells.map(|cell| cell.unwrap_or(Cell::NULL)).collect());
    }
    let mut lists: Vec<Vec<Cell>> = Vec::new();
    for (cell, repetition) in cells.zip(repetitions) {
        if repetition == 0 {
            lists.push(Vec::new());
        }
        if let Some(list) = lists.last_mut() {
            list.extend(cell);
        }
    }
    lists.into_iter().map(list).collect()
}

fn list(mut items: Vec<Cell>) -> Result<Cell> {
    items.retain(|item| item.kind != CellKind::Null);
    let kind = if items.iter().all(Cell::is_literal) { CellKind::List } else { CellKind::NoId };
    let texts: Vec<_> = items.into_iter().map(|item| item.text).collect();
    Ok(Cell::new(serde_json::to_string(&texts)?, kind))
}

fn integer(value: i128, column: &ColumnDescriptor) -> Cell {
    match (column.converted_type(), column.logical_type_ref()) {
        (ConvertedType::DATE, _) => time(value * NANOS_PER_DAY),
        (ConvertedType::DECIMAL, _) => decimal(value, column.type_scale()),
        (_, Some(LogicalType::Timestamp(timestamp))) => time(match timestamp.unit {
            TimeUnit::MILLIS => value * 1_000_000,
            TimeUnit::MICROS => value * 1_000,
            TimeUnit::NANOS => value,
        }),
        (ConvertedType::TIMESTAMP_MILLIS, _) => time(value * 1_000_000),
        (ConvertedType::TIMESTAMP_MICROS, _) => time(value * 1_000),
        _ => Cell::literal(value),
    }
}

fn time(nanoseconds: i128) -> Cell {
    let range = jiff::Timestamp::MIN.as_nanosecond()..=jiff::Timestamp::MAX.as_nanosecond();
    let time = range
        .contains(&nanoseconds)
        .then(|| jiff::Timestamp::from_nanosecond(nanoseconds).ok())
        .flatten();
    // What lies beyond the calendar stands for "never".
    time.map_or(Cell::NULL, Cell::literal)
}

fn decimal(unscaled: i128, scale: i32) -> Cell {
    match u32::try_from(scale).ok().and_then(|scale| 10_i128.checked_pow(scale)) {
        Some(unit) if unscaled % unit == 0 => Cell::literal(unscaled / unit),
        _ => Cell::new(format!("{unscaled}e-{scale}"), CellKind::NoId),
    }
}

fn bytes(value: &[u8], column: &ColumnDescriptor) -> Cell {
    let number =
        |start: i128| value.iter().fold(start, |number, &byte| number << 8 | i128::from(byte));
    match column.logical_type_ref() {
        Some(LogicalType::Uuid) => {
            let hex = format!("{:032x}", number(0));
            Cell::literal(
                [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-"),
            )
        }
        _ if column.converted_type() == ConvertedType::DECIMAL
            && value.len() <= size_of::<i128>() =>
        {
            let is_negative = value.first().is_some_and(|byte| byte.cast_signed() < 0);
            decimal(number(if is_negative { -1 } else { 0 }), column.type_scale())
        }
        _ => match str::from_utf8(value) {
            Ok(text) if column.converted_type() != ConvertedType::DECIMAL => {
                Cell::new(text, CellKind::Literal)
            }
            _ => Cell::new("binary data", CellKind::NoId),
        },
    }
}
