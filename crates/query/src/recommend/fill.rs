//! Fills a short list with the users who have the highest global scores.

use std::cmp::Reverse;

use foldhash::HashSet;
use liverank_model::{Direction, Measure, Node, Result, UserKey};
use liverank_walks::{
    Fetcher, Filter, PersonalizedMeasure, RecommendQuery, Recommendation, WalkSettings,
};

use crate::fetcher::StoreFetcher;

/// Up to `count` further entries, with a score of 0. If `query` has candidates, they come from those.
pub(super) fn fill_from_top(
    stores: StoreFetcher,
    query: &RecommendQuery,
    settings: &WalkSettings,
    count: usize,
    filter: &mut dyn Filter,
) -> Result<Vec<Recommendation>> {
    let StoreFetcher { api, worker, wait } = stores;
    let mut measure = query.measure.stored();
    if settings.walks_of(measure.chain()) == 0 {
        measure = Measure::PageRank;
    }
    let mut top = if query.candidates.is_empty() {
        worker.block_on(api.pagerank.top(measure, filter.batch_size(count), wait))?.0
    } else {
        let (visits, _) = worker.block_on(api.pagerank.visits(measure, &query.candidates, wait))?;
        let mut top: Vec<_> = query.candidates.iter().copied().zip(visits.visits).collect();
        top.sort_unstable_by_key(|&(user, visits)| (Reverse(visits), user));
        top.dedup_by_key(|&mut (user, _)| user);
        top.into_iter().map(|(user, visits)| (user, visits as f64)).collect()
    };
    filter.keep_first(count, &mut top)?;
    let users: Vec<_> = top.into_iter().map(|(user, _)| user).collect();
    let followers = followers_of_seeds(stores, query, &users)?;
    let entry = |user| Recommendation { user, score: 0.0, follows_seed: followers.contains(&user) };
    Ok(users.into_iter().map(entry).collect())
}

/// Those of `users` who follow a seed, if the measure reports that.
fn followers_of_seeds(
    stores: StoreFetcher,
    query: &RecommendQuery,
    users: &[UserKey],
) -> Result<HashSet<UserKey>> {
    if !matches!(query.measure, PersonalizedMeasure::Blend(_)) {
        return Ok(HashSet::default());
    }
    let lists: Vec<_> = query
        .seeds
        .iter()
        .map(|&(user, _)| Node { user, direction: Direction::Followers })
        .collect();
    let mut users = users.to_vec();
    users.sort_unstable();
    stores.on_any(&lists, &users)
}
