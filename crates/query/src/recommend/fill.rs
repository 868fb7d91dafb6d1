//! Fills a short list with the users who have the highest global scores.

use foldhash::HashSet;
use liverank_model::{Direction, Measure, Node, Result, UserKey};
use liverank_walks::{
    Fetcher, Filter, PersonalizedMeasure, RecommendQuery, Recommendation, WalkSettings,
};

use super::filter::StoreFilter;
use crate::fetcher::StoreFetcher;

/// The most entries of the global top that a list is filled from.
const MAX_FILL_ENTRIES: usize = 1 << 17;

/// Up to `count` further entries, with a score of 0. If `query` has candidates, they come from those.
pub(super) fn fill_from_top(
    stores: StoreFetcher,
    query: &RecommendQuery,
    settings: &WalkSettings,
    count: usize,
    filter: &mut StoreFilter,
) -> Result<Vec<Recommendation>> {
    let StoreFetcher { api, worker, wait } = stores;
    let mut measure = query.measure.stored();
    if settings.walks_of(measure.chain()) == 0 {
        measure = Measure::PageRank;
    }
    let top = if query.candidates.is_empty() {
        let most = (count + filter.expected_rejections()).min(MAX_FILL_ENTRIES);
        // Few of those whom a seed follows pass a filter, and each who does takes a long search.
        let mut wanted = if filter.screen.filter.is_empty() { most } else { most.min(2 * count) };
        loop {
            let mut top =
                worker.block_on(api.shown_top(measure, wanted, filter.screen, wait))?.scores;
            let is_last_try = wanted == most || top.len() < wanted;
            filter.keep_first(count, &mut top)?;
            if is_last_try || top.len() == count {
                break top;
            }
            wanted = most.min(8 * wanted);
        }
    } else {
        let mut top = worker.block_on(api.global_ranking(measure, &query.candidates, wait))?.0;
        filter.keep_first(count, &mut top)?;
        top
    };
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
