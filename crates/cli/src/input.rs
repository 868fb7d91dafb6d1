//! Reads a command's input from a file or standard input, and reports progress and a summary.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use liverank_model::HalfLife;
use liverank_rpc::v1::Event;
use liverank_sources::{
    Batches, ImportError, Input, LabelColumns, OnRow, ReadOptions, Report, numbers::plural,
};

use crate::text::{escape_for_terminal, note};

/// A table of users, beside the file of edges.
#[derive(clap::Args)]
pub(crate) struct LabelFile {
    /// A table of users with a header, whose cells become the labels column:value
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
    #[command(flatten)]
    columns: LabelColumns,
}

impl LabelFile {
    /// The file if one is given, and how to read it. It shares the encoding and the delimiter of `reading`.
    pub(crate) fn with(&self, reading: &ReadOptions) -> Option<(&Path, ReadOptions)> {
        let options = ReadOptions {
            label_table: Some(self.columns.clone()),
            encoding: reading.encoding.clone(),
            delimiter: reading.delimiter,
            is_for_format_1: reading.is_for_format_1,
            ..ReadOptions::default()
        };
        Some((self.labels.as_deref()?, options))
    }
}

/// Describes how the number of edges changed, if the counts before and after are known.
pub(crate) fn describe_edge_change(before_and_after: Option<(u64, u64)>) -> String {
    match before_and_after {
        Some((before, after)) if after >= before => plural(after - before, "new edge"),
        Some((before, after)) => format!("{} fewer than before", plural(before - after, "edge")),
        None => "all stored; the stores cannot say yet how many edges are new".into(),
    }
}

/// Describes how the file was interpreted and what it held, ending with `outcome`.
pub(crate) fn summary(report: &Report, outcome: &str) -> String {
    let text =
        format!("{report}{}, {}, {outcome}.", plural(report.rows, "row"), report.users.of("user"));
    text.lines().map(escape_for_terminal).collect::<Vec<_>>().join("\n")
}

/// Opens a file, or standard input for `-`. On a terminal, reading it shows a progress bar.
pub(crate) fn open(path: &Path) -> Result<impl Read + use<>> {
    let (input, bar) = open_with_bar(path)?;
    Ok(bar.wrap_read(input))
}

fn open_with_bar(path: &Path) -> Result<(Input<'static>, ProgressBar)> {
    let (input, length) = if path == Path::new("-") {
        (Input::Stream(Box::new(io::stdin())), None)
    } else {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        ensure!(!metadata.is_dir(), "it is a folder");
        match metadata.is_file() {
            true => (Input::File(file), Some(metadata.len())),
            false => (Input::Stream(Box::new(file)), None),
        }
    };
    let template = if length.is_some() {
        "{wide_bar} {bytes}/{total_bytes} {eta}"
    } else {
        "{spinner} {bytes}"
    };
    let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new);
    let bar = bar
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(100));
    Ok((input, bar))
}

fn read_rows(path: &Path, options: &ReadOptions, on_row: OnRow) -> Result<Report> {
    let (input, bar) = open_with_bar(path)?;
    liverank_sources::read(input, &bar, options, on_row)
}

fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

fn print_warnings(report: &Report) {
    for warning in report.warnings() {
        note(format_args!("warning: {}", escape_for_terminal(&warning)));
    }
}

/// Under a half-life, follows without times are all equally new, which is seldom what is meant.
pub(crate) fn warn_if_undated(report: &Report, half_life: HalfLife) {
    if half_life != HalfLife::NONE && report.rows > 0 && !report.has_times {
        note(
            "warning: no row has a time, so for the half-life all of them are from now; if the file has times, pass --time-column",
        );
    }
}

/// Calls `on_event` with every event of a file.
pub(crate) fn read_all(
    path: &Path,
    options: &ReadOptions,
    mut on_event: impl FnMut(Event),
) -> Result<Report> {
    let on_row = &mut |events: &mut Vec<Event>| {
        events.drain(..).for_each(&mut on_event);
        Ok(())
    };
    read_rows(path, options, on_row).with_context(|| name_of(path)).inspect(print_warnings)
}

/// Sends the events of a file through `write_all`, which reports the position of each batch.
pub(crate) async fn load(
    path: &Path,
    options: &ReadOptions,
    write_all: impl AsyncFnOnce(Batches, &mut dyn FnMut(u64)) -> Result<()>,
) -> Result<Report, ImportError> {
    let (file, options) = (path.to_owned(), options.clone());
    let read = move |on_row: OnRow| read_rows(&file, &options, on_row);
    liverank_sources::send(&name_of(path), read, write_all).await.inspect(print_warnings)
}

/// Reads a list of users, with one id on each line.
pub(crate) fn read_ids(path: &Path) -> Result<Vec<String>> {
    let read = || liverank_sources::read_ids(io::BufReader::new(open(path)?));
    read().with_context(|| name_of(path))
}
