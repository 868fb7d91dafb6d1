//! `import`: writes the events of a file to a server, or with `--dry-run` only checks them.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;
use liverank_rpc::v1::event::Kind;
use liverank_sources::{DistinctCounter, ReadOptions, Report, numbers::plural};

use crate::{
    client::Remote,
    input::{describe_edge_change, load, read_all, summary, warn_if_undated},
};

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
        let (mut edges, mut unfollows) = (DistinctCounter::default(), 0);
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
        let reading = ReadOptions {
            is_for_format_1: client.is_first_release().await?,
            ..self.reading.clone()
        };
        // While a shard is down, writes still work but the edge count is unavailable.
        let edges = async || client.current_status().await.map(|status| status.edges).ok();
        let before = edges().await;
        let write_all = async |batches, on_stored: &mut dyn FnMut(u64)| {
            client.write_all(batches, on_stored).await
        };
        let report = load(&self.file, &reading, write_all).await?;
        // The rows are stored, so a failure of this call must not fail the import.
        warn_if_undated(&report, client.half_life().await.unwrap_or_default());
        Ok((report, describe_edge_change(before.zip(edges().await))))
    }
}
