//! Recommends whom to follow: validates the request, estimates the personalized scores from batched
//! fetches, and picks the results.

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

/// A `RecommendRequest` that has passed validation.
pub struct CheckedRequest {
    request: RecommendRequest,
    query: Query,
    limit: usize,
    explain: usize,
    excluded: Vec<UserKey>,
}

impl Api {
    /// Validates a `Recommend` request. It calls no store, so it can run before admission.
    pub fn check_recommend(&self, request: RecommendRequest) -> Result<CheckedRequest> {
        Ok(CheckedRequest {
            query: self.parse_query(&request)?,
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
        let ((profiles, social_position), (summary, walks_position)) = tokio::try_join!(
            self.checked_profiles(&ids, &seeds, wait),
            self.pagerank.summary(wait)
        )?;
        if !request.fill_from_top
            && let Some(i) = profiles.iter().position(|profile| !profile.present)
        {
            return Err(unknown_user(ids[i]).at(format_args!("seeds[{i}]")));
        }
        // With `fill_from_top`, unknown seeds are dropped.
        let seeds_with_profiles = query.seeds.into_iter().zip(&profiles);
        query.seeds = seeds_with_profiles
            .filter(|(_, profile)| profile.present)
            .map(|(seed, _)| seed)
            .collect();
        if query.walk_length == 0 {
            query.walk_length =
                Query::default_walk_length(query.measure, query.estimator, limit, summary.users);
        }

        let wait = Wait { min_position: social_position.min(walks_position), ..wait };
        let measure = query.measure;
        let mut estimate = self.estimate(query, summary.settings, wait).await?;
        let mut picker = Picker::new(self, &seeds, excluded, limit, wait);
        if !request.include_followed {
            picker
                .exclude_followed(profiles.iter().map(|profile| profile.following as usize).sum());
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

    /// The query as requested. It still includes unknown seeds, and its walk length is 0 if the
    /// request gives none.
    fn parse_query(&self, request: &RecommendRequest) -> Result<Query> {
        if check_at_most("seeds", request.seeds.len(), MAX_SEEDS)? == 0 {
            return Err(invalid_field("seeds", "at least one is needed"));
        }
        let seeds = request.seeds.iter().enumerate().map(|(i, seed)| self.parse_seed(i, seed));
        check_at_most("walk_length", request.walk_length as usize, MAX_WALK_LENGTH as usize)?;
        Ok(Query {
            seeds: seeds.collect::<Result<_>>()?,
            measure: convert::measure(request.measure)?,
            estimator: match convert::decode_enum("estimator", request.estimator)? {
                v1::Estimator::Unspecified | v1::Estimator::Pushed => Estimator::Pushed,
                v1::Estimator::Stitched => Estimator::Stitched,
            },
            walk_length: request.walk_length,
            random_seed: request.random_seed.unwrap_or_else(rand::random),
        })
    }

    fn parse_seed(&self, i: usize, seed: &v1::Seed) -> Result<(UserKey, f64)> {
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

    /// Runs the estimator on a blocking thread. If the caller disconnects, this future is dropped,
    /// and the estimator stops at its next fetch.
    async fn estimate(
        self: &Arc<Self>,
        query: Query,
        settings: WalkSettings,
        wait: Wait,
    ) -> Result<Estimate> {
        let permit = self.estimator_permits.clone().acquire_owned().await;
        let permit = permit.map_err(|error| Reason::Internal.because(error.to_string()))?;
        let api = self.clone();
        Worker::run(move |worker| {
let _permit = permit;
            query.run(&settings, &StoreFetcher { api: &api, worker, wait })
        })
        .await
    }
}
