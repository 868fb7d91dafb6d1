//! `audit`: compares a server's scores with an exact solution of its graph.

use anyhow::{Result, ensure};
use liverank_eval::{AuditErrors, Cell};
use liverank_pagerank_store::PagerankStore;

use super::choices::MeasureArg;
use crate::{client::Remote, exported_graph::ExportedGraph, output::Output};

#[derive(clap::Args)]
pub(crate) struct Audit {
    /// Which score
    #[arg(long, default_value = "pagerank")]
    measure: MeasureArg,
    /// Seeds the fresh walks that the server is compared with
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    remote: Remote,
}

impl Audit {
    pub(crate) async fn run(self) -> Result<()> {
        let client = self.remote.connect()?;
        let settings = PagerankStore::common_settings([client.status(0).await?.settings])?;
        let exported = ExportedGraph::read(&client, Some(self.measure.into())).await?;
        let (graph, scores) = (exported.graph(), &exported.scores);
        let sizes = [exported.position, scores.len() as u64, exported.edge_count() as u64];
        let seed = self.seed.unwrap_or_else(rand::random);
        let score = |user| scores.get(&user).copied().unwrap_or(0.0);
        let AuditErrors { error, expected_error, limit } =
            AuditErrors::of(&graph, &settings, self.measure.into(), seed, score)?;
        let row = sizes
            .map(Cell::Count)
            .into_iter()
            .chain([error, expected_error, limit].map(Cell::Number));
        // Return a printing error last: a closed pipe counts as success, and must not hide drift.
        let printed = self.output.print_row(
            &["position", "users", "edges", "error", "expected_error", "limit"],
            row.collect(),
        );
        ensure!(
            error <= limit,
            "the ranks have drifted: their L1 error is {error:.4}, and sampling explains {limit:.4} at most"
        );
        printed
    }
}
