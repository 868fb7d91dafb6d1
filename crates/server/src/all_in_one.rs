//! The three services in one process, where they call each other without gRPC.
//!
//! It starts in stages: [`AllInOne::recover`], any number of [`AllInOne::load`]s, and then
//! [`AllInOne::grow_walks`]. The walks grow last, since growing them once on the whole graph is
//! cheaper than repairing them edge by edge.

use std::{
    convert::Infallible,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Error, Result, anyhow};
use futures::{Stream, StreamExt, TryFutureExt};
use liverank_log::Log;
use liverank_model::{Position, ShardId, Wait};
use liverank_pagerank_store::{Feed, LocalPagerankShard, PagerankStore};
use liverank_query::{Api, ApiSettings};
use liverank_rpc::v1::Event;
use liverank_social_store::{LocalSocialShard, LogApplier, SnapshotSettings, SocialStore};
use liverank_walks::WalkSettings;
use tokio::{sync::mpsc, task::JoinSet};

use crate::{admission::Quotas, telemetry::export_store_gauges};

/// A deadline a year away. Start-up has no time-out, since its duration depends on the graph.
fn no_deadline() -> Instant {
    Instant::now() + Duration::from_secs(365 * 24 * 3600)
}

/// A Social Store that follows the log, and a PageRank Store whose walks have yet to grow.
pub struct AllInOne {
    log: Arc<dyn Log>,
    social: Arc<SocialStore>,
    feed: Feed,
    settings: ApiSettings,
    data_folder: Option<PathBuf>,
    tasks: StoreTasks,
}

/// The loops that keep the stores current. They stop when this is dropped.
#[derive(Default)]
pub struct StoreTasks(JoinSet<Result<Infallible>>);

impl AllInOne {
    /// Starts to load the snapshot and apply the log. Without `snapshots`, nothing is saved.
    pub fn recover(
        log: Arc<dyn Log>,
        snapshots: Option<SnapshotSettings>,
        walks: WalkSettings,
        seed: u64,
        settings: ApiSettings,
    ) -> Self {
        let half_life = log.data_set().half_life;
        let social_shard = Arc::new(LocalSocialShard::new(ShardId::ONLY, half_life));
        let social =
            Arc::new(SocialStore::new(vec![social_shard.clone()], Some(log.data_set().id)));
        let feed = Feed::new(ShardId::ONLY, walks, half_life, seed, social.clone());
        let data_folder = snapshots.as_ref().map(|snapshots| snapshots.folder.path().to_owned());
        let mut tasks = StoreTasks::default();
        tasks
            .0
            .spawn(LogApplier::new(social_shard.clone(), log.clone(), snapshots).run().err_into());
        tasks.0.spawn(export_gauges(log.clone(), social_shard, feed.shard()));
        Self { log, social, feed, settings, data_folder, tasks }
    }

    /// The number of edges, once the Social Store has applied the whole log.
    pub async fn edge_count(&mut self) -> Result<u64> {
        let wait = Wait { min_position: self.log.end().await?, deadline: no_deadline() };
        Ok(self.tasks.run_unless_failed(self.social.summary(wait).err_into()).await?.0.edges)
    }

    /// Stores `batches` without throttling, and calls `on_stored` with the position of each.
    pub async fn load(
        &mut self,
        batches: impl Stream<Item = Vec<Event>>,
        mut on_stored: impl FnMut(u64),
    ) -> Result<()> {
        let api = self.api(ApiSettings { throttle_writers: false, ..self.settings.clone() });
        let (sender, mut positions) = mpsc::channel(1);
        let write =
            async move { api.write_all(batches.map(Ok), &sender, &Quotas::stream_bytes()).await };
        let report = async {
            while let Some(position) = positions.recv().await {
                on_stored(position?.0);
            }
            Ok(())
        };
        let load = async {
            let (written, reported) = tokio::join!(write, report);
            Ok(written.and(reported)?)
        };
        self.tasks.run_unless_failed(load).await
    }

    /// Grows the walks. The API then reflects the whole log, and stays current while the tasks run.
    pub async fn grow_walks(mut self) -> Result<(Arc<Api>, StoreTasks)> {
        // This waits until the Social Store has applied the whole log.
        self.edge_count().await?;
        let (api, pagerank_shard, log_end) =
            (Arc::new(self.api(self.settings.clone())), self.feed.shard(), self.log.end().await?);
        self.tasks.0.spawn(self.feed.run(log_end).err_into());
        self.tasks
            .run_unless_failed(
                pagerank_shard.progress().wait_for(log_end, no_deadline()).err_into(),
            )
            .await?;
        let monitored = api.clone();
        self.tasks.0.spawn(async move { Ok(monitored.monitor().await) });
        Ok((api, self.tasks))
    }

    fn api(&self, settings: ApiSettings) -> Api {
        let pagerank = PagerankStore::new(vec![self.feed.shard()], self.log.data_set().id);
        Api::new(self.log.clone(), self.social.clone(), pagerank, settings)
            .with_spool_folder(self.data_folder.clone())
    }
}

impl StoreTasks {
    /// Waits until a task fails, which is the only way for one to end.
    pub async fn failure(&mut self) -> Error {
        match self.0.join_next().await {
            Some(Ok(Err(error))) => error,
            Some(Err(panic)) => panic.into(),
            None => anyhow!("the stores have stopped"),
        }
    }

    /// Awaits `work`, but returns early with the error of a task that fails.
    async fn run_unless_failed<T>(&mut self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            done = work => done,
            error = self.failure() => Err(error),
        }
    }
}

async fn export_gauges(
    log: Arc<dyn Log>,
    social_shard: Arc<LocalSocialShard>,
    pagerank_shard: Arc<LocalPagerankShard>,
) -> Result<Infallible> {
    let log_end = async || -> Option<Position> { log.end().await.ok() };
    tokio::select! {
        ended = export_store_gauges("social-store", social_shard.progress(), &log_end) => ended,
        ended = export_store_gauges("pagerank-store", pagerank_shard.progress(), &log_end) => ended,
    }
}
