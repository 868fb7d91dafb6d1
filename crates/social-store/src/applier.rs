//! Keeps one shard current: loads its snapshot, applies the log, writes snapshots, trims the log.

use std::{
    convert::Infallible,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures::FutureExt;
use liverank_log::{Archive, Folder, Log};
use liverank_model::{Direction, Expired, Position, Reason, Result};
use liverank_rpc::{
    Worker,
    timeouts::{
        LOG_PROBE_INTERVAL, MAX_SNAPSHOT_RETRY_PAUSE, MAX_TRIM_DELAY, RESTORE_RETRY_PAUSE,
        SNAPSHOT_RETRY_PAUSE,
    },
};
use metrics::counter;

use crate::{
    LocalSocialShard,
    archive::SharedSnapshots,
    log_reader::LogReader,
    snapshot,
    state::{Checkpoint, State},
};

/// How often to check whether a snapshot is due.
const SNAPSHOT_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// The fixed cost of a log entry, on disk and in a replay, as a number of events.
const ENTRY_COST_IN_EVENTS: u64 = 4;

/// Where and when snapshots are written.
pub struct SnapshotSettings {
    /// The shard's own folder.
    pub folder: Arc<Folder>,
    /// Where a cluster shares its snapshots. If `None`, the log is trimmed up to the snapshot in
    /// `folder`.
    pub archive: Option<Archive>,
    /// A snapshot is due after this many events, or after a quarter of the total length of all
    /// lists if that is more.
    pub events: u64,
    /// A snapshot is also due after this long, if anything was written.
    pub interval: Duration,
}

/// The one writer of a [`LocalSocialShard`].
pub struct LogApplier {
    shard: Arc<LocalSocialShard>,
    log: Arc<dyn Log>,
    /// `None` for a shard that is kept only in memory.
    snapshots: Option<SnapshotSettings>,
    /// The events applied since the last snapshot, plus [`ENTRY_COST_IN_EVENTS`] for each entry.
    unsaved_events: AtomicU64,
}

impl LogApplier {
    /// The shard is ready once [`LogApplier::run`] has caught up with the log.
    pub fn new(
        shard: Arc<LocalSocialShard>,
        log: Arc<dyn Log>,
        snapshots: Option<SnapshotSettings>,
    ) -> Self {
        shard.data_set.get_or_init(|| log.data_set().id);
        Self { shard, log, snapshots, unsaved_events: AtomicU64::new(0) }
    }

    /// Runs until it is dropped, or until an error that cannot be retried.
    pub async fn run(self) -> Result<Infallible> {
        let applier = Arc::new(self);
        let (saver, shard, log) = (applier.clone(), applier.shard.clone(), applier.log.clone());
        let probe_log = async {
            loop {
                shard.is_log_unreachable.store(log.end().await.is_err(), Relaxed);
                tokio::time::sleep(LOG_PROBE_INTERVAL).await;
            }
        };
        tokio::select! {
            ended = probe_log => ended,
            ended = Worker::spawn("social-store", move |worker| applier.follow_log(worker)) => ended,
            ended = Worker::spawn("snapshots", move |worker| saver.save_snapshots(worker)) => ended,
        }
    }

    /// Loads the local snapshot and applies the log. If the log has been trimmed past the state,
    /// starts again from the shared snapshots.
    fn follow_log(&self, worker: &Worker) -> Result<Infallible> {
        let LocalSocialShard { shard, state, progress, .. } = &*self.shard;
        if let Some(snapshots) = &self.snapshots
            && snapshots.folder.snapshot().try_exists()?
        {
            *state.write() = snapshot::read(
                &snapshots.folder.snapshot(),
                self.shard.data_set(),
                *shard,
                *shard,
            )?;
            // The process may have crashed between the snapshot and the trim of the log. Make
            // another snapshot due, which will trim it.
            self.unsaved_events.fetch_add(ENTRY_COST_IN_EVENTS, Relaxed);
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
            progress.set(None);
            *state.write() = State::new(*shard, Checkpoint::default());
            match shared_snapshots.restore() {
                Ok(restored) => *state.write() = restored,
                Err(error) if error.reason().is_retryable() => {
                    tracing::warn!("waiting for a snapshot: {error}");
                    worker.sleep(RESTORE_RETRY_PAUSE)?;
                }
                Err(error) => return Err(error),
            }
            self.unsaved_events.fetch_add(ENTRY_COST_IN_EVENTS, Relaxed);
        }
    }

    fn shared_snapshots<'a>(&'a self, worker: &'a Worker) -> Option<SharedSnapshots<'a>> {
        let SnapshotSettings { folder, archive, .. } = self.snapshots.as_ref()?;
        Some(SharedSnapshots {
            archive: archive.as_ref()?,
            log: &*self.log,
            folder,
            shard: self.shard.shard,
            worker,
        })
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
                shard.progress.set(Some(position));
            }
            let (next, entry) = entries.next(worker)?;
            position = next;
            loop {
                let mut state = shard.state.write();
                if state.make_room(shard.leases.oldest()) {
                    state.apply(position, &entry);
                    break;
                }
                drop(state);
                worker.block_on(shard.leases.wait_for_change().map(Ok))?;
            }
            counter!("liverank_events_applied_total").increment(entry.events.len() as u64);
            self.unsaved_events
                .fetch_add(entry.events.len() as u64 + ENTRY_COST_IN_EVENTS, Relaxed);
        }
    }

    fn save_snapshots(&self, worker: &Worker) -> Result<Infallible> {
        let Some(snapshots) = &self.snapshots else {
            return worker.block_on(std::future::pending());
        };
        let (mut last_saved, mut retry_pause) = (Instant::now(), SNAPSHOT_RETRY_PAUSE);
        loop {
            worker.sleep(SNAPSHOT_CHECK_INTERVAL)?;
            let unsaved = self.unsaved_events.load(Relaxed);
            let is_due = unsaved
                >= snapshots.events.max(total_len_of_all_lists(&self.shard.state.read()) / 4)
                || (unsaved > 0 && last_saved.elapsed() >= snapshots.interval)
                || (unsaved > 0 && self.log.is_half_full());
            if !is_due || self.shard.progress.get().is_none() {
                continue;
            }
            match self.save_snapshot(worker, snapshots) {
                Ok(position) => {
                    counter!("liverank_snapshots_total").increment(1);
                    tracing::info!(%position, "wrote a snapshot");
                    self.unsaved_events.fetch_sub(unsaved, Relaxed);
                    (last_saved, retry_pause) = (Instant::now(), SNAPSHOT_RETRY_PAUSE);
                }
                Err(error) => {
                    counter!("liverank_snapshot_failures_total").increment(1);
                    tracing::error!(%error, "a snapshot failed; the log keeps every event meanwhile");
                    worker.sleep(retry_pause)?;
                    retry_pause = MAX_SNAPSHOT_RETRY_PAUSE.min(2 * retry_pause);
                }
            }
        }
    }

    fn save_snapshot(&self, worker: &Worker, snapshots: &SnapshotSettings) -> Result<Position> {
        let folder = &snapshots.folder;
        let checkpoint =
            folder.replace(&folder.snapshot(), |draft| snapshot::write(&self.shard, draft))?;
        match self.shared_snapshots(worker) {
            Some(shared_snapshots) => {
                shared_snapshots.publish(checkpoint, MAX_TRIM_DELAY.min(snapshots.interval / 2))?
            }
            None => worker.block_on(self.log.trim(checkpoint.position))?,
        }
        Ok(checkpoint.position)
    }
}

fn total_len_of_all_lists(state: &State) -> u64 {
    Direction::BOTH.iter().map(|&direction| state.total_list_len(direction)).sum()
}
