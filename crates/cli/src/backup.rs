//! `backup` and `restore`: save a data set to a file, and write it back.

use std::{
    fs::File,
    io::{Write, stdout},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, ensure};
use liverank_model::{Error, Format, HalfLife, Position, Reason};
use liverank_query::Exporter;
use liverank_rpc::{
    Worker,
    v1::{Event, ExportContent, ExportRequest, ExportResponse},
};
use liverank_social_store::{Hold, StoppedData};
use liverank_sources::{
    backup::{self, BackupWriter, RememberedAges},
    numbers::plural,
};
use tempfile::NamedTempFile;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::{
    client::{Client, Remote},
    input,
    text::note,
};

#[derive(clap::Args)]
pub(crate) struct Backup {
    /// The file to write. It appears only once it is whole
    file: PathBuf,
    /// Read this folder of a stopped server, and call none; in a cluster, repeat it for each shard
    #[arg(long, value_name = "DIR")]
    data_dir: Vec<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub(crate) struct Restore {
    /// A file that backup wrote
    file: PathBuf,
    /// Write to a server that already has users, as after a restore that was cut off
    #[arg(long)]
    merge: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Backup {
    pub(crate) async fn run(self) -> Result<()> {
        ensure!(
            self.file != Path::new("-"),
            "a backup needs a file; export writes to standard output"
        );
        ensure!(
            !self.file.exists() || self.file.is_file(),
            "{}: it is no regular file",
            self.file.display()
        );
        if !self.data_dir.is_empty() {
            return Worker::run(move |worker| Ok(self.save_folders(worker))).await?;
        }
        let client = self.remote.connect()?;
        // If the log is down, its position is reported as 0, and the backup saves what the stores
        // hold.
        let min_position = client.status_with_replicas().await?.log_position;
        // Take the lowest format that holds the data, so that earlier releases can restore it.
        let mut format = Format::FIRST;
        loop {
            match self.save_server(&client, min_position, format).await {
                Err(error) if format < Format::NEWEST && is_mismatch(&error) => format.0 += 1,
                outcome => return outcome,
            }
        }
    }

    fn save_folders(&self, worker: &Worker) -> Result<()> {
        let StoppedData { store, format, snapshot_positions } =
            StoppedData::load(&self.data_dir, worker)?;
        let hold = worker.block_on(Hold::new(store.clone(), Position(0)))?;
        let mut draft = Draft::create(&self.file, format)?;
        let mut write = |response| {
            draft.write(&response).map_err(|error| Reason::Internal.because(format!("{error:#}")))
        };
        Exporter::new(&store, &hold, worker, &mut write)?.write_everything()?;
        draft.finish(hold.position().0)?;
        match snapshot_positions.iter().max() {
            Some(&highest) if highest > hold.position() => note(format_args!(
                "The shards' snapshots are at different positions, up to {highest}. The backup has every write up to {}, and the later ones in part or not at all.",
                hold.position()
            )),
            Some(_) => note("Any write after that position is only in NATS."),
            None => {}
        }
        Ok(())
    }

    async fn save_server(&self, client: &Client, min_position: u64, format: Format) -> Result<()> {
        let mut draft = Draft::create(&self.file, format)?;
        let content = ExportContent::Everything.into();
        let request = ExportRequest { content, measure: 0, min_position, format: format.0 };
        let position = client.export(request, |response| draft.write(&response)).await?;
        draft.finish(position)
    }
}

fn is_mismatch(error: &anyhow::Error) -> bool {
    error.downcast_ref::<Error>().is_some_and(|error| error.reason() == Reason::Mismatch)
}

/// A backup in a temporary file, which gets its name once it is whole.
struct Draft {
    file: PathBuf,
    writer: BackupWriter<NamedTempFile>,
    events: u64,
}

impl Draft {
    fn create(file: &Path, format: Format) -> Result<Self> {
        let temporary =
            NamedTempFile::new_in(folder_of(file)).with_context(|| file.display().to_string())?;
        Ok(Self { file: file.to_owned(), writer: BackupWriter::new(temporary, format)?, events: 0 })
    }

    fn write(&mut self, response: &ExportResponse) -> Result<()> {
        self.events += response.events.len() as u64;
        self.writer.write(response).with_context(|| self.file.display().to_string())
    }

    fn finish(self, position: u64) -> Result<()> {
        let Self { file, writer, events } = self;
        let persist = || -> Result<()> {
            let temporary = writer.finish(position)?;
            temporary.as_file().sync_all()?;
            temporary.persist(&file)?;
            Ok(File::open(folder_of(&file))?.sync_all()?)
        };
        persist().with_context(|| file.display().to_string())?;
        let (events, file) = (plural(events, "event"), file.display());
        Ok(writeln!(stdout(), "Saved {events} at position {position} to {file}.")?)
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}

impl Restore {
    pub(crate) async fn run(self) -> Result<()> {
        let client = self.remote.connect()?;
        ensure!(
            self.file != Path::new("-"),
            "a restore needs a file, which it checks before it writes"
        );
        // Verify the whole file before anything is written.
        let mut has_ages = false;
        let format = read_backup(&self.file, |events| {
            has_ages |= events.iter().any(|event| event.followed_at.is_some());
            Ok(())
        })?;
        let users = client.current_status().await?.users;
        if format > Format::FIRST {
            client.require_format_2("the backup has").await?;
        }
        ensure!(
            users == 0 || self.merge,
            "the server is not empty: it has {}; pass --merge to add to them",
            plural(users, "user")
        );
        let (sender, batches) = mpsc::channel(2);
        let fades = client.half_life().await? != HalfLife::NONE;
        if has_ages && !fades {
            note(
                "The backup has the times of follows. They are kept, but the server has no --half-life, so nothing fades.",
            );
        }
        let mut ages = RememberedAges::default();
        let send = move |mut events: Vec<Event>| {
            if fades {
                events.iter_mut().for_each(|event| ages.apply(event));
            }
            sender.blocking_send(events).map_err(|_| anyhow!("the server ended the stream"))
        };
        let reader = tokio::task::spawn_blocking(move || read_backup(&self.file, send));
        let written = client.write_all(ReceiverStream::new(batches), |_| ()).await;
        written.context("the restore was cut off; run it again with --merge")?;
        reader.await??;
        let status = client.current_status().await?;
        Ok(writeln!(
            stdout(),
            "Restored: the server has {} and {}.",
            plural(status.users, "user"),
            plural(status.edges, "edge")
        )?)
    }
}

fn read_backup(path: &Path, on_batch: impl FnMut(Vec<Event>) -> Result<()>) -> Result<Format> {
    let read = input::open(path).and_then(|file| backup::read(file, on_batch));
    read.with_context(|| path.display().to_string())
}
