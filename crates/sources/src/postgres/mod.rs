//! Keeps the graph equal to a PostgreSQL table, by logical replication. `docs/postgres.md` is the manual.
//!
//! Each attempt connects to both sides. `setup` checks the database and makes the slot, `copy` copies the
//! table unless an earlier copy has finished, and `follow` streams the slot. After a fault that may pass,
//! the next attempt starts from what PostgreSQL has recorded. The sync itself keeps nothing.

mod address;
mod changes;
mod checks;
mod connection;
mod copy;
mod error;
mod follow;
mod login;
mod options;
mod rows;
mod server;
mod setup;
mod slot;
mod table;
mod tls;
mod watch;

use std::{convert::Infallible, time::Duration};

use anyhow::{Context, Result, ensure};
use liverank_rpc::{
    timeouts::{MAX_SYNC_RETRY_PAUSE, RETRY_PAUSE},
    transport::Link,
};
use metrics::gauge;

use self::{
    address::Address,
    changes::Changes,
    connection::Connection,
    error::{TryAgain, is_transient},
    server::Server,
    slot::{Slot, Stage},
    table::Table,
};
pub use self::{error::MissingSql, options::SyncOptions};

/// Syncs the table to the server at `link`, until a fault that does not pass. Only `--drop` succeeds.
pub async fn sync(options: &SyncOptions, link: &Link) -> Result<()> {
    // Without this, clap would repeat the argument in its error, with any password.
    ensure!(
        options.stray.is_none(),
        "there is an argument without a flag; the URL goes after --url"
    );
    let url = options.url.as_deref().context("pass --url, or set LIVERANK_POSTGRES_URL")?;
    let (address, name) = (&Address::parse(url)?, &options.name());
    if options.drop {
        let mut slot = Slot { database: &mut Connection::open(address, false).await?, name };
        slot.lock().await.context("stop the sync before you drop its slot")?;
        return setup::remove(&mut slot).await;
    }
    let sync = TableSync {
        options,
        address,
        name,
        link,
        must_resync: options.resync,
        has_warned: false,
        retry_pause: RETRY_PAUSE,
    };
    tokio::select! {
        error = sync.run() => Err(error),
        never = watch::export_gauges(address, name) => match never {},
    }
}

struct TableSync<'a> {
    options: &'a SyncOptions,
    address: &'a Address,
    name: &'a str,
    link: &'a Link,
    /// Until the record says so itself.
    must_resync: bool,
    has_warned: bool,
    retry_pause: Duration,
}

impl TableSync<'_> {
    async fn run(mut self) -> anyhow::Error {
        loop {
            gauge!("liverank_sync_following").set(0);
            gauge!("liverank_sync_lag_seconds").set(f64::NAN);
            let Err(error) = self.attempt().await;
            if !is_transient(&error) {
                return error;
            }
            tracing::warn!("{error:#}; trying again");
            tokio::time::sleep(self.retry_pause).await;
            self.retry_pause = MAX_SYNC_RETRY_PAUSE.min(2 * self.retry_pause);
        }
    }

    async fn attempt(&mut self) -> Result<Infallible> {
        let mut slot =
            Slot { database: &mut Connection::open(self.address, false).await?, name: self.name };
        let table = Table::find(slot.database, &self.options.table).await?;
        let mut server = Server::connect(self.link).await?;
        let source = table.source(self.options, server.has_half_life)?;
        slot.lock().await?;
        let mut record =
            setup::prepare(&mut slot, &table, source, &server, self.must_resync).await?;
        self.must_resync = false;
        if !std::mem::replace(&mut self.has_warned, true) {
            tracing::info!("{}", record.source);
            for warning in
                checks::warnings(slot.database, &table, &record.source, server.has_half_life)
                    .await?
            {
                tracing::warn!("{warning}");
            }
        }

        if record.stage != Stage::Following {
            copy::copy(
                slot.database,
                &table,
                &record.source,
                &mut server,
                record.stage == Stage::Resyncing,
            )
            .await?;
            record.stage = Stage::Following;
            slot.save(&record).await?;
        }

        let position = slot.position().await?.ok_or(TryAgain("the slot is lost"))?;
        let mut stream = Connection::open(self.address, true).await?;
        stream.start_replication(self.name).await?;
        tracing::info!("following {} from {position}", table.name);
        gauge!("liverank_sync_following").set(1);
        self.retry_pause = RETRY_PAUSE;
        tokio::select! {
            failed = follow::follow(&mut stream, Changes::new(&table, &record.source, position), &mut server) => failed,
            failed = watch::watch_table(slot, &table, &record.source) => failed,
        }
    }
}
