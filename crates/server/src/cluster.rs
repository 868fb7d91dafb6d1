//! Runs each of the three services in its own process. They may start in any order, and wait for
//! each other.

use std::{
    convert::Infallible,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use anyhow::Result;
use futures::TryFutureExt;
use liverank_log::{Archive, Folder, JetStreamLog, Log, NatsSettings};
use liverank_model::{Error, Format, HalfLife, Position, Reason, ShardId};
use liverank_pagerank_store::{Feed, PagerankShardService, PagerankStore};
use liverank_query::{Api, ApiSettings};
use liverank_rpc::{
    Worker,
    internal::{
        pagerank_store_service_server as pagerank_server,
        social_store_service_server as social_server,
    },
    store::{Replicas, ShardServer},
    timeouts::{FINAL_SNAPSHOT_TIMEOUT, HEALTH_CHECK_TIMEOUT},
};
use liverank_social_store::{
    LocalSocialShard, LogApplier, SnapshotSettings, SocialShardService, SocialStore,
};
use liverank_walks::WalkSettings;
use tonic::service::Routes;

use crate::{GrpcService, Listener, Readiness, Services, telemetry::export_store_gauges};

/// Larger than any fetch that a query of the maximum walk length makes.
const MAX_INTERNAL_REQUEST_BYTES: usize = 64 << 20;

/// Serves one replica of one shard of the Social Store.
pub async fn serve_social_store(
    listener: Listener,
    shard: ShardId,
    nats: NatsSettings,
    half_life: HalfLife,
    snapshots: SnapshotSettings,
) -> Result<()> {
    let shard = Arc::new(LocalSocialShard::new(shard, half_life));
    let watched = shard.clone();
    let is_ready = move || watched.progress().get().is_some();
    let service = SocialShardService(ShardServer {
        shard: shard.clone(),
        is_ready: Box::new(is_ready.clone()),
    });
    let service = social_server::SocialStoreServiceServer::new(service);
    let routes = Routes::new(service.max_decoding_message_size(MAX_INTERNAL_REQUEST_BYTES));
    let folder = snapshots.folder.clone();
    let services = Services::store(routes, &[social_server::SERVICE_NAME], Arc::new(is_ready));
    let outcome = listener.serve(services, follow_log(&shard, nats, half_life, snapshots)).await;
    // After a bug, the state cannot be trusted.
    let cause = outcome.as_ref().err().and_then(|error| error.downcast_ref::<Error>());
    if cause.is_none_or(|cause| cause.reason() != Reason::Internal) {
        save_last_snapshot(shard, folder).await;
    }
    outcome
}

/// Loads the shard's snapshot, waits for NATS, and then keeps the shard current.
async fn follow_log(
    shard: &Arc<LocalSocialShard>,
    nats: NatsSettings,
    half_life: HalfLife,
    snapshots: SnapshotSettings,
) -> Result<Infallible> {
    let connected_log = OnceLock::new();
    let apply = async {
        let (loaded, folder, cut_off) = (shard.clone(), snapshots.folder.clone(), shard.clone());
        Worker::run(move |_| loaded.load_snapshot(&folder)).await?;
        let (log, archive) =
            connect_to_nats(nats, half_life, move || cut_off.serve_without_log()).await?;
        connected_log.get_or_init(|| log.clone());
        let snapshots = SnapshotSettings { archive: Some(archive), ..snapshots };
        Ok(LogApplier::new(shard.clone(), log, Some(snapshots)).run().await?)
    };
    let log_end = || async { connected_log.get()?.end().await.ok() };
    tokio::select! {
        ended = apply => ended,
        ended = export_store_gauges("social-store", shard.progress(), log_end) => ended,
    }
}

/// With this the folder holds every write, for a restart without NATS or for a backup. If the log
/// has lost entries, it is their only copy.
async fn save_last_snapshot(shard: Arc<LocalSocialShard>, folder: Arc<Folder>) {
    let saving = Worker::run(move |_| shard.save_snapshot(&folder));
    match tokio::time::timeout(FINAL_SNAPSHOT_TIMEOUT, saving).await {
        Ok(Ok(())) => {}
        Ok(Err(error)) => tracing::warn!("the last snapshot failed: {error}"),
        Err(_) => tracing::warn!("there is no time for a last snapshot; the earlier one stays"),
    }
}

/// Serves one replica of one shard of the PageRank Store.
pub async fn serve_pagerank_store(
    listener: Listener,
    shard: ShardId,
    social: Vec<Replicas>,
    walks: WalkSettings,
    half_life: HalfLife,
    seed: u64,
) -> Result<()> {
    let feed = Feed::new(shard, walks, half_life, seed, social_store(social, None));
    let (shard, served, watched) = (feed.shard(), feed.shard(), feed.shard());
    // Without its feed it is not healthy, but still answers callers who find no better replica.
    let is_ready = move || watched.progress().get().is_some() && !watched.has_lost_feed();
    let service = PagerankShardService(ShardServer {
        shard: shard.clone(),
        is_ready: Box::new(move || served.progress().get().is_some()),
    });
    let service = pagerank_server::PagerankStoreServiceServer::new(service);
    let routes = Routes::new(service.max_decoding_message_size(MAX_INTERNAL_REQUEST_BYTES));
    let social_position = || async { shard.feed_position() };
    let background = async {
        tokio::select! {
            ended = feed.run(Position(0)).err_into() => ended,
            ended = export_store_gauges("pagerank-store", shard.progress(), social_position) => ended,
        }
    };
    listener
        .serve(
            Services::store(routes, &[pagerank_server::SERVICE_NAME], Arc::new(is_ready)),
            background,
        )
        .await
}

/// Serves the public API. It is ready once every shard has caught up with the log.
pub async fn serve_query(
    listener: Listener,
    nats: NatsSettings,
    half_life: HalfLife,
    social: Vec<Replicas>,
    pagerank: Vec<Replicas>,
    settings: ApiSettings,
    max_queries: usize,
) -> Result<()> {
    let service = GrpcService::new(max_queries, listener.stopping());
    let readiness = Arc::new(QueryReadiness { service: service.clone(), is_ready: false.into() });
    let background = async {
        let (log, _) = connect_to_nats(nats, half_life, || ()).await?;
        let api = Arc::new(api_over(log, social, pagerank, settings));
        // Open before the stores are checked: writes need only the log, so they work while a store
        // is down.
        service.open(api.clone());
        let monitored = api.clone();
        let check_stores = async {
            Worker::run(move |worker| worker.retry(|| api.check_stores())).await?;
            readiness.is_ready.store(true, Relaxed);
            std::future::pending().await
        };
        tokio::select! { ended = check_stores => ended, never = monitored.monitor() => Ok(never) }
    };
    listener.serve(Services::public(service.routes(), readiness.clone()), background).await
}

/// Switches a cluster to the newest format, if all its stores understand that. Returns the format
/// that it had.
pub async fn upgrade(
    nats: &NatsSettings,
    social: Vec<Replicas>,
    pagerank: Vec<Replicas>,
) -> Result<Format> {
    let log = Arc::new(JetStreamLog::connect_to_existing(nats).await?);
    let previous = log.format();
    if previous < Format::NEWEST {
        let api = api_over(log.clone(), social, pagerank, ApiSettings::READ_ONLY);
        api.check_stores_understand(Format::NEWEST).await?;
        log.raise_format(Format::NEWEST).await?;
    }
    Ok(previous)
}

fn api_over(
    log: Arc<JetStreamLog>,
    social: Vec<Replicas>,
    pagerank: Vec<Replicas>,
    settings: ApiSettings,
) -> Api {
    let data_set = log.data_set().id;
    let pagerank = pagerank.into_iter().map(|shard| Arc::new(shard) as _).collect();
    Api::new(
        log,
        social_store(social, Some(data_set)),
        PagerankStore::new(pagerank, data_set),
        settings,
    )
}

/// A query service is ready once its stores have passed one check.
struct QueryReadiness {
    service: GrpcService,
    is_ready: AtomicBool,
}

#[tonic::async_trait]
impl Readiness for QueryReadiness {
    fn is_ready(&self) -> bool {
        self.is_ready.load(Relaxed)
    }

    async fn refresh(&self) {
        if !self.is_ready()
            && let Some(api) = self.service.api()
            && let Ok(Ok(())) = tokio::time::timeout(HEALTH_CHECK_TIMEOUT, api.check_stores()).await
        {
            self.is_ready.store(true, Relaxed);
        }
    }
}

fn social_store(shards: Vec<Replicas>, data_set: Option<u64>) -> Arc<SocialStore> {
    let shards = shards.into_iter().map(|shard| Arc::new(shard) as _).collect();
    Arc::new(SocialStore::new(shards, data_set))
}

/// Waits for NATS, however long it takes. Calls `on_outage` whenever it finds NATS down.
async fn connect_to_nats(
    nats: NatsSettings,
    half_life: HalfLife,
    on_outage: impl Fn() + Send + 'static,
) -> Result<(Arc<JetStreamLog>, Archive)> {
    let (log, archive) = Worker::run(move |worker| {
        worker.retry(|| {
            JetStreamLog::connect(&nats, half_life).inspect_err(|error| {
                if error.reason().is_retryable() {
                    on_outage();
                }
            })
        })
    })
    .await?;
    tracing::info!(data_set = %log.data_set(), "connected to NATS");
    Ok((Arc::new(log), archive))
}
