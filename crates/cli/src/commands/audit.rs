//! `audit`.

use anyhow::{Result, ensure};
use foldhash::HashMap;
use liverank_eval::{Audit as Errors, Cell};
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
        let settings = PagerankStore::agree([status.settings])?;
        let (mut edges, mut scores, key) =
            (Vec::new(), HashMap::default(), |id: &str| DataSet::LOCAL.key_of(id));
        let take = |response: ExportResponse| {
            scores.extend(response.scores.iter().map(|score| (key(&score.user), score.score)));
            edges.extend(response.events.iter().filter_map(|event| match &event.kind {
                Some(Kind::Follow(edge)) => {
                    Some(Edge { follower: key(&edge.follower), followee: key(&edge.followee) })
                }
                _ => None,
            }));
            Ok(())
        };
        let (content, min_position) = (ExportContent::EdgesAndScores.into(), status.log_position);
        let position = client
            .export(ExportRequest { content, measure: self.measure.into(), min_position }, take)
            .await?;

        let sizes = [position, scores.len() as u64, edges.len() as u64];
        let mut graph = MemoryGraph::of(edges);
        scores.keys().for_each(|&user| graph.add_user(user));
        let (seed, score) = (self.seed.unwrap_or_else(rand::random), |user| {
            scores.get(&user).copied().unwrap_or(0.0)
        });
        let Errors { error, expected_error, limit } =
            Errors::of(&graph, &settings, self.measure.into(), seed, score)?;
        let row = sizes
            .map(Cell::Count)
            .into_iter()
            .chain([error, expected_error, limit].map(Cell::Number));
        // Drift must fail the command even if nobody reads its output.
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
