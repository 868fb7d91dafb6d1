//! Keeps one shard current: loads its snapshot, and applies the log.

use std::{
    convert::Infallible,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use futures::FutureExt;
use liverank_log::Log;
use liverank_model::{Expired, Position, Reason, Result};
use liverank_rpc::{
    Worker,
    timeouts::{LOG_PROBE_INTERVAL, RESTORE_RETRY_PAUSE},
};
use metrics::counter;

use crate::{
    LocalSocialShard,
    archive::SharedSnapshots,
    log_reader::LogReader,
    saver::{SnapshotSaver, SnapshotSettings},
    snapshot::check_data_set,
    state::{Checkpoint, State},
};

/// The one writer of a [`LocalSocialShard`].
pub struct LogApplier {
    shard: Arc<LocalSocialShard>,
    log: Arc<dyn Log>,
    /// `None` for a shard that is kept only in memory.
    saver: Option<Arc<SnapshotSaver>>,
}

impl LogApplier {
    /// The shard is ready once [`LogApplier::run`] has caught up with the log.
    pub fn new(
        shard: Arc<LocalSocialShard>,
        log: Arc<dyn Log>,
        snapshots: Option<SnapshotSettings>,
    ) -> Self {
        shard.data_set.get_or_init(|| log.data_set().id);
        let saver = snapshots
            .map(|settings| Arc::new(SnapshotSaver::new(shard.clone(), log.clone(), settings)));
        Self { shard, log, saver }
    }

    /// Runs until it is dropped, or until an error that cannot be retried.
    pub async fn run(self) -> Result<Infallible> {
        let (saver, shard, log) = (self.saver.clone(), self.shard.clone(), self.log.clone());
        let save_snapshots = async {
            let Some(saver) = saver else { return std::future::pending().await };
            Worker::spawn("snapshots", move |worker| saver.run(worker)).await
        };
        let probe_log = async {
            loop {
                // After an outage the log may be an earlier copy. The shard stays cut off until it knows.
                let Checkpoint { position, entry_id, .. } = shard.state.read().checkpoint();
                let reached = if shard.is_log_unreachable.load(Relaxed) {
                    log.verify(position, entry_id).await
                } else {
                    log.end().await.map(drop)
                };
                match reached {
                    Ok(()) => shard.is_log_unreachable.store(false, Relaxed),
                    Err(_) => shard.serve_without_log(),
                }
                tokio::time::sleep(LOG_PROBE_INTERVAL).await;
            }
        };
        tokio::select! {
            ended = probe_log => ended,
            ended = Worker::spawn("social-store", move |worker| self.follow_log(worker)) => ended,
            ended = save_snapshots => ended,
        }
    }

    /// Loads the local snapshot and applies the log. If the log has been trimmed past the state,
    /// starts again from the shared snapshots.
    fn follow_log(&self, worker: &Worker) -> Result<Infallible> {
        let LocalSocialShard { shard, state, progress, has_caught_up, .. } = &*self.shard;
        if let Some(SnapshotSettings { folder, .. }) =
            self.saver.as_ref().map(|saver| &saver.settings)
        {
            self.shard.load_snapshot(folder)?;
            check_data_set(self.shard.data_set(), self.log.data_set().id)
                .map_err(|error| error.at(folder.snapshot().display()))?;
        }
        if state.read().position() > Position(0) {
            // The process may have ended between the snapshot and the trim of the log. Make another
            // snapshot due, which will trim it.
            self.count_unsaved_entry(0);
        }
        loop {
            let Err(error) = self.apply_entries(worker);
            let shared_snapshots = match (error.expired(), self.shared_snapshots(worker)) {
                (Some(Expired::LogEntry), Some(shared_snapshots)) => shared_snapshots,
                (Some(Expired::LogEntry), None) => {
                    return Err(
                        Reason::Damaged.because(format!("the snapshot is missing or old: {error}"))
                    );
                }
                _ => return Err(error),
            };
            tracing::info!("loading a snapshot from NATS: {error}");
            let mut emptied = state.write();
            progress.set(None);
            has_caught_up.store(false, Relaxed);
            *emptied = State::new(*shard, Checkpoint::default(), emptied.half_life);
            drop(emptied);
            match shared_snapshots.restore() {
                Ok(restored) => *state.write() = restored,
                Err(error) if error.reason().is_retryable() => {
                    tracing::warn!("waiting for a snapshot: {error}");
                    worker.sleep(RESTORE_RETRY_PAUSE)?;
                }
                Err(error) => return Err(error),
            }
            self.count_unsaved_entry(0);
        }
    }

    fn shared_snapshots<'a>(&'a self, worker: &'a Worker) -> Option<SharedSnapshots<'a>> {
        self.saver.as_ref()?.shared_snapshots(worker)
    }

    fn count_unsaved_entry(&self, events: usize) {
        if let Some(saver) = &self.saver {
            saver.count_entry(events);
        }
    }

    /// Applies each new entry, waiting for readers whenever the window is full. The shard becomes
    /// ready at the position where the log ended when this began.
    fn apply_entries(&self, worker: &Worker) -> Result<Infallible> {
        let shard = &self.shard;
        let start = shard.state.read().checkpoint();
        let mut entries = LogReader::after(&*self.log, start, worker)?;
        if let Some(shared_snapshots) = self.shared_snapshots(worker) {
            shared_snapshots.verify(start)?;
        }
        let (mut position, end) = (start.position, worker.retry(|| self.log.end())?);
        loop {
            if position >= end {
                shard.has_caught_up.store(true, Relaxed);
            }
            // It may have begun to serve earlier, while the log could not be reached.
            if position >= end || shard.progress.get().is_some() {
                shard.progress.set(Some(position));
            }
            let (next, entry) = entries.next(worker)?;
            position = next;
            let foreign_edges = shard.state.read().foreign_edges(&entry);
            if foreign_edges.took_scan {
                counter!("liverank_removal_scans_total").increment(1);
            }
            loop {
                let mut state = shard.state.write();
                if state.make_room(shard.leases.oldest()) {
                    state.apply_with(position, &entry, &foreign_edges);
                    break;
                }
                drop(state);
                worker.block_on(shard.leases.wait_for_change().map(Ok))?;
            }
            counter!("liverank_events_applied_total").increment(entry.events.len() as u64);
            self.count_unsaved_entry(entry.events.len());
        }
    }
}
