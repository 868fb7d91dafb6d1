//! The commands that run until they are stopped: the servers, and `sync`. Each turns its flags into
//! the settings of a role.

mod cluster;
mod listen;
mod serve;
mod sync;

use anyhow::Result;

pub(crate) use self::cluster::Upgrade;
use self::{
    cluster::{PagerankRole, QueryRole, SocialRole},
    serve::Serve,
    sync::Database,
};

#[derive(clap::Subcommand)]
pub(crate) enum Role {
    /// Run everything in one process
    #[command(
        after_help = "Example:\n  liverank serve --data-dir /var/lib/liverank --import-if-empty follows.csv"
    )]
    Serve(Serve),
    /// Run one shard of the Social Store, in a cluster
    #[command(
        after_help = "Example:\n  liverank social-store --shard 0/2 --nats nats://127.0.0.1:4222 --data-dir social-0 --listen 127.0.0.1:50061"
    )]
    SocialStore(SocialRole),
    /// Run one shard of the PageRank Store, in a cluster
    #[command(
        after_help = "Example:\n  liverank pagerank-store --shard 0/1 --social-store 127.0.0.1:50061 --social-store 127.0.0.1:50062 --listen 127.0.0.1:50071"
    )]
    PagerankStore(PagerankRole),
    /// Serve the public API, in a cluster
    #[command(
        after_help = "Example:\n  liverank query --nats nats://127.0.0.1:4222 --social-store 127.0.0.1:50061 --social-store 127.0.0.1:50062 --pagerank-store 127.0.0.1:50071,127.0.0.1:50072"
    )]
    Query(QueryRole),
    /// Keep the graph equal to a table of a database
    #[command(subcommand, after_help = sync::EXAMPLES)]
    Sync(Database),
}

impl Role {
    /// Runs the role with its logs and metrics. With JSON logs, the error that ends it is logged.
    pub(crate) async fn run(self) -> Result<()> {
        let telemetry = match &self {
            Self::Serve(role) => role.server.telemetry,
            Self::SocialStore(role) => role.server.telemetry,
            Self::PagerankStore(role) => role.server.telemetry,
            Self::Query(role) => role.server.telemetry,
            Self::Sync(Database::Postgres(role)) => role.telemetry,
        };
        let serve = async {
            telemetry.start()?;
            match self {
                Self::Serve(role) => role.run().await,
                Self::SocialStore(role) => role.run().await,
                Self::PagerankStore(role) => role.run().await,
                Self::Query(role) => role.run().await,
                Self::Sync(Database::Postgres(role)) => role.run().await,
            }
        };
        match serve.await {
            Err(error) if telemetry.logs_json() => {
                tracing::error!("{error:#}");
                Err(AlreadyLogged.into())
            }
            outcome => outcome,
        }
    }
}

/// Stands for an error that has been logged, so that `main` does not print it again.
#[derive(Debug)]
pub(crate) struct AlreadyLogged;

impl std::fmt::Display for AlreadyLogged {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("see the log")
    }
}

impl std::error::Error for AlreadyLogged {}
