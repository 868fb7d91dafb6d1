//! Runs a query, and runs it again with more effort if few of the users near the seeds pass its filter.
//!
//! How rare a label is in the whole graph says little, since it may be common near these seeds or absent.
//! So the first run measures it.

use liverank_model::Result;
use liverank_walks::{Cost, RecommendQuery, Recommendation, WalkSettings};

use super::filter::StoreFilter;
use crate::{fetcher::StoreFetcher, limits::MAX_CANDIDATES};

/// A query runs again only with at least this many times the effort. The default effort has a cap, so
/// this also bounds the number of runs.
const MIN_GROWTH: u32 = 2;

/// What the default effort depends on, beside the query.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    /// The users of the graph.
    pub(super) users: u64,
    /// How many the seeds follow in all.
    pub(super) followed: usize,
}

/// The list, and the cost of all runs. If `query` gives no effort, it gets that of the last run.
pub(super) fn run_query(
    stores: StoreFetcher,
    query: &mut RecommendQuery,
    Extent { users, followed }: Extent,
    settings: &WalkSettings,
    filter: &mut StoreFilter,
) -> Result<(Vec<Recommendation>, Cost)> {
    let may_grow = query.walk_length == 0 && query.candidates.is_empty();
    if query.walk_length == 0 {
        query.walk_length = query.default_walk_length(users, followed);
    }
    let (mut list, mut cost) = query.run(settings, &stores, filter)?;
    while may_grow && query.candidates.is_empty() && filter.share_with_labels() < 1.0 {
        let is_short = list.len() < query.limit;
        // The list is expected to end this far down the ranking.
        let depth = (query.limit as f64 / filter.share_with_labels()) as usize;
        let needed =
            RecommendQuery { limit: depth, ..query.clone() }.default_walk_length(users, followed);
        let is_worth_a_run = needed >= MIN_GROWTH * query.walk_length;
        if !is_worth_a_run && !is_short {
            break;
        }
        // If few users pass at all, each is pulled as a candidate, however far from the seeds.
        let StoreFetcher { api, worker, wait } = stores;
        match worker.block_on(api.social.all_passing(
            &filter.screen.filter,
            MAX_CANDIDATES,
            wait,
        ))? {
            Some(passing) if passing.is_empty() => break,
            Some(passing) => {
                query.candidates = passing;
                query.walk_length = query.default_walk_length(users, followed);
            }
            None if is_worth_a_run => (query.walk_length, filter.is_selective) = (needed, true),
            None => break,
        }
        let (better, more) = query.run(settings, &stores, filter)?;
        (list, cost) = (better, cost + more);
    }
    Ok((list, cost))
}
