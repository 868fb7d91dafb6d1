//! `backup` and `restore`: save a running server's data set to a file, and write it back.

use std::{
    fs::File,
    io::{Write, stdout},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, ensure};
use liverank_model::Format;
use liverank_rpc::v1::{Event, ExportContent, ExportRequest, ExportResponse};
use liverank_sources::{
    backup::{self, BackupWriter},
    numbers::plural,
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::{client::Remote, input};

#[derive(clap::Args)]
pub(crate) struct Backup {
    /// The file to write. It appears only once it is whole
    file: PathBuf,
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
        let client = self.remote.connect()?;
        let name = || self.file.display().to_string();
        ensure!(
            self.file != Path::new("-"),
            "a backup needs a file; export writes to standard output"
        );
        ensure!(!self.file.exists() || self.file.is_file(), "{}: it is no regular file", name());
        let folder =
            self.file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let temporary = tempfile::NamedTempFile::new_in(folder).with_context(name)?;
        let mut writer = BackupWriter::new(temporary, Format::FIRST)?;
        // If the log is down, its position is reported as 0, and the backup saves what the stores
        // hold.
        let status = client.status_with_replicas().await?;
        let request = ExportRequest {
            content: ExportContent::Everything.into(),
            measure: 0,
            min_position: status.log_position,
        };
        let mut events = 0;
        let write = |response: ExportResponse| {
            events += response.events.len() as u64;
            writer.write(&response).with_context(name)
        };
        let position = client.export(request, write).await?;
        let finish = || -> Result<()> {
            let temporary = writer.finish(position)?;
            temporary.as_file().sync_all()?;
            temporary.persist(&self.file)?;
            Ok(File::open(folder)?.sync_all()?)
        };
        finish().with_context(name)?;
        Ok(writeln!(
            stdout(),
            "Saved {} at position {position} to {}.",
            plural(events, "event"),
            name()
        )?)
    }
}

impl Restore {
    pub(crate) async fn run(self) -> Result<()> {
        let client = self.remote.connect()?;
        ensure!(
            self.file != Path::new("-"),
            "a restore needs a file, which it checks before it writes"
        );
        // Verify the whole file before anything is written.
        read_backup(&self.file, |_| Ok(()))?;
        let users = client.current_status().await?.users;
        ensure!(
            users == 0 || self.merge,
            "the server is not empty: it has {}; pass --merge to add to them",
            plural(users, "user")
        );
        let (sender, batches) = mpsc::channel(2);
        let send = move |events| {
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

fn read_backup(path: &Path, on_batch: impl FnMut(Vec<Event>) -> Result<()>) -> Result<()> {
    let read = input::open(path).and_then(|file| backup::read(file, on_batch));
    read.with_context(|| path.display().to_string())
}
