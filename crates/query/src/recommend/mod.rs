//! Recommends whom to follow: looks the seeds up, runs the query on batched fetches, fills a short
//! list, and explains it.

mod effort;
mod explain;
mod fill;
mod filter;
mod request;

use std::sync::Arc;

use liverank_model::{Result, UserKey, Wait};
use liverank_rpc::v1::{QueryCost, RecommendResponse, Recommendation};
use liverank_social_store::Screen;
use liverank_walks::{Cost, WalkSettings};

pub use self::request::CheckedRequest;
use self::{
    effort::{Extent, run_query},
    explain::{explain, shorten_to_fit},
    fill::fill_from_top,
    filter::StoreFilter,
};
use crate::{Api, fetcher::StoreFetcher, names::unknown_user};

impl Api {
    /// Answers `Recommend`.
    pub async fn recommend(
        self: &Arc<Self>,
        mut checked: CheckedRequest,
        wait: Wait,
    ) -> Result<RecommendResponse> {
        let CheckedRequest { request, query, .. } = &mut checked;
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
        let restricting =
            seeds.iter().zip(&profiles).filter(|(_, profile)| profile.has_restrictions);
        let mut restricting: Vec<_> = restricting.map(|(&seed, _)| seed).collect();
        restricting.sort_unstable();
        // With `fill_from_top`, unknown seeds are dropped. Their hides and blocks still hold.
        let known = query.seeds.iter().zip(&profiles).filter(|(_, profile)| profile.present);
        query.seeds = known.map(|(&seed, _)| seed).collect();
        let followed = profiles.iter().map(|profile| profile.following as usize).sum();
        let extent = Extent { users: summary.users, followed };

        let wait = Wait { min_position: social_position.min(walks_position), ..wait };
        let answer = move |stores: StoreFetcher| {
            make_list(stores, checked, restricting, &summary.settings, extent)
        };
        let (recommendations, Cost { steps, fetches, rounds }) =
            self.run_estimator(wait, answer).await?;
        metrics::counter!("liverank_recommendations_total").increment(1);
        metrics::counter!("liverank_fetches_total").increment(fetches);
        metrics::counter!("liverank_fetch_rounds_total").increment(rounds.into());
        let cost = Some(QueryCost { steps, fetches, rounds });
        let mut response =
            RecommendResponse { recommendations, cost, position: wait.min_position.0 };
        shorten_to_fit(&mut response);
        Ok(response)
    }
}

/// `restricting` are those of the seeds whose hides and blocks must be looked up.
fn make_list(
    stores: StoreFetcher,
    CheckedRequest { request, mut query, excluded, labels }: CheckedRequest,
    restricting: Vec<UserKey>,
    settings: &WalkSettings,
    extent: Extent,
) -> Result<(Vec<Recommendation>, Cost)> {
    let seeds: Vec<_> = query.seeds.iter().map(|&(seed, _)| seed).collect();
    let screen = Screen { filter: labels, seeds: restricting };
    let mut filter = StoreFilter::new(stores, excluded, &screen);
    if !request.include_followed {
        filter.exclude_followed(&seeds, extent.followed);
    }
    let (mut list, cost) = run_query(stores, &mut query, extent, settings, &mut filter)?;
    let ranked = list.len();
    if request.fill_from_top && ranked < query.limit {
        filter.exclude(list.iter().map(|entry| entry.user));
        list.extend(fill_from_top(stores, &query, settings, query.limit - ranked, &mut filter)?);
    }

    let users: Vec<_> = list.iter().map(|entry| entry.user).collect();
    let connectors = stores.worker.block_on(explain(
        stores.api,
        &seeds,
        &users,
        // The request's own filter says whom to recommend, and not whom to name.
        &Screen { filter: stores.api.label_filter(None)?, seeds: screen.seeds.clone() },
        request.explain,
        stores.wait,
    ))?;
    let message = |(place, (entry, followed_by)): (usize, (liverank_walks::Recommendation, _))| {
        Recommendation {
            user: filter.id_of(entry.user),
            score: entry.score,
            followed_by,
            from_top: place >= ranked,
            follows_seed: entry.follows_seed,
        }
    };
    Ok((list.into_iter().zip(connectors).enumerate().map(message).collect(), cost))
}
