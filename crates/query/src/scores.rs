//! Global scores: a user's share of all visits of the stored walks.

use std::sync::Arc;

use liverank_model::{Measure, Result, UserKey, Wait};
use liverank_pagerank_store::Visits;
use liverank_rpc::{
    convert,
    v1::{GetScoresRequest, GetScoresResponse, ListTopRequest, ListTopResponse, Score},
};
use liverank_social_store::Screen;
use liverank_walks::refine_global;

use crate::{
    Api,
    fetcher::StoreFetcher,
    limits::{MAX_ITEMS, invalid_field, result_limit},
    screening::{MAX_TOP_SEARCHED, ShownTop},
};

pub(crate) const DEFAULT_LIMIT: usize = 10;
/// A refined top is chosen from half as many users again as it lists, and from this many more.
const EXTRA_TO_REFINE: usize = 20;

impl Api {
    /// Answers `GetScores`.
    pub async fn get_scores(
        self: &Arc<Self>,
        request: GetScoresRequest,
        wait: Wait,
    ) -> Result<GetScoresResponse> {
        let keys = self.keys("users", &request.users, MAX_ITEMS)?;
        let measure = convert::measure(request.measure)?;
        let (visits, position) = self.pagerank.visits(measure, &keys, wait).await?;
        let wait = Wait { min_position: position, ..wait };
        let (profiles, _) = self.checked_profiles(&request.users, &keys, wait).await?;
        let scores = if request.refine {
            self.refined_scores(measure, &keys, &visits, wait).await?
        } else {
            visits.visits.iter().map(|&count| count as f64 / visits.total as f64).collect()
        };
        let mut response = GetScoresResponse { position: position.0, ..Default::default() };
        for (i, user) in request.users.into_iter().enumerate() {
            // Every user is visited by their own walks. A count of zero therefore means that the
            // user was added after `position`.
            if profiles[i].present && visits.visits[i] > 0 {
                response.scores.push(Score { user, score: scores[i] });
            } else {
                response.unknown_users.push(user);
            }
        }
        Ok(response)
    }

    /// Answers `ListTop`.
    pub async fn list_top(
        self: &Arc<Self>,
        request: ListTopRequest,
        wait: Wait,
    ) -> Result<ListTopResponse> {
        let limit = result_limit("limit", request.limit, DEFAULT_LIMIT)?;
        let measure = convert::measure(request.measure)?;
        let count = if request.refine { limit + limit / 2 + EXTRA_TO_REFINE } else { limit };
        let screen =
            Screen { filter: self.label_filter(request.filter.as_ref())?, seeds: Vec::new() };
        let ShownTop { scores: mut top, position, is_complete } =
            self.shown_top(measure, count, &screen, wait).await?;
        if !is_complete && top.len() < limit {
            return Err(invalid_field(
                "filter",
                format_args!(
                    "too few of the top {MAX_TOP_SEARCHED} users pass it; name a rare label in all_of or any_of"
                ),
            ));
        }
        let wait = Wait { min_position: position, ..wait };
        if request.refine {
            let keys: Vec<_> = top.iter().map(|&(key, _)| key).collect();
            let (visits, _) = self.pagerank.visits(measure, &keys, wait).await?;
            let scores = self.refined_scores(measure, &keys, &visits, wait).await?;
            top = keys.into_iter().zip(scores).collect();
            top.sort_unstable_by(|(key_a, a), (key_b, b)| b.total_cmp(a).then(key_a.cmp(key_b)));
            top.truncate(limit);
        }
        let (keys, scores): (Vec<_>, Vec<_>) = top.into_iter().unzip();
        let ids = self.social.ids(&keys, wait).await?;
        let scores =
            ids.into_iter().zip(scores).filter_map(|(id, score)| Some(Score { user: id?, score }));
        Ok(ListTopResponse { scores: scores.collect(), position: position.0 })
    }

    /// The scores of `users`, pulled from their followers' visits.
    async fn refined_scores(
        self: &Arc<Self>,
        measure: Measure,
        users: &[UserKey],
        visits: &Visits,
        wait: Wait,
    ) -> Result<Vec<f64>> {
        let users: Vec<_> = users.iter().copied().zip(visits.visits.iter().copied()).collect();
        let settings = visits.settings;
        let refine = move |stores: StoreFetcher| refine_global(measure, &settings, &users, &stores);
        let refined = self.run_estimator(wait, refine).await?;
        Ok(refined.into_iter().map(|count| count / visits.total.max(1) as f64).collect())
    }
}
