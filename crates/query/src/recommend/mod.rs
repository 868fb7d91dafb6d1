//! Whom should this user follow? Checks the request, estimates the personalized scores from batched
//! fetches, and picks the list.

mod fetcher;
mod picker;

use std::sync::Arc;

use liverank_model::{Measure, Reason, Result, UserKey, Wait};
use liverank_rpc::{
    Worker, convert,
    v1::{self, QueryCost, RecommendRequest, RecommendResponse},
};
use liverank_walks::{Cost, Estimate, Estimator, MAX_WALK_LENGTH, Query, WalkSettings};

use self::{fetcher::StoreFetcher, picker::Picker};
use crate::{
    Api,
    limits::{MAX_EXCLUDED, MAX_EXPLAIN, MAX_SEEDS, check_at_most, invalid_field, result_limit},
    names::unknown_user,
    scores::DEFAULT_LIMIT,
};

/// A `RecommendRequest` that keeps every rule and limit.
pub struct CheckedRequest {
    request: RecommendRequest,
    query: Query,
    limit: usize,
    explain: usize,
    excluded: Vec<UserKey>,
}

impl Api {
    /// The first half of `Recommend`. It calls no store, so it can run before admission.
    pub fn check_recommend(&self, request: RecommendRequest) -> Result<CheckedRequest> {
        Ok(CheckedRequest {
            query: self.query(&request)?,
            limit: result_limit("limit", request.limit, DEFAULT_LIMIT)?,
            explain: check_at_most("explain", request.explain as usize, MAX_EXPLAIN)?,
            excluded: self.keys("exclude", &request.exclude, MAX_EXCLUDED)?,
            request,
        })
    }

    /// Answers `Recommend`.
    pub async fn recommend(
        self: &Arc<Self>,
        checked: CheckedRequest,
        wait: Wait,
    ) -> Result<RecommendResponse> {
        let CheckedRequest { request, mut query, limit, explain, excluded } = checked;
        let ids: Vec<_> = request.seeds.iter().map(|seed| &seed.user).collect();
        let seeds: Vec<_> = query.seeds.iter().map(|seed| seed.0).collect();
        let ((profiles, social), (summary, walks)) = tokio::try_join!(
            self.checked_profiles(&ids, &seeds, wait),
            self.pagerank.summary(wait)
        )?;
        let missing = profiles.iter().position(|profile| !profile.present);
        if let Some(i) = missing.filter(|_| !request.fill_from_top) {
            return Err(unknown_user(ids[i]).at(format_args!("seeds[{i}]")));
        }
        let mut present = profiles.iter().map(|profile| profile.present);
        query.seeds.retain(|_| present.next() == Some(true));
        if query.walk_length == 0 {
            query.walk_length =
                Query::default_walk_length(query.measure, query.estimator, limit, summary.users);
        }

        let wait = Wait { min_position: social.min(walks), ..wait };
        let measure = query.measure;
        let mut estimate = self.estimate(query, summary.settings, wait).await?;
        let mut picker = Picker::new(self, &seeds, excluded, limit, wait);
        if !request.include_followed {
            picker.leave_out_followed(
                profiles.iter().map(|profile| profile.following as usize).sum(),
            );
        }
        picker.take_from(&mut estimate).await?;
        if request.fill_from_top {
            let is_stored = summary.settings.walks_of(measure.chain()) > 0;
            picker.fill_from_top(if is_stored { measure } else { Measure::PageRank }).await?;
        }
        let Cost { steps, fetches, rounds } = estimate.cost;
        metrics::counter!("liverank_recommendations_total").increment(1);
        metrics::counter!("liverank_fetches_total").increment(fetches);
        metrics::counter!("liverank_fetch_rounds_total").increment(rounds.into());
        Ok(RecommendResponse {
            recommendations: picker.finish(explain).await?,
            cost: Some(QueryCost { steps, fetches, rounds }),
            position: wait.min_position.0,
        })
    }

    /// The query as asked: with every seed, and a walk length of 0 if none is given.
    fn query(&self, request: &RecommendRequest) -> Result<Query> {
        if check_at_most("seeds", request.seeds.len(), MAX_SEEDS)? == 0 {
            return Err(invalid_field("seeds", "at least one is needed"));
        }
        let seeds = request.seeds.iter().enumerate().map(|(i, seed)| self.seed(i, seed));
        check_at_most("walk_length", request.walk_length as usize, MAX_WALK_LENGTH as usize)?;
        Ok(Query {
            seeds: seeds.collect::<Result<_>>()?,
            measure: convert::measure(request.measure)?,
            estimator: match convert::known("estimator", request.estimator)? {
                v1::Estimator::Unspecified | v1::Estimator::Pushed => Estimator::Pushed,
                v1::Estimator::Stitched => Estimator::Stitched,
            },
            walk_length: request.walk_length,
            random_seed: request.random_seed.unwrap_or_else(rand::random),
        })
    }

    fn seed(&self, i: usize, seed: &v1::Seed) -> Result<(UserKey, f64)> {
        let key = self.key(format_args!("seeds[{i}].user"), &seed.user)?;
        match seed.weight {
            0.0 => Ok((key, 1.0)),
            weight if weight > 0.0 && weight.is_finite() => Ok((key, weight)),
            weight => Err(invalid_field(
                format_args!("seeds[{i}].weight"),
                format_args!("{weight} is not a finite number of at least 0"),
            )),
        }
    }

    /// If the caller leaves, this future is dropped, and the estimator stops at its next fetch.
    async fn estimate(
        self: &Arc<Self>,
        query: Query,
        settings: WalkSettings,
        wait: Wait,
    ) -> Result<Estimate> {
        let turn = self.estimator_permits.clone().acquire_owned().await;
        let turn = turn.map_err(|error| Reason::Internal.because(error.to_string()))?;
        let api = self.clone();
        Worker::run(move |worker| {
            let _turn = turn;
            query.run(&settings, &mut StoreFetcher { api: &api, worker, wait })
        })
        .await
    }
}
