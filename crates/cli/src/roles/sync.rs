//! `sync`: keeps the graph equal to a table of a database, for as long as it runs.

use anyhow::Result;
use liverank_sources::postgres::{self, MissingSql, SyncOptions};
use tokio::signal::unix::{SignalKind, signal};

use super::listen::Telemetry;
use crate::{client::Remote, text::escape_for_terminal};

#[derive(clap::Subcommand)]
pub(crate) enum Database {
    /// Copy a table of PostgreSQL, and then follow it by logical replication
    #[command(after_help = EXAMPLES)]
    Postgres(SyncPostgres),
}

pub(super) const EXAMPLES: &str = "Examples:
  liverank sync postgres --url postgres://app@localhost/app --table follows
  liverank sync postgres --url postgres://app@localhost/app --table blocks --as block
  liverank sync postgres --url postgres://app@localhost/app --table follows --drop";

#[derive(clap::Args)]
pub(crate) struct SyncPostgres {
    #[command(flatten)]
    options: SyncOptions,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    pub(super) telemetry: Telemetry,
}

impl SyncPostgres {
    /// A signal ends it at once. What was not confirmed is sent again at the next start.
    pub(super) async fn run(self) -> Result<()> {
        let (link, mut terminate) = (self.remote.link()?, signal(SignalKind::terminate())?);
        let outcome = tokio::select! {
            outcome = postgres::sync(&self.options, &link) => outcome,
            _ = terminate.recv() => Ok(()),
            _ = tokio::signal::ctrl_c() => Ok(()),
        };
        if let Some(MissingSql(statements)) =
            outcome.as_ref().err().and_then(|error| error.downcast_ref())
        {
            statements
                .iter()
                .flat_map(|sql| sql.lines())
                .for_each(|line| self.telemetry.show(&escape_for_terminal(line)));
        }
        outcome
    }
}
