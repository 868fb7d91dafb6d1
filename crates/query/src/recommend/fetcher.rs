//! Serves an estimator's fetches from the stores. A round is one call to each shard of each store,
//! all in parallel.

use liverank_model::{Node, Result, UserKey, Wait};
use liverank_rpc::Worker;
use liverank_walks::{Fetched, Fetcher, Round};

use crate::Api;

pub(super) struct StoreFetcher<'a> {
    pub(super) api: &'a Api,
    pub(super) worker: &'a Worker,
    pub(super) wait: Wait,
}

impl Fetcher for StoreFetcher<'_> {
    fn fetch(&self, round: Round) -> Result<Fetched> {
        let lists = self.api.social.fetch_lists(&round.lists, round.seed, self.wait);
        let segments = self.api.pagerank.fetch_segments(round.chain, &round.segments, self.wait);
        let (lists, segments) = self.worker.block_on(futures::future::try_join(lists, segments))?;
        Ok(Fetched { lists, segments })
    }

    fn intersect(&self, lists: &[Node], users: &[UserKey]) -> Result<Vec<Vec<UserKey>>> {
        self.worker.block_on(self.api.social.intersect(lists, users, u32::MAX, self.wait))
    }
}
