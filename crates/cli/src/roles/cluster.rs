//! `social-store`, `pagerank-store` and `query`: the roles of a cluster. And `upgrade`, which takes
//! the flags of `query`.

use std::{
    env,
    io::{Write, stdout},
    path::PathBuf,
};

use anyhow::Result;
use bytesize::ByteSize;
use liverank_log::NatsSettings;
use liverank_model::{Format, ShardId};
use liverank_rpc::{store::Replicas, transport::Dialer};
use liverank_server::cluster;

use super::listen::{HttpOptions, ServerOptions};
use crate::{
    credentials::{self, Credentials},
    options::{ApiOptions, DiskOptions, FadingOptions, WalkOptions},
};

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
    /// The most that the log may take in NATS, and likewise the snapshots, such as 20GiB [default: as they are; for a new log, up to a third of NATS's room]
    #[arg(long, env = "LIVERANK_NATS_MAX_BYTES", value_name = "SIZE", value_parser = size_limit)]
    nats_max_bytes: Option<i64>,
    /// A file with the token that NATS asks for; or put the token in LIVERANK_NATS_TOKEN
    #[arg(long, env = "LIVERANK_NATS_TOKEN_FILE", value_name = "FILE")]
    nats_token_file: Option<PathBuf>,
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

fn size_limit(text: &str) -> Result<i64> {
    let size: ByteSize = text.parse().map_err(anyhow::Error::msg)?;
    anyhow::ensure!((ByteSize::mib(1)..=ByteSize::pib(1)).contains(&size), "expected 1MiB to 1PiB");
    Ok(size.as_u64() as i64)
}

impl NatsOptions {
    fn settings(self) -> Result<NatsSettings> {
        let tokens = credentials::tokens(self.nats_token_file.as_deref(), "LIVERANK_NATS_TOKEN")?;
        Ok(NatsSettings {
            token: tokens.into_iter().next(),
            urls: self.nats,
            stream: self.nats_stream,
            replicas: self.log_replicas.into(),
            max_bytes: self.nats_max_bytes,
            credentials: self.nats_credentials,
            authority: self.nats_tls_ca,
            identity: self.nats_tls_cert.zip(self.nats_tls_key),
        })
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

#[derive(clap::Args)]
struct PagerankAddresses {
    /// A PageRank Store shard's replicas; repeated for each shard, in order
    #[arg(
        long,
        env = "LIVERANK_PAGERANK_STORE",
        value_name = "A[,B]",
        value_delimiter = ';',
        required = true
    )]
    pagerank_store: Vec<String>,
}

/// The replicas of each shard.
fn dial(shards: &[String], dialer: &Dialer) -> Result<Vec<Replicas>> {
    shards.iter().map(|addresses| Ok(Replicas::new(addresses, dialer)?)).collect()
}

#[derive(clap::Args)]
pub(crate) struct SocialRole {
    /// Which shard of how many, counted from 0
    #[arg(long, env = "LIVERANK_SHARD", value_name = "I/N", default_value = "0/1")]
    shard: ShardId,
    #[command(flatten)]
    pub(super) server: ServerOptions,
    #[command(flatten)]
    nats: NatsOptions,
    #[command(flatten)]
    disk: DiskOptions,
    #[command(flatten)]
    fading: FadingOptions,
}

impl SocialRole {
    pub(super) async fn run(self) -> Result<()> {
        let snapshots = self.disk.lock()?;
        let (listener, _) = self.server.bind(None)?;
        cluster::serve_social_store(
            listener,
            self.shard,
            self.nats.settings()?,
            self.fading.half_life,
            snapshots,
        )
        .await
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
    pub(super) server: ServerOptions,
    #[command(flatten)]
    walks: WalkOptions,
    #[command(flatten)]
    fading: FadingOptions,
}

impl PagerankRole {
    pub(super) async fn run(self) -> Result<()> {
        let (listener, dialer) = self.server.bind(None)?;
        let social = dial(&self.social.social_store, &dialer)?;
        let (walks, seed) = (self.walks.settings(), self.walks.seed_or_random());
        cluster::serve_pagerank_store(
            listener,
            self.shard,
            social,
            walks,
            self.fading.half_life,
            seed,
        )
        .await
    }
}

#[derive(clap::Args)]
pub(crate) struct QueryRole {
    #[command(flatten)]
    social: SocialAddresses,
    #[command(flatten)]
    pagerank: PagerankAddresses,
    #[command(flatten)]
    pub(super) server: ServerOptions,
    #[command(flatten)]
    nats: NatsOptions,
    #[command(flatten)]
    api: ApiOptions,
    #[command(flatten)]
    fading: FadingOptions,
    #[command(flatten)]
    http: HttpOptions,
}

impl QueryRole {
    pub(super) async fn run(self) -> Result<()> {
        let (listener, dialer) = self.server.bind(self.http.settings())?;
        let social = dial(&self.social.social_store, &dialer)?;
        let pagerank = dial(&self.pagerank.pagerank_store, &dialer)?;
        let (nats, max_queries) = (self.nats.settings()?, self.api.max_queries.into());
        let (half_life, settings) = (self.fading.half_life, self.api.settings());
        cluster::serve_query(listener, nats, half_life, social, pagerank, settings, max_queries)
            .await
    }
}

#[derive(clap::Args)]
pub(crate) struct Upgrade {
    #[command(flatten)]
    social: SocialAddresses,
    #[command(flatten)]
    pagerank: PagerankAddresses,
    #[command(flatten)]
    nats: NatsOptions,
    #[command(flatten)]
    credentials: Credentials,
}

impl Upgrade {
    pub(crate) async fn run(self) -> Result<()> {
        // Like a role, it falls back on the cluster's own token.
        let file = env::var_os("LIVERANK_WRITE_TOKEN_FILE").map(PathBuf::from);
        let dialer = self
            .credentials
            .dialer(credentials::tokens(file.as_deref(), "LIVERANK_WRITE_TOKEN")?.first())?;
        let social = dial(&self.social.social_store, &dialer)?;
        let pagerank = dial(&self.pagerank.pagerank_store, &dialer)?;
        let (previous, newest) =
            (cluster::upgrade(&self.nats.settings()?, social, pagerank).await?, Format::NEWEST);
        if previous == newest {
            return Ok(writeln!(stdout(), "The cluster is already in format {newest}.")?);
        }
        Ok(writeln!(
            stdout(),
            "The cluster has gone from format {previous} to {newest}. Earlier releases now refuse it."
        )?)
    }
}
