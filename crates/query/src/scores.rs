//! Global scores: a user's share of all visits of the stored walks.

use liverank_model::{Result, Wait};
use liverank_rpc::{
    convert,
    v1::{GetScoresRequest, GetScoresResponse, ListTopRequest, ListTopResponse, Score},
};

use crate::{
    Api,
    limits::{MAX_ITEMS, result_limit},
};

pub(crate) const DEFAULT_LIMIT: usize = 10;

impl Api {
    /// Answers `GetScores`.
    pub async fn get_scores(
        &self,
        request: GetScoresRequest,
        wait: Wait,
    ) -> Result<GetScoresResponse> {
        let keys = self.keys("users", &request.users, MAX_ITEMS)?;
        let measure = convert::measure(request.measure)?;
        let (visits, position) = self.pagerank.visits(measure, &keys, wait).await?;
        let wait = Wait { min_position: position, ..wait };
        let (profiles, _) = self.checked_profiles(&request.users, &keys, wait).await?;
        let mut response = GetScoresResponse { position: position.0, ..Default::default() };
        for ((user, profile), count) in request.users.into_iter().zip(profiles).zip(visits.visits) {
            // Every user is visited by their own walks. A count of zero therefore means that the
            // user was added after `position`.
            if profile.present && count > 0 {
                response.scores.push(Score { user, score: count as f64 / visits.total as f64 });
            } else {
                response.unknown_users.push(user);
            }
        }
        Ok(response)
    }

    /// Answers `ListTop`.
    pub async fn list_top(&self, request: ListTopRequest, wait: Wait) -> Result<ListTopResponse> {
        let limit = result_limit("limit", request.limit, DEFAULT_LIMIT)?;
        let (top, position) =
            self.pagerank.top(convert::measure(request.measure)?, limit, wait).await?;
        let (keys, scores): (Vec<_>, Vec<_>) = top.into_iter().unzip();
        let ids = self.ids(&keys, Wait { min_position: position, ..wait }).await?;
        let scores =
            ids.into_iter().zip(scores).filter_map(|(id, score)| Some(Score { user: id?, score }));
        Ok(ListTopResponse { scores: scores.collect(), position: position.0 })
    }
}
