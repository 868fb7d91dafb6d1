//! JSON: a value on each line, or a document with a list of edges in it.

pub(super) mod document;
mod objects;
pub(super) mod shape;

use anyhow::{Context, Result};

use self::objects::Objects;
use crate::reader::{
    events::row::RowSink, options::ReadOptions, rows::keyed_rows::KeyedRows, text::lines::Lines,
};

pub(super) fn read_lines(
    lines: &mut Lines,
    options: &ReadOptions,
    sink: &mut dyn RowSink,
) -> Result<()> {
    sink.report().format = "JSON Lines".into();
    let (mut objects, mut rows) = (Objects::new(options), KeyedRows::new(options));
    let mut read = || {
        while let Some(line) = lines.next()? {
            if line.is_comment() || line.text.starts_with("// ") {
                sink.report().skipped.comments += 1;
            } else if !line.is_blank() {
                let record = objects
                    .record(line.number, &line.text)
                    .with_context(|| format!("line {}", line.number))?;
                record.map_or(Ok(()), |record| rows.push(record, sink))?;
            }
        }
        Ok(())
    };
    // The rows before a bad line still count.
    let outcome = read();
    rows.flush(sink).and(outcome)
}
