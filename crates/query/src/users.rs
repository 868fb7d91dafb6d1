//! Lookups of users and edges.

use liverank_model::{Edge, Measure, Result, Wait};
use liverank_rpc::v1::{
    CheckFollowsRequest, CheckFollowsResponse, GetUserRequest, GetUserResponse,
};

use crate::{
    Api,
    limits::{MAX_ITEMS, check_at_most},
};

impl Api {
    /// Answers `GetUser`.
    pub async fn get_user(&self, request: GetUserRequest, wait: Wait) -> Result<GetUserResponse> {
        let keys = [self.key("user", &request.user)?];
        let ((profile, social_position), (visits, walks_position), labels) = tokio::try_join!(
            self.require_user(&request.user, keys[0], wait),
            self.pagerank.visits(Measure::PageRank, &keys, wait),
            self.social.labels_of(keys[0], wait),
        )?;
        Ok(GetUserResponse {
            following: profile.following.into(),
            followers: profile.followers.into(),
            walk_steps: visits.steps[0],
            labels,
            position: social_position.min(walks_position).0,
        })
    }

    /// Answers `CheckFollows`.
    pub async fn check_follows(
        &self,
        request: CheckFollowsRequest,
        wait: Wait,
    ) -> Result<CheckFollowsResponse> {
        check_at_most("edges", request.edges.len(), MAX_ITEMS)?;
        let edges = request.edges.iter().enumerate().map(|(i, edge)| {
            Ok(Edge {
                follower: self.key(format_args!("edges[{i}].follower"), &edge.follower)?,
                followee: self.key(format_args!("edges[{i}].followee"), &edge.followee)?,
            })
        });
        let edges = edges.collect::<Result<Vec<_>>>()?;
        let (weights, position) = if edges.is_empty() {
            // No shard has an edge to check, but the response still needs a position.
            (Vec::new(), self.social.summary(wait).await?.1)
        } else {
            self.social.weights(&edges, wait).await?
        };
        let follows = weights.iter().map(Option::is_some).collect();
        Ok(CheckFollowsResponse { follows, position: position.0 })
    }
}
