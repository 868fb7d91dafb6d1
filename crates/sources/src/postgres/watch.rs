//! Asks PostgreSQL from time to time for what the stream does not tell.

use std::convert::Infallible;

use anyhow::{Result, ensure};
use liverank_rpc::timeouts::SYNC_WATCH_INTERVAL;
use metrics::gauge;

use super::{
    address::Address,
    checks::missing_identities,
    connection::{Connection, literal},
    setup::PASS_RESYNC,
    slot::Slot,
    table::{Source, Table},
};

const SLOT_GAUGES: [&str; 2] = ["liverank_sync_lag_bytes", "liverank_sync_wal_kept_bytes"];

/// Keeps the slot's gauges current, above all while the server is down and the WAL piles up. They are NaN
/// while they are unknown.
pub(super) async fn export_gauges(address: &Address, name: &str) -> Infallible {
    let sql = format!(
        "SELECT pg_current_wal_lsn() - confirmed_flush_lsn, pg_current_wal_lsn() - restart_lsn \
         FROM pg_replication_slots WHERE slot_name = {}",
        literal(name)
    );
    let mut database = None;
    loop {
        if database.is_none() {
            database = Connection::open(address, false).await.ok();
        }
        let rows = match &mut database {
            Some(database) => database.query::<2>(&sql).await.ok(),
            None => None,
        };
        database = database.filter(|_| rows.is_some());
        for (name, bytes) in
            SLOT_GAUGES.into_iter().zip(rows.and_then(|mut rows| rows.pop()).unwrap_or_default())
        {
            gauge!(name).set(bytes.parse().unwrap_or(f64::NAN));
        }
        tokio::time::sleep(SYNC_WATCH_INTERVAL).await;
    }
}

/// A table that is dropped just falls silent. And one that loses its replica identity, or gets a partition
/// without one, may fail the application's deletes.
pub(super) async fn watch_table(
    mut slot: Slot<'_>,
    table: &Table,
    source: &Source,
) -> Result<Infallible> {
    let mut reported = Vec::new();
    loop {
        tokio::time::sleep(SYNC_WATCH_INTERVAL).await;
        ensure!(
            slot.publishes(table).await?,
            "{} has been dropped or renamed, or its publication is gone; {PASS_RESYNC}",
            table.name
        );
        let missing = missing_identities(slot.database, table, source).await?;
        if !missing.is_empty() && missing != reported {
            tracing::error!(
                "a replica identity no longer has the columns that are needed; run: {}",
                missing.join(" ")
            );
        }
        reported = missing;
    }
}
