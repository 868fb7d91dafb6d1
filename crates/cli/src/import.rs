//! `import`, and the loading of a file for `serve --import` and `--graph`.

use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
    sync::mpsc as queue,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use liverank_model::DataSet;
use liverank_rpc::v1::{Event, event::Kind};
use liverank_sources::{Distinct, ReadOptions, Reader, Report, numbers::plural};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::{
    client::Remote,
    text::{for_terminal, note},
};

/// For a graph that lives in this process alone. With a fixed key, ties come out alike in every run.
pub(crate) const LOCAL_KEYS: DataSet = DataSet { id: 0, hash_key: [0; 16] };
const EVENTS_PER_WRITE: usize = 5_000;

/// Batches of events, on their way to a server.
pub(crate) type Batches = ReceiverStream<Vec<Event>>;

#[derive(clap::Args)]
pub(crate) struct Import {
    /// An edge list or an event file; - is standard input
    file: PathBuf,
    /// Read and check the file, and store nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Import {
    pub(crate) async fn run(self) -> Result<()> {
        let (report, outcome) = if self.dry_run { self.check()? } else { self.store().await? };
        Ok(writeln!(io::stdout(), "{}", summary(&report, &outcome))?)
    }

    fn check(&self) -> Result<(Report, String)> {
        let (mut edges, mut unfollows) = (Distinct::default(), 0);
        let report = read_all(&self.file, &self.reading, |event| match event.kind {
            Some(Kind::Follow(edge)) => edges.add(edge),
            Some(Kind::Unfollow(_)) => unfollows += 1,
            _ => {}
        })?;
        let unfollows = if unfollows > 0 {
            format!(", {}", plural(unfollows, "unfollow"))
        } else {
            String::new()
        };
        Ok((report, format!("{}{unfollows}. Nothing was stored", edges.of("distinct edge"))))
    }

    async fn store(&self) -> Result<(Report, String)> {
        let client = self.remote.connect()?;
        // Writes go on while a shard is down; only the count of edges does not.
        let edges = async || client.current_status().await.map(|status| status.edges).ok();
        let before = edges().await;
        let write_all =
            async |batches, stored: &mut dyn FnMut(u64)| client.write_all(batches, stored).await;
        let report = load(&self.file, &self.reading, write_all).await?;
        Ok((report, change_in_edges(before.zip(edges().await))))
    }
}

pub(crate) fn change_in_edges(before_and_after: Option<(u64, u64)>) -> String {
    match before_and_after {
        Some((before, after)) if after >= before => plural(after - before, "new edge"),
        Some((before, after)) => format!("{} fewer than before", plural(before - after, "edge")),
        None => "all stored; the stores cannot say yet how many edges are new".into(),
    }
}

/// What the file was taken to be, and what came of it.
pub(crate) fn summary(report: &Report, outcome: &str) -> String {
    let text =
        format!("{report}{}, {}, {outcome}.", plural(report.rows, "row"), report.users.of("user"));
    text.lines().map(for_terminal).collect::<Vec<_>>().join("\n")
}

/// A file or standard input, which shows its progress on a terminal.
pub(crate) fn open(path: &Path) -> Result<impl Read + Send + use<>> {
    let (input, length): (Box<dyn Read + Send>, _) = if path == Path::new("-") {
        (Box::new(io::stdin()), None)
    } else {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        ensure!(!metadata.is_dir(), "it is a folder");
        (Box::new(file), metadata.is_file().then_some(metadata.len()))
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
    Ok(bar.wrap_read(input))
}

fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

fn finish(reader: Reader) -> Report {
    let report = reader.into_report();
    report.warnings().for_each(|warning| note(format_args!("warning: {warning}")));
    report
}

/// Hands over every event of a file.
pub(crate) fn read_all(
    path: &Path,
    options: &ReadOptions,
    mut take: impl FnMut(Event),
) -> Result<Report> {
    let mut read = || -> Result<_> {
        let mut reader = Reader::open(open(path)?, options)?;
        reader.try_for_each(|event| event.map(&mut take))?;
        Ok(finish(reader))
    };
    read().with_context(|| name_of(path))
}

/// Sends the events of a file through `write_all`, which reports the position of each batch.
pub(crate) async fn load(
    path: &Path,
    options: &ReadOptions,
    write_all: impl AsyncFnOnce(Batches, &mut dyn FnMut(u64)) -> Result<()>,
) -> Result<Report, Stop> {
    let (sender, batches) = mpsc::channel(2);
    let (sent, rows_of_batches) = queue::channel();
    let (file, options) = (path.to_owned(), options.clone());
    let reading = tokio::task::spawn_blocking(move || {
        let mut reader = Reader::open(open(&file)?, &options)?;
        loop {
            let mut batch = Vec::with_capacity(EVENTS_PER_WRITE);
            let read = reader
                .by_ref()
                .take(EVENTS_PER_WRITE)
                .try_for_each(|event| event.map(|event| batch.push(event)));
            let is_last = batch.len() < EVENTS_PER_WRITE;
            if !batch.is_empty() {
                sent.send(reader.whole_rows())?;
                sender.blocking_send(batch).map_err(|_| anyhow!("the server ended the stream"))?;
            }
            if is_last {
                return read.map(|()| finish(reader));
            }
        }
    });
    let mut stored_rows = 0;
    let mut stored = |_| stored_rows = rows_of_batches.try_recv().unwrap_or(stored_rows);
    let written = write_all(ReceiverStream::new(batches), &mut stored).await;
    let (cause, is_exact) = match written {
        Err(cause) => (cause, false),
        Ok(()) => match reading.await.map_err(Into::into).flatten() {
            Ok(report) => return Ok(report),
            Err(cause) => (cause.context(name_of(path)), true),
        },
    };
    Err(Stop { cause, stored_rows, is_exact })
}

/// An import that did not reach the end of its file.
pub(crate) struct Stop {
    pub(crate) cause: anyhow::Error,
    stored_rows: u64,
    /// After a failed write, more rows may have landed.
    is_exact: bool,
}

impl From<Stop> for anyhow::Error {
    fn from(Stop { cause, stored_rows, is_exact }: Stop) -> Self {
        let rows = plural(stored_rows, "row");
        match (stored_rows, is_exact) {
            (0, false) => cause,
            (0, true) => anyhow!("{cause:#}. Nothing was stored"),
            (_, false) => {
                anyhow!("{cause:#}. At least the first {rows} are stored; importing again is safe")
            }
            (_, true) => anyhow!(
                "{cause:#}. Already stored: the {rows} before it. Importing the mended file again is safe"
            ),
        }
    }
}
