//! `social-store`, `pagerank-store` and `query`: the three services as processes of their own.
//! They start in any order, and wait for each other.

use std::{
    path::PathBuf,
    sync::{Arc, OnceLock},
    time::Instant,
};

use anyhow::Result;
use futures::TryFutureExt;
use liverank_log::{Archive, JetStreamLog, Log, NatsSettings};
use liverank_model::{Position, ShardId, Wait};
use liverank_pagerank_store::{Feed, PagerankShard, PagerankStore};
use liverank_query::{Api, Door};
use liverank_rpc::{
    Worker,
    internal::{
        pagerank_store_service_server as pagerank_server,
        social_store_service_server as social_server,
    },
    store::{Replicas, Served},
    timeouts::LAG_PROBE_TIMEOUT,
    transport::Dialer,
};
use liverank_social_store::{
    LocalSocialShard, LogApplier, SnapshotSettings, SocialShard, SocialStore,
};
use tonic::service::Routes;

use super::{
    Offer, ServerOptions,
    options::{ApiOptions, DiskOptions, WalkOptions},
    telemetry::watch_store,
};

/// Above the largest fetch of the longest walk.
const MAX_INTERNAL_REQUEST_BYTES: usize = 64 << 20;

#[derive(clap::Args)]
#[command(next_help_heading = "NATS")]
struct NatsOptions {
    /// The NATS servers, separated by commas. The first may hold user:password@ or token@
    #[arg(long, env = "LIVERANK_NATS", value_name = "URL", hide_env_values = true)]
    nats: String,
    /// The replicas of the log, if this process is the one to make it
    #[arg(long, env = "LIVERANK_LOG_REPLICAS", value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=5))]
    log_replicas: u8,
    /// The name of the log's stream
    #[arg(long, env = "LIVERANK_NATS_STREAM", value_name = "NAME", default_value = "liverank", value_parser = stream_name)]
    nats_stream: String,
    /// A NATS .creds file
    #[arg(long, env = "LIVERANK_NATS_CREDENTIALS", value_name = "FILE")]
    nats_credentials: Option<PathBuf>,
    /// Require TLS to NATS, and trust this certificate authority (PEM)
    #[arg(long, env = "LIVERANK_NATS_TLS_CA", value_name = "FILE")]
    nats_tls_ca: Option<PathBuf>,
    /// The certificate to show to NATS (PEM)
    #[arg(long, env = "LIVERANK_NATS_TLS_CERT", value_name = "FILE", requires = "nats_tls_key")]
    nats_tls_cert: Option<PathBuf>,
    /// Its private key (PEM)
    #[arg(long, env = "LIVERANK_NATS_TLS_KEY", value_name = "FILE", requires = "nats_tls_cert")]
    nats_tls_key: Option<PathBuf>,
}

fn stream_name(text: &str) -> Result<String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    anyhow::ensure!(
        is_plain && (1..=64).contains(&text.len()),
        "expected 1 to 64 letters, digits, - or _"
    );
    Ok(text.to_owned())
}

impl NatsOptions {
    async fn connect(self) -> Result<(Arc<JetStreamLog>, Archive)> {
        let settings = NatsSettings {
            urls: self.nats,
            stream: self.nats_stream,
            replicas: self.log_replicas.into(),
            credentials: self.nats_credentials,
            authority: self.nats_tls_ca,
            identity: self.nats_tls_cert.zip(self.nats_tls_key),
        };
        let (log, archive) =
            Worker::run(move |worker| worker.retry(|| JetStreamLog::connect(&settings))).await?;
        tracing::info!(data_set = %log.data_set(), "connected to NATS");
        Ok((Arc::new(log), archive))
    }
}

#[derive(clap::Args)]
struct SocialAddresses {
    /// A Social Store shard's replicas; repeated for each shard, in order
    #[arg(
        long,
        env = "LIVERANK_SOCIAL_STORE",
        value_name = "A[,B]",
        value_delimiter = ';',
        required = true
    )]
    social_store: Vec<String>,
}

impl SocialAddresses {
    fn shards(&self, dialer: &Dialer) -> Result<Vec<Arc<dyn SocialShard>>> {
        dial(&self.social_store, dialer, |shard| shard as _)
    }
}

/// The replicas of each shard, behind the store's trait.
fn dial<S: ?Sized>(
    shards: &[String],
    dialer: &Dialer,
    as_shard: fn(Arc<Replicas>) -> Arc<S>,
) -> Result<Vec<Arc<S>>> {
    shards.iter().map(|shard| Ok(as_shard(Arc::new(Replicas::new(shard, dialer)?)))).collect()
}

#[derive(clap::Args)]
pub(crate) struct SocialRole {
    /// Which shard of how many, counted from 0
    #[arg(long, env = "LIVERANK_SHARD", value_name = "I/N", default_value = "0/1")]
    shard: ShardId,
    #[command(flatten)]
    server: ServerOptions,
    #[command(flatten)]
    nats: NatsOptions,
    #[command(flatten)]
    disk: DiskOptions,
}

