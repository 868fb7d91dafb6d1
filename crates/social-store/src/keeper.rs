//! Keeps one shard current: loads its snapshot, applies the log, writes snapshots, trims the log.

use std::{
    convert::Infallible,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures::{FutureExt, StreamExt, stream::BoxStream};
use liverank_log::{Entry, Folder, Log, Worker};
use liverank_model::{Direction, Position, Reason, Result, ShardId};

use crate::{LocalShard, event::Batch, snapshot, state::State};

const POLL: Duration = Duration::from_millis(100);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);
/// What an entry costs on the disk and in a replay beyond its events, counted in events.
const ENTRY_WEIGHT: u64 = 4;

/// When snapshots are written.
#[derive(Clone, Copy, Debug)]
pub struct SnapshotPolicy {
    /// After this many events, or a quarter as many as the lists have entries if that is more.
    pub events: u64,
    /// And after this long, if anything was written.
    pub interval: Duration,
}

/// The one writer of a [`LocalShard`].
pub struct Keeper {
    shard: Arc<LocalShard>,
    log: Arc<dyn Log>,
    /// Nothing for a shard that lives in memory alone.
    disk: Option<(Arc<Folder>, SnapshotPolicy)>,
    unsaved_events: AtomicU64,
}

impl Keeper {
    /// Loads the snapshot in the folder, if there is one.
    pub fn open(
        shard: ShardId,
        log: Arc<dyn Log>,
        disk: Option<(Arc<Folder>, SnapshotPolicy)>,
    ) -> Result<Self> {
        let local = Arc::new(LocalShard::new(log.data_set().id, shard));
        if let Some((folder, _)) = &disk
            && folder.snapshot().try_exists()?
        {
            *local.state.write() =
                snapshot::read(&folder.snapshot(), local.data_set, shard, shard)?;
        }
        Ok(Self { shard: local, log, disk, unsaved_events: AtomicU64::new(0) })
    }

    /// The shard. It is ready once [`Keeper::run`] has caught up with the log.
    pub fn shard(&self) -> Arc<LocalShard> {
        self.shard.clone()
    }

    /// Runs until it is dropped, or meets a fault that waiting does not mend.
    pub async fn run(self) -> Result<Infallible> {
        let applier = Arc::new(self);
        let saver = applier.clone();
        tokio::select! {
            ended = Worker::spawn("social-store", move |worker| applier.follow_log(worker)) => ended,
            ended = Worker::spawn("snapshots", move |worker| saver.save_snapshots(worker)) => ended,
        }
    }

    fn follow_log(&self, worker: &Worker) -> Result<Infallible> {
        let Err(error) = self.apply_entries(worker);
        if error.reason() == Reason::TooFarBehind {
            return Err(Reason::Damaged.because(format!("the snapshot is missing or old: {error}")));
        }
        Err(error)
    }

    fn apply_entries(&self, worker: &Worker) -> Result<Infallible> {
        let shard = &self.shard;
        let mut position = shard.state.read().position();
        let end = worker.persist(|| self.log.end())?;
        if position > end {
            return Err(Reason::Damaged.because(format!(
                "the log has lost entries: it ends at {end}, and the snapshot is at {position}"
            )));
        }
        let mut entries = Entries::after(&*self.log, position);
        loop {
            if position >= end {
                shard.progress.set(Some(position));
            }
            let batch;
            (position, batch) = entries.next(worker)?;
            loop {
                let mut state = shard.state.write();
                if state.make_room(shard.holds.oldest()) {
                    break state.apply(position, &batch);
                }
                drop(state);
                worker.wait(shard.holds.moved().map(Ok))?;
            }
            self.unsaved_events.fetch_add(batch.events.len() as u64 + ENTRY_WEIGHT, Relaxed);
        }
    }

    fn save_snapshots(&self, worker: &Worker) -> Result<Infallible> {
        let Some((folder, policy)) = &self.disk else { return worker.wait(std::future::pending()) };
        let mut last = Instant::now();
        loop {
            worker.sleep(POLL)?;
            let unsaved = self.unsaved_events.load(Relaxed);
            let is_due = unsaved >= policy.events.max(entry_count(&self.shard.state.read()) / 4)
                || (unsaved > 0 && last.elapsed() >= policy.interval);
            if !is_due || self.shard.progress.get().is_none() {
                continue;
            }
            match self.save_snapshot(worker, folder) {
                Ok(position) => {
                    tracing::info!(%position, "wrote a snapshot");
                    self.unsaved_events.fetch_sub(unsaved, Relaxed);
                    last = Instant::now();
                }
                Err(error) => {
                    tracing::error!(%error, "a snapshot failed; the log keeps every event meanwhile");
                    worker.sleep(PAUSE_AFTER_FAILURE)?;
                }
            }
        }
    }

    fn save_snapshot(&self, worker: &Worker, folder: &Folder) -> Result<Position> {
        let position =
            folder.replace(&folder.snapshot(), |draft| snapshot::write(&self.shard, draft))?;
        worker.wait(self.log.trim(position))?;
        Ok(position)
    }
}

fn entry_count(state: &State) -> u64 {
    Direction::BOTH.iter().map(|&direction| state.entry_count(direction)).sum()
}

/// The entries of a log, decoded, through any outage.
pub(crate) struct Entries<'a> {
    log: &'a dyn Log,
    position: Position,
    stream: BoxStream<'static, Result<Entry>>,
}

impl<'a> Entries<'a> {
    pub(crate) fn after(log: &'a dyn Log, position: Position) -> Self {
        Self { log, position, stream: log.read_after(position) }
    }

    pub(crate) fn next(&mut self, worker: &Worker) -> Result<(Position, Batch)> {
        loop {
            let ended = || Err(Reason::Unavailable.because("the log's reader ended"));
            match worker.wait(async { self.stream.next().await.unwrap_or_else(ended) }) {
                Ok(Entry { position, payload }) => {
                    self.position = position;
                    let at = format_args!("log entry {position}");
                    return Ok((position, Batch::decode(&payload).map_err(|error| error.at(at))?));
                }
                Err(error) if error.reason() == Reason::Unavailable => {
                    tracing::warn!("waiting for the log: {error}");
                    worker.sleep(5 * POLL)?;
                    self.stream = self.log.read_after(self.position);
                }
                Err(error) => return Err(error),
            }
        }
    }
}
