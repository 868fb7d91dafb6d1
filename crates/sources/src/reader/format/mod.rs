//! The third stage: tells the format of a file, and parses it.

mod delimited;
mod detect;
mod graph;
mod json;
mod panics;
mod parquet;
mod printed;
mod workbook;

use anyhow::{Result, ensure};

use self::detect::TextFormat;
use crate::reader::{
    container::Content,
    events::row::RowSink,
    options::ReadOptions,
    text::{encoding::Text, lines::Lines},
};

pub(super) fn read(content: Content, options: &ReadOptions, sink: &mut dyn RowSink) -> Result<()> {
    let text = match content {
        Content::Parquet(file) => return parquet::read(file, options, sink),
        Content::Workbook(file) => return workbook::read(file, options, sink),
        Content::Text(bytes) => Text::open(bytes, options.encoding.as_deref(), &|head| {
            detect::is_settled(head, options)
        })?,
    };
    let format = detect::text_format(&text.head, options)?;
    ensure!(
        options.label_table.is_none()
            || matches!(format, TextFormat::Delimited | TextFormat::Printed),
        "--labels takes a table; import JSON Lines of setLabels events without that flag"
    );
    let read_lines = match format {
        TextFormat::Json(shape) => return json::document::read(text, shape, options, sink),
        TextFormat::Xml => return graph::xml::read(text, options, sink),
        TextFormat::Delimited => delimited::read,
        TextFormat::Printed => printed::read,
        TextFormat::JsonLines => json::read_lines,
        TextFormat::Gml => graph::gml::read,
        TextFormat::Pajek => graph::pajek::read,
    };
    let mut lines = Lines::new(text);
    read_lines(&mut lines, options, sink)?;
    sink.report().encoding = lines.encoding();
    Ok(())
}
