//! Writes a shard's snapshots when they are due, and trims the log after each.

use std::{
    convert::Infallible,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use liverank_log::{Archive, Folder, Log};
use liverank_model::{Direction, Position, Result};
use liverank_rpc::{
    Worker,
    timeouts::{
        CUT_OFF_SNAPSHOT_DELAY, MAX_SNAPSHOT_RETRY_PAUSE, MAX_TRIM_DELAY, SNAPSHOT_RETRY_PAUSE,
    },
};
use metrics::counter;

use crate::{LocalSocialShard, archive::SharedSnapshots, state::State};

/// How often to check whether a snapshot is due.
const SNAPSHOT_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// A shard is idle once it has had no write for this long, and every reader has caught up. A snapshot is
/// then due sooner, which keeps the replay short if the process restarts after an import.
const IDLE_AFTER: Duration = Duration::from_secs(1);
/// A snapshot is due only once there is an unsaved event for every so many list entries.
const ENTRIES_PER_EVENT: u64 = 4;
const ENTRIES_PER_EVENT_WHEN_IDLE: u64 = 64;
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
    /// lists if that is more. While the shard is idle, a sixty-fourth of that length is enough.
    pub events: u64,
    /// A snapshot is also due after this long, if anything was written.
    pub interval: Duration,
}

pub(crate) struct SnapshotSaver {
    shard: Arc<LocalSocialShard>,
    log: Arc<dyn Log>,
    pub(crate) settings: SnapshotSettings,
    /// The events applied since the last snapshot, plus [`ENTRY_COST_IN_EVENTS`] for each entry.
    unsaved_events: AtomicU64,
}

impl SnapshotSaver {
    pub(crate) fn new(
        shard: Arc<LocalSocialShard>,
        log: Arc<dyn Log>,
        settings: SnapshotSettings,
    ) -> Self {
        Self { shard, log, settings, unsaved_events: AtomicU64::new(0) }
    }

    /// Counts an entry of `events` events towards the next snapshot.
    pub(crate) fn count_entry(&self, events: usize) {
        self.unsaved_events.fetch_add(events as u64 + ENTRY_COST_IN_EVENTS, Relaxed);
    }

    pub(crate) fn shared_snapshots<'a>(
        &'a self,
        worker: &'a Worker,
    ) -> Option<SharedSnapshots<'a>> {
        let SnapshotSettings { folder, archive, .. } = &self.settings;
        Some(SharedSnapshots {
            archive: archive.as_ref()?,
            log: &*self.log,
            folder,
            shard: self.shard.shard,
            worker,
        })
    }

    pub(crate) fn run(&self, worker: &Worker) -> Result<Infallible> {
        let (mut last_saved, mut retry_pause) = (Instant::now(), SNAPSHOT_RETRY_PAUSE);
        let (mut log_reached_at, mut busy_at, mut unsaved) = (Instant::now(), Instant::now(), 0);
        loop {
            worker.sleep(SNAPSHOT_CHECK_INTERVAL)?;
            if !self.shard.is_log_unreachable.load(Relaxed) {
                log_reached_at = Instant::now();
            } else if log_reached_at.elapsed() > CUT_OFF_SNAPSHOT_DELAY {
                // The log may be lost, and this process the only one that holds its latest entries.
                if let Err(error) = self.shard.save_snapshot(&self.settings.folder) {
                    counter!("liverank_snapshot_failures_total").increment(1);
                    tracing::error!(%error, "a snapshot failed");
                }
                log_reached_at = Instant::now();
            }
            let (entries, position) = {
                let state = self.shard.state.read();
                (total_len_of_all_lists(&state), state.position())
            };
            let earlier = std::mem::replace(&mut unsaved, self.unsaved_events.load(Relaxed));
            // Writers who wait for the ranks have not paused.
            if unsaved != earlier || self.shard.leases.oldest().is_some_and(|held| held < position)
            {
                busy_at = Instant::now();
            }
            let is_idle = busy_at.elapsed() >= IDLE_AFTER;
            let entries_per_event =
                if is_idle { ENTRIES_PER_EVENT_WHEN_IDLE } else { ENTRIES_PER_EVENT };
            let is_due = unsaved >= self.settings.events.max(entries / entries_per_event)
                || (unsaved > 0 && last_saved.elapsed() >= self.settings.interval)
                || (unsaved > 0
                    && self.log.usage().is_some_and(|usage| usage.used_bytes > usage.free_bytes));
            if !is_due || !self.shard.is_current() {
                continue;
            }
            match self.save_snapshot(worker) {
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

    fn save_snapshot(&self, worker: &Worker) -> Result<Position> {
        self.shard.save_snapshot(&self.settings.folder)?;
        let checkpoint = *self.shard.saved.lock();
        match self.shared_snapshots(worker) {
            Some(shared_snapshots) => shared_snapshots
                .publish(checkpoint, MAX_TRIM_DELAY.min(self.settings.interval / 2))?,
            None => worker.block_on(self.log.trim(checkpoint.position))?,
        }
        Ok(checkpoint.position)
    }
}

fn total_len_of_all_lists(state: &State) -> u64 {
    Direction::BOTH.iter().map(|&direction| state.total_list_len(direction)).sum()
}
