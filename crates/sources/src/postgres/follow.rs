//! Streams the slot's changes to the server, and confirms to PostgreSQL only what is durable there.

use std::{convert::Infallible, time::Instant};

use anyhow::{Result, ensure};
use liverank_rpc::timeouts::{MAX_DATABASE_SILENCE, SYNC_CONFIRM_INTERVAL};
use metrics::gauge;
use pgwire_replication::protocol::ReplicationCopyData;
use tokio::time::MissedTickBehavior;

use super::{
    changes::{Changes, Progress},
    connection::{Connection, now_us},
    error::TryAgain,
    server::Server,
};

pub(super) async fn follow(
    stream: &mut Connection,
    mut changes: Changes<'_>,
    server: &mut Server<Progress>,
) -> Result<Infallible> {
    let (mut durable, mut last_heard) = (changes.progress, Instant::now());
    let mut ticks = tokio::time::interval(SYNC_CONFIRM_INTERVAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let mut must_reply = false;
        tokio::select! {
            // While the batch is full, PostgreSQL waits. So a transaction of any size takes bounded memory.
            message = stream.next_of_stream(), if !server.is_batch_full() => {
                last_heard = Instant::now();
                match message? {
                    ReplicationCopyData::XLogData { data, .. } => changes.read(data, &mut |event| server.add(event))?,
                    ReplicationCopyData::KeepAlive { wal_end, reply_requested, .. } => {
                        changes.skip_to(wal_end);
                        must_reply = reply_requested;
                    }
                }
            }
            progress = server.next_durable() => (durable, last_heard) = (progress?, Instant::now()),
            _ = ticks.tick() => {
                let is_silent = !server.is_batch_full() && last_heard.elapsed() > MAX_DATABASE_SILENCE;
                ensure!(!is_silent, TryAgain("PostgreSQL has fallen silent"));
                gauge!("liverank_sync_lag_seconds").set(if server.is_idle() { 0.0 } else { age_seconds(durable) });
                stream.confirm(durable.position, true).await?;
            }
        }
        // Commits that come during a write wait for it, and go together in the next.
        if server.is_batch_full() || !server.has_writes_in_flight() && !changes.is_in_transaction {
            server.try_send(changes.progress);
        }
        if server.is_idle() {
            durable = Progress { commit_time_us: now_us(), ..changes.progress };
        }
        if must_reply {
            stream.confirm(durable.position, false).await?;
        }
    }
}

fn age_seconds(progress: Progress) -> f64 {
    (now_us() - progress.commit_time_us).max(0) as f64 / 1e6
}
