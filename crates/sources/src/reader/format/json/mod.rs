//! JSON: a value on each line, or a document with a list of edges in it.

mod debezium;
pub(super) mod document;
mod objects;
pub(super) mod shape;

use std::iter;

use anyhow::{Context, Result};

use self::{
    debezium::Envelopes,
    objects::{Object, Objects},
};
use crate::reader::{
    events::row::RowSink,
    options::ReadOptions,
    rows::{changes::Changes, keyed_rows::KeyedRows},
    text::lines::{Line, Lines},
};

pub(super) fn read_lines(
    lines: &mut Lines,
    options: &ReadOptions,
    sink: &mut dyn RowSink,
) -> Result<()> {
    let mut objects = Objects::new(options);
    let mut next = next_value(lines, sink)?;
    let first: Option<Object> =
        next.as_ref().and_then(|line| serde_json::from_str(&line.text).ok());
    if first.is_some_and(|first| debezium::has_keys(|key| first.contains_key(key))) {
        sink.report().format = "Debezium's changes".into();
        let (mut envelopes, mut changes) = (Envelopes::default(), Changes::new(options));
        while let Some(Line { number, text }) = next {
            let change = envelopes
                .change(number, &text, &mut objects)
                .with_context(|| format!("line {number}"))?;
            change.map_or(Ok(()), |change| changes.push(change, sink))?;
            next = next_value(lines, sink)?;
        }
        return Ok(());
    }
    sink.report().format = "JSON Lines".into();
    let mut rows = KeyedRows::new(options);
    while let Some(Line { number, text }) = next {
        let record = objects.record(number, &text).with_context(|| format!("line {number}"))?;
        record.map_or(Ok(()), |record| rows.push(record, sink))?;
        next = next_value(lines, sink)?;
    }
    rows.flush(sink)
}

/// The next line that is no comment, not blank, and not the `null` of a tombstone in Kafka.
fn next_value(lines: &mut Lines, sink: &mut dyn RowSink) -> Result<Option<Line>> {
    for line in iter::from_fn(|| lines.next().transpose()) {
        let line = line?;
        if line.is_comment() || line.text.starts_with("// ") {
            sink.report().skipped.comments += 1;
        } else if !matches!(line.text.trim(), "" | "null") {
            return Ok(Some(line));
        }
    }
    Ok(None)
}
