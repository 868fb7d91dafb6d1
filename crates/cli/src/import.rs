//! `import`: writes the events of a file, or the labels of a table of users, to a server, or with
//! `--dry-run` only checks them.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};
use liverank_rpc::v1::event::Kind;
use liverank_sources::{DistinctCounter, ReadOptions, Report, numbers::plural};

use crate::{
    client::{Client, Remote},
    input::{LabelFile, describe_edge_change, load, read_all, summary, warn_if_undated},
};

#[derive(clap::Args)]
pub(crate) struct Import {
    /// An edge list or an event file; - is standard input
    #[arg(required_unless_present = "labels")]
    file: Option<PathBuf>,
    /// Read and check the file, and store nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    labels: LabelFile,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Import {
    pub(crate) async fn run(mut self) -> Result<()> {
        let client = if self.dry_run { None } else { Some(self.remote.connect()?) };
        if let Some(client) = &client {
            self.reading.is_for_format_1 = client.is_first_release().await?;
        }
        let edges = self.file.as_deref().map(|file| (file, self.reading.clone()));
        let files: Vec<_> = edges.into_iter().chain(self.labels.with(&self.reading)).collect();
        ensure!(
            files.iter().filter(|(file, _)| *file == Path::new("-")).count() < 2,
            "the edges and --labels cannot both be standard input"
        );
        for (file, options) in files {
            let (report, outcome) = match &client {
                Some(client) => store(client, file, &options).await?,
                None => check(file, &options)?,
            };
            writeln!(io::stdout(), "{}", summary(&report, &outcome))?;
        }
        Ok(())
    }
}

fn check(file: &Path, options: &ReadOptions) -> Result<(Report, String)> {
    let (mut edges, mut labels, mut unfollows) =
        (DistinctCounter::default(), DistinctCounter::default(), 0);
    let report = read_all(file, options, |event| match event.kind {
        Some(Kind::Follow(edge)) => edges.add(edge),
        Some(Kind::Unfollow(_)) => unfollows += 1,
        Some(Kind::SetLabels(set)) => set.labels.iter().for_each(|label| labels.add(label)),
        _ => {}
    })?;
    let found = match unfollows {
        _ if options.label_table.is_some() => labels.of("distinct label"),
        0 => edges.of("distinct edge"),
        _ => format!("{}, {}", edges.of("distinct edge"), plural(unfollows, "unfollow")),
    };
    Ok((report, format!("{found}. Nothing was stored")))
}

async fn store(client: &Client, file: &Path, options: &ReadOptions) -> Result<(Report, String)> {
    let write_all =
        async |batches, on_stored: &mut dyn FnMut(u64)| client.write_all(batches, on_stored).await;
    if options.label_table.is_some() {
        return Ok((load(file, options, write_all).await?, "their labels replaced".into()));
    }
    // While a shard is down, writes still work but the edge count is unavailable.
    let edges = async || client.current_status().await.map(|status| status.edges).ok();
    let before = edges().await;
    let report = load(file, options, write_all).await?;
    // The rows are stored, so a failure of this call must not fail the import.
    warn_if_undated(&report, client.half_life().await.unwrap_or_default());
    Ok((report, describe_edge_change(before.zip(edges().await))))
}
