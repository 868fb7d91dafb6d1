//! Serves an estimator's fetches from the stores. A round is one call to each shard of each store,
//! all in parallel.

use std::sync::Arc;

use liverank_model::{ListRequest, Measure, Member, Node, Reason, Result, Strength, UserKey, Wait};
use liverank_rpc::Worker;
use liverank_walks::{Fetched, Fetcher, GlobalFetcher, Round};

use crate::Api;

#[derive(Clone, Copy)]
pub(crate) struct StoreFetcher<'a> {
    pub(crate) api: &'a Api,
    pub(crate) worker: &'a Worker,
    pub(crate) wait: Wait,
}

impl Api {
    /// Runs an estimator on a blocking thread. If the caller disconnects, this future is dropped,
    /// and the estimator stops at its next fetch.
    pub(crate) async fn run_estimator<T: Send + 'static>(
        self: &Arc<Self>,
        wait: Wait,
        estimate: impl FnOnce(StoreFetcher) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let permit = self.estimator_permits.clone().acquire_owned().await;
        let permit = permit.map_err(|error| Reason::Internal.because(error.to_string()))?;
        let api = self.clone();
        Worker::run(move |worker| {
            let _permit = permit;
            estimate(StoreFetcher { api: &api, worker, wait })
        })
        .await
    }
}

impl Fetcher for StoreFetcher<'_> {
    fn fetch(&self, round: Round) -> Result<Fetched> {
        let lists = self.api.social.fetch_lists(&round.lists, round.seed, self.wait);
        let segments = self.api.pagerank.fetch_segments(round.chain, &round.segments, self.wait);
        let (lists, segments) = self.worker.block_on(futures::future::try_join(lists, segments))?;
        Ok(Fetched { lists, segments })
    }

    fn intersect(&self, lists: &[Node], users: &[UserKey]) -> Result<Vec<Vec<Member>>> {
        self.worker.block_on(self.api.social.intersect(lists, users, u32::MAX, self.wait))
    }
}

impl GlobalFetcher for StoreFetcher<'_> {
    fn visits_and_totals(
        &self,
        measure: Measure,
        users: &[UserKey],
    ) -> Result<Vec<(u64, Strength)>> {
        let degree = |&user| ListRequest::degree_of(Node { user, direction: measure.direction() });
        let requests: Vec<_> = users.iter().map(degree).collect();
        let lists = self.api.social.fetch_lists(&requests, 0, self.wait);
        let visits = self.api.pagerank.visits(measure, users, self.wait);
        let (lists, (visits, _)) =
            self.worker.block_on(futures::future::try_join(lists, visits))?;
        Ok(visits.visits.into_iter().zip(lists.iter().map(|list| list.total)).collect())
    }
}
