//! A server's whole graph, copied into memory.

use anyhow::Result;
use foldhash::HashMap;
use liverank_eval::{GraphEvent, History};
use liverank_model::{DataSet, HalfLife, Measure, UserKey};
use liverank_rpc::{
    convert::measure_number,
    v1::{ExportContent, ExportRequest, ExportResponse, Score},
};
use liverank_walks::{ExactSolver, MemoryGraph, ResetProbability};

use crate::{client::Client, graph_events::Names};

pub(crate) struct ExportedGraph {
    pub(crate) position: u64,
    /// The server's, if they were asked for.
    pub(crate) scores: HashMap<UserKey, f64>,
    /// A follow for each edge, and an addition of each user who has none.
    events: Vec<GraphEvent>,
    half_life: HalfLife,
    names: Names,
}

impl ExportedGraph {
    /// The graph with every earlier write, and the scores of `measure` at the same position.
    pub(crate) async fn read(client: &Client, measure: Option<Measure>) -> Result<Self> {
        let (mut events, mut scores, mut names) =
            (Vec::new(), HashMap::default(), Names::default());
        let take = |response: ExportResponse| {
            scores.extend(
                response
                    .scores
                    .iter()
                    .map(|score| (DataSet::LOCAL.key_of(&score.user), score.score)),
            );
            for event in response.events {
                events.extend(names.convert(event)?.map(|(_, event)| event));
            }
            Ok(())
        };
        let content =
            if measure.is_some() { ExportContent::EdgesAndScores } else { ExportContent::Edges };
        let request = ExportRequest {
            content: content.into(),
            measure: measure.map_or(0, measure_number),
            min_position: client.status(0).await?.log_position,
            format: 0,
        };
        let position = client.export(request, take).await?;
        Ok(Self { position, scores, events, half_life: client.half_life().await?, names })
    }

    pub(crate) fn edge_count(&self) -> usize {
        self.events.iter().filter(|event| matches!(event, GraphEvent::Follow(..))).count()
    }

    pub(crate) fn graph(&self) -> MemoryGraph {
        let mut graph =
            MemoryGraph::from_weighted_edges(self.events.iter().filter_map(|&event| match event {
                GraphEvent::Follow(edge, weighting) => {
                    Some((edge, self.half_life.strength(weighting)))
                }
                _ => None,
            }));
        for &event in &self.events {
            if let GraphEvent::User(user, true) = event {
                graph.add_user(user);
            }
        }
        graph
    }

    /// With a half-life the server knows the time of each follow, and otherwise there is no order.
    pub(crate) fn into_history(self) -> History {
        let time = |event| match event {
            GraphEvent::Follow(_, weighting) if self.half_life != HalfLife::NONE => {
                weighting.followed_at()
            }
            _ => None,
        };
        History::of(self.events.iter().map(|&event| (time(event), event)).collect(), self.half_life)
    }

    /// Every user's global score, best first; the lower key wins a tie.
    pub(crate) fn exact_scores(&self, measure: Measure, reset: ResetProbability) -> Vec<Score> {
        let mut scores = ExactSolver::new(&self.graph(), reset).global(measure);
        // The solver's key order survives a stable sort.
        scores.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        scores.into_iter().map(|(key, score)| Score { user: self.names.id(key), score }).collect()
    }
}
