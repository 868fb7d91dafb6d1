//! Where a command reads from: a running server, or a file that is loaded into this process.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use liverank_model::{HalfLife, Measure};
use liverank_rpc::v1::Score;
use liverank_sources::ReadOptions;

use crate::{
    client::{Client, Remote},
    exported_graph::ExportedGraph,
    input::LabelFile,
    local_graph::{self, DEFAULT_SEED},
    options::{FadingOptions, WalkOptions},
    text::note,
};

/// Where a command reads from.
#[derive(clap::Args)]
pub(crate) struct Source {
    /// Load this file, and use no server; - is standard input
    #[arg(long, value_name = "FILE")]
    pub(crate) graph: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    pub(crate) walks: WalkOptions,
    #[command(flatten)]
    pub(crate) fading: FadingOptions,
    #[command(flatten)]
    labels: LabelFile,
    #[command(flatten)]
    pub(crate) reading: ReadOptions,
}

impl Source {
    pub(crate) async fn connect(&self) -> Result<Client> {
        let half_life = self.fading.half_life;
        if let Some(file) = &self.graph {
            return Ok(Client::in_process(
                local_graph::load(file, &self.labels, &self.reading, &self.walks, half_life)
                    .await?,
            ));
        }
        ensure!(
            self.labels.with(&self.reading).is_none(),
            "--labels is a file for --graph; to filter, pass --label"
        );
        let client = self.remote.connect()?;
        if half_life != HalfLife::NONE {
            let stored = client.half_life().await?;
            ensure!(
                half_life == stored,
                "--half-life is for --graph; the server's data set has {stored}"
            );
        }
        Ok(client)
    }

    /// With `--graph`, the seed that makes the whole command repeatable.
    pub(crate) fn seed(&self) -> Option<u64> {
        self.graph.is_some().then(|| self.walks.seed.unwrap_or(DEFAULT_SEED))
    }

    /// With `--graph`, every user's exact score, best first, and the position of the file's end.
    pub(crate) async fn exact_scores(&self, measure: Measure) -> Result<Option<(Vec<Score>, u64)>> {
        let Some(file) = &self.graph else { return Ok(None) };
        // The file goes through the stores, so that its events mean what they mean to a server.
        let client = Client::in_process(
            local_graph::load(
                file,
                &self.labels,
                &self.reading,
                &self.walks.fewest(),
                self.fading.half_life,
            )
            .await?,
        );
        let exported = ExportedGraph::read(&client, None).await?;
        Ok(Some((exported.exact_scores(measure, self.walks.settings().reset), exported.position)))
    }

    /// A client, and the position of the log's end. A read at that position sees every earlier
    /// write.
    pub(crate) async fn connect_with_log_end(&self) -> Result<(Client, u64)> {
        let client = self.connect().await?;
        let end = match client.status(0).await {
            Ok(status) => status.log_position,
            // A store may be down that the read does not need. This call still reports the log's end.
            Err(error) => match client.status_with_replicas().await {
                Ok(status) if status.log_position > 0 => status.log_position,
                Ok(status) if status.replicas.iter().any(|replica| replica.position > 0) => {
                    note("The log cannot be reached, so the answer may lack the latest writes.");
                    0
                }
                _ => return Err(error),
            },
        };
        Ok((client, end))
    }
}
