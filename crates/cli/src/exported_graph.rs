//! A server's whole graph, copied into memory.

use anyhow::Result;
use foldhash::HashMap;
use liverank_model::{DataSet, Edge, Measure, UserKey};
use liverank_rpc::v1::{ExportContent, ExportRequest, ExportResponse, Score, event::Kind};
use liverank_walks::{ExactSolver, MemoryGraph, ResetProbability};

use crate::client::Client;

pub(crate) struct ExportedGraph {
    pub(crate) graph: MemoryGraph,
    pub(crate) position: u64,
    /// The ids of hashed keys.
    ids: HashMap<UserKey, String>,
}

impl ExportedGraph {
    pub(crate) async fn read(client: &Client, min_position: u64) -> Result<Self> {
        let (mut edges, mut lone_users, mut ids) = (Vec::new(), Vec::new(), HashMap::default());
        let mut key = |id: String| {
            let key = DataSet::LOCAL.key_of(&id);
            if key.is_hashed() {
                ids.entry(key).or_insert(id);
            }
            key
        };
        let take = |response: ExportResponse| {
            for kind in response.events.into_iter().filter_map(|event| event.kind) {
                match kind {
                    Kind::Follow(edge) => edges
                        .push(Edge { follower: key(edge.follower), followee: key(edge.followee) }),
                    Kind::AddUser(id) => lone_users.push(key(id)),
                    // An export of the edges has no other events.
                    Kind::Unfollow(_) | Kind::RemoveUser(_) => {}
                }
            }
            Ok(())
        };
        let request = ExportRequest {
            content: ExportContent::Edges.into(),
            measure: 0,
            min_position,
            format: 0,
        };
        let position = client.export(request, take).await?;
        let mut graph = MemoryGraph::from_edges(edges);
        lone_users.into_iter().for_each(|user| graph.add_user(user));
        Ok(Self { graph, position, ids })
    }

    /// Every user's global score, best first; the lower key wins a tie.
    pub(crate) fn exact_scores(&self, measure: Measure, reset: ResetProbability) -> Vec<Score> {
        let mut scores = ExactSolver::new(&self.graph, reset).global(measure);
        // The solver's key order survives a stable sort.
        scores.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        let id = |key: UserKey| self.ids.get(&key).cloned().unwrap_or_else(|| key.0.to_string());
        scores.into_iter().map(|(key, score)| Score { user: id(key), score }).collect()
    }
}
