//! Validates a `Recommend` request, and turns it into a query.

use liverank_model::{LabelFilter, Result, UserKey};
use liverank_rpc::{
    convert,
    v1::{self, RecommendRequest},
};
use liverank_walks::{
    BlendWeights, Estimator, MAX_WALK_LENGTH, PersonalizedMeasure, RecommendQuery,
};

use crate::{
    Api,
    limits::{
        MAX_CANDIDATES, MAX_EXCLUDED, MAX_EXPLAIN, MAX_SEEDS, check_at_most, invalid_field,
        result_limit,
    },
    scores::DEFAULT_LIMIT,
};

/// A `RecommendRequest` that has passed validation.
pub struct CheckedRequest {
    pub(super) request: RecommendRequest,
    /// It still includes unknown seeds, and its walk length is 0 if the request gives none.
    pub(super) query: RecommendQuery,
    pub(super) excluded: Vec<UserKey>,
    pub(super) labels: LabelFilter,
}

impl Api {
    /// Validates a `Recommend` request. It calls no store, so it can run before admission.
    pub fn check_recommend(&self, request: RecommendRequest) -> Result<CheckedRequest> {
        if check_at_most("seeds", request.seeds.len(), MAX_SEEDS)? == 0 {
            return Err(invalid_field("seeds", "at least one is needed"));
        }
        check_at_most("walk_length", request.walk_length as usize, MAX_WALK_LENGTH as usize)?;
        check_at_most("explain", request.explain as usize, MAX_EXPLAIN)?;
        let seeds = request.seeds.iter().enumerate().map(|(i, seed)| self.parse_seed(i, seed));
        let query = RecommendQuery {
            seeds: seeds.collect::<Result<_>>()?,
            measure: self.parse_measure(&request)?,
            estimator: match convert::decode_enum("estimator", request.estimator)? {
                v1::Estimator::Unspecified | v1::Estimator::Pushed => Estimator::Pushed,
                v1::Estimator::Stitched => Estimator::Stitched,
            },
            walk_length: request.walk_length,
            random_seed: request.random_seed.unwrap_or_else(rand::random),
            limit: result_limit("limit", request.limit, DEFAULT_LIMIT)?,
            candidates: self.keys("candidates", &request.candidates, MAX_CANDIDATES)?,
        };
        let excluded = self.keys("exclude", &request.exclude, MAX_EXCLUDED)?;
        let labels = self.label_filter(request.filter.as_ref())?;
        Ok(CheckedRequest { request, query, excluded, labels })
    }

    fn parse_measure(&self, request: &RecommendRequest) -> Result<PersonalizedMeasure> {
        let weights = match request.blend {
            Some(v1::Blend { three_step, pagerank, follows_seed, followers, following }) => {
                BlendWeights::new([three_step, pagerank, follows_seed, followers, following])
                    .map_err(|error| error.in_field("blend"))?
            }
            None => self.settings.blend,
        };
        Ok(match convert::decode_enum("measure", request.measure)? {
            v1::Measure::Blend => PersonalizedMeasure::Blend(weights),
            v1::Measure::ThreeStep => PersonalizedMeasure::ThreeStep,
            _ => PersonalizedMeasure::Walks(convert::measure(request.measure)?),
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
}