impl SocialRole {
    pub(crate) async fn run(self) -> Result<()> {
        self.server.telemetry.around(self.serve()).await
    }

    async fn serve(self) -> Result<()> {
        let disk = self.disk.lock()?;
        let server = self.server.bind()?;
        let shard = Arc::new(LocalSocialShard::new(self.shard));
        let watched = shard.clone();
        let is_ready = move || watched.progress().get().is_some();
        let service = liverank_social_store::SocialShardService(Served {
            shard: shard.clone(),
            is_ready: Box::new(is_ready.clone()),
        });
        let service = social_server::SocialStoreServiceServer::new(service);
        let routes = Routes::new(service.max_decoding_message_size(MAX_INTERNAL_REQUEST_BYTES));
        let work = async {
            let (log, archive) = self.nats.connect().await?;
            let keeper = LogApplier::new(
                shard.clone(),
                log.clone(),
                Some(SnapshotSettings { archive: Some(archive), ..disk }),
            );
            tokio::select! {
                ended = keeper.run().err_into() => ended,
                ended = watch_store("social-store", shard.progress(), async || log.end().await.ok()) => ended,
            }
        };
        server.run(Offer::store(routes, &[social_server::SERVICE_NAME], &is_ready), work).await
    }
}

#[derive(clap::Args)]
pub(crate) struct PagerankRole {
    /// Which shard of how many, counted from 0
    #[arg(long, env = "LIVERANK_SHARD", value_name = "I/N", default_value = "0/1")]
    shard: ShardId,
    #[command(flatten)]
    social: SocialAddresses,
    #[command(flatten)]
    server: ServerOptions,
    #[command(flatten)]
    walks: WalkOptions,
}

impl PagerankRole {
    pub(crate) async fn run(self) -> Result<()> {
        self.server.telemetry.around(self.serve()).await
    }

    async fn serve(self) -> Result<()> {
        let server = self.server.bind()?;
        let social = Arc::new(SocialStore::new(self.social.shards(&server.dialer)?, None));
        let feed = Feed::new(
            self.shard,
            self.walks.settings(),
            self.walks.seed_or_random(),
            social.clone(),
        );
        let (shard, watched) = (feed.shard(), feed.shard());
        let is_ready = move || watched.progress().get().is_some();
        let service = liverank_pagerank_store::PagerankShardService(Served {
            shard: shard.clone(),
            is_ready: Box::new(is_ready.clone()),
        });
        let service = pagerank_server::PagerankStoreServiceServer::new(service);
        let routes = Routes::new(service.max_decoding_message_size(MAX_INTERNAL_REQUEST_BYTES));
        let source = async || {
            let wait =
                Wait { min_position: Position(0), deadline: Instant::now() + LAG_PROBE_TIMEOUT };
            social.counts(wait).await.ok().map(|(_, position)| position)
        };
        let work = async {
            tokio::select! {
                ended = feed.run(Position(0)).err_into() => ended,
                ended = watch_store("pagerank-store", shard.progress(), source) => ended,
            }
        };
        server.run(Offer::store(routes, &[pagerank_server::SERVICE_NAME], &is_ready), work).await
    }
}

#[derive(clap::Args)]
pub(crate) struct QueryRole {
    #[command(flatten)]
    social: SocialAddresses,
    /// A PageRank Store shard's replicas; repeated for each shard, in order
    #[arg(
        long,
        env = "LIVERANK_PAGERANK_STORE",
        value_name = "A[,B]",
        value_delimiter = ';',
        required = true
    )]
    pagerank_store: Vec<String>,
    #[command(flatten)]
    server: ServerOptions,
    #[command(flatten)]
    nats: NatsOptions,
    #[command(flatten)]
    api: ApiOptions,
}

impl QueryRole {
    pub(crate) async fn run(self) -> Result<()> {
        self.server.telemetry.around(self.serve()).await
    }

    async fn serve(self) -> Result<()> {
        let server = self.server.bind()?;
        let social = self.social.shards(&server.dialer)?;
        let pagerank =
            dial::<dyn PagerankShard>(&self.pagerank_store, &server.dialer, |shard| shard)?;
        let (door, checked) = (Door::new(server.stopping.clone()), OnceLock::new());
        let work = async {
            let (log, _) = self.nats.connect().await?;
            let data_set = log.data_set().id;
            let social = Arc::new(SocialStore::new(social, Some(data_set)));
            let api = Arc::new(Api::new(
                log,
                social,
                PagerankStore::new(pagerank, data_set),
                self.api.settings(),
            ));
            // Writes need the log alone, so they go on while a store is down.
            door.open(api.clone());
            Worker::run(move |worker| worker.retry(|| api.check_stores())).await?;
            checked.get_or_init(|| ());
            std::future::pending().await
        };
        server.run(Offer::public(door.routes(), &|| checked.get().is_some()), work).await
    }
}
