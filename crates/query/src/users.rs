//! Lookups of users and edges.

use liverank_model::{Edge, Measure, Result, Wait};
use liverank_rpc::v1::{
    CheckFollowsRequest, CheckFollowsResponse, GetUserRequest, GetUserResponse,
};

use crate::{
    Api,
    limits::{MAX_ITEMS, at_most},
};

impl Api {
    /// Answers `GetUser`.
    pub async fn get_user(&self, request: GetUserRequest, wait: Wait) -> Result<GetUserResponse> {
        let keys = [self.key("user", &request.user)?];
        let ((profile, social), (visits, walks)) = tokio::try_join!(
            self.require(&request.user, keys[0], wait),
            self.pagerank.visits(Measure::PageRank, &keys, wait),
        )?;
        Ok(GetUserResponse {
            following: profile.following.into(),
            followers: profile.followers.into(),
            walk_steps: visits.steps[0],
            position: social.min(walks).0,
        })
    }

    /// Answers `CheckFollows`.
    pub async fn check_follows(
        &self,
        request: CheckFollowsRequest,
        wait: Wait,
    ) -> Result<CheckFollowsResponse> {
        at_most("edges", request.edges.len(), MAX_ITEMS)?;
        let edges = request.edges.iter().enumerate().map(|(i, edge)| {
            Ok(Edge {
                follower: self.key(format_args!("edges[{i}].follower"), &edge.follower)?,
                followee: self.key(format_args!("edges[{i}].followee"), &edge.followee)?,
            })
        });
        let edges = edges.collect::<Result<Vec<_>>>()?;
        let (follows, position) = match edges.is_empty() {
            true => (Vec::new(), self.social.counts(wait).await?.1),
            false => self.social.check_edges(&edges, wait).await?,
        };
        Ok(CheckFollowsResponse { follows, position: position.0 })
    }
}
