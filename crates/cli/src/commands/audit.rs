//! `audit`: compares a server's scores with an exact solution of its graph.

use anyhow::{Result, ensure};
use foldhash::HashMap;
use liverank_eval::{AuditErrors, Cell};
use liverank_model::{DataSet, Edge};
use liverank_pagerank_store::PagerankStore;
use liverank_rpc::v1::{ExportContent, ExportRequest, ExportResponse, event::Kind};
use liverank_walks::MemoryGraph;

use super::choices::MeasureArg;
use crate::{client::Remote, output::Output};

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
        let status = client.status(0).await?;
        let settings = PagerankStore::common_settings([status.settings])?;
        let (mut edges, mut scores) = (Vec::new(), HashMap::default());
        let key = |id: &str| DataSet::LOCAL.key_of(id);
        let collect = |response: ExportResponse| {
            scores.extend(response.scores.iter().map(|score| (key(&score.user), score.score)));
            for event in &response.events {
                if let Some(Kind::Follow(edge)) = &event.kind {
                    edges.push(Edge {
                        follower: key(&edge.follower),
                        followee: key(&edge.followee),
                    });
                }
            }
            Ok(())
        };
        let (content, min_position) = (ExportContent::EdgesAndScores.into(), status.log_position);
        let position = client
            .export(
                ExportRequest { content, measure: self.measure.into(), min_position, format: 0 },
                collect,
            )
            .await?;

        let sizes = [position, scores.len() as u64, edges.len() as u64];
        let mut graph = MemoryGraph::from_edges(edges);
        for &user in scores.keys() {
            graph.add_user(user);
        }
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
