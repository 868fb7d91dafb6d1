//! The log of one machine, in a redb file.
//!
//! One thread writes. It commits all waiting appends in one transaction, so that they share one
//! fsync (group commit). A trim copies the remaining entries to a new file: redb keeps deleted bytes
//! in its free pages, and a removed user's name must be erased from the disk.

mod tables;

use std::{sync::Arc, thread, time::SystemTime};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream, stream::BoxStream};
use liverank_model::{
    DataSet, EntryId, Error, Format, HalfLife, Position, Reason, Result, SteadyClock,
};
use parking_lot::RwLock;
use tokio::sync::{mpsc, oneshot, watch};

use self::tables::{Tables, recovering_error};
use crate::{
    event_log::{Entry, Log, new_data_set},
    folder::Folder,
};

/// The capacity of the writer's queue, and so the most appends that share an fsync.
const MAX_QUEUED_JOBS: usize = 1024;

/// A [`Log`] in this process.
pub struct EmbeddedLog {
    storage: Arc<Storage>,
    jobs: mpsc::Sender<Job>,
    clock: SteadyClock,
}

/// The state that the writer thread and the readers share.
struct Storage {
    /// `None` for a log in memory.
    folder: Option<Arc<Folder>>,
    data_set: DataSet,
    /// `None` after a disk error, until the file has been reopened.
    tables: RwLock<Option<Tables>>,
    end: watch::Sender<Position>,
}

enum Job {
    /// Answered with the position before the first payload.
    Append(Vec<Bytes>, oneshot::Sender<Result<Position>>),
    Trim(Position, oneshot::Sender<Result<()>>),
    RaiseFormat(Format, oneshot::Sender<Result<()>>),
}

impl EmbeddedLog {
    /// Opens the log of `folder`. In a folder that holds none, it starts a new data set with `half_life`.
    pub fn open(folder: Arc<Folder>, half_life: HalfLife) -> Result<Self> {
        let path = folder.log();
        let open = || {
            if !path.try_exists()? {
                if folder.snapshot().try_exists()? {
                    return Err(Reason::Damaged.because("it is missing, and a snapshot is there"));
                }
                folder.replace(&path, |draft| {
                    Tables::create(
                        Some(draft),
                        new_data_set(half_life),
                        half_life.format(),
                        Position(0),
                    )
                    .map(drop)
                })?;
            }
            Self::start(Tables::open(&path)?, Some(folder.clone()))
        };
        open().map_err(|error| error.at(path.display()))
    }

    /// An empty log that is kept in memory only.
    pub fn in_memory(data_set: DataSet) -> Result<Self> {
        Self::start(Tables::create(None, data_set, data_set.half_life.format(), Position(0))?, None)
    }

    fn start(tables: Tables, folder: Option<Arc<Folder>>) -> Result<Self> {
        let (data_set, end) = (tables.data_set, watch::Sender::new(tables.end()?));
        let storage =
            Arc::new(Storage { folder, data_set, tables: RwLock::new(Some(tables)), end });
        let (jobs, queue) = mpsc::channel(MAX_QUEUED_JOBS);
        let writer = storage.clone();
        thread::Builder::new().name("log".into()).spawn(move || writer.run_writer(queue))?;
        Ok(Self { storage, jobs, clock: SteadyClock::starting_at(SystemTime::now()) })
    }

    /// Queues a job for the writer thread, and waits for its result.
    async fn submit<T>(&self, job: impl FnOnce(oneshot::Sender<Result<T>>) -> Job) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        let stopped = || Reason::Internal.because("the log's writer has stopped");
        self.jobs.send(job(reply)).await.map_err(|_| stopped())?;
        answer.await.map_err(|_| stopped())?.map_err(|error| error.at("the log"))
    }
}

impl Storage {
    fn run_writer(&self, mut queue: mpsc::Receiver<Job>) {
        let mut jobs = Vec::new();
        while queue.blocking_recv_many(&mut jobs, MAX_QUEUED_JOBS) > 0 {
            let mut appends = Vec::new();
            for job in jobs.drain(..) {
                match job {
                    Job::Append(payloads, reply) => appends.push((payloads, reply)),
                    Job::Trim(position, reply) => drop(reply.send(self.trim(position))),
                    Job::RaiseFormat(format, reply) => drop(reply.send(self.raise_format(format))),
                }
            }
            if appends.is_empty() {
                continue;
            }
            let mut previous_end = self.append(appends.iter().flat_map(|(payloads, _)| payloads));
            for (payloads, reply) in appends {
                // The send fails only if the caller has stopped waiting.
                drop(reply.send(previous_end.clone()));
                previous_end =
                    previous_end.map(|position| Position(position.0 + payloads.len() as u64));
            }
        }
    }

    /// Returns the end of the log before the append.
    fn append<'a>(&self, payloads: impl Iterator<Item = &'a Bytes>) -> Result<Position> {
        if self.tables.read().is_none() {
            self.reopen()?;
        }
        let previous_end = *self.end.borrow();
        let appended = self.with_tables(|tables| tables.append(previous_end, payloads));
        let new_end = appended.inspect_err(|error| self.recover(error))?;
        self.end.send_replace(new_end);
        Ok(previous_end)
    }

    /// redb refuses all work after a disk error, until its file is opened again.
    fn recover(&self, error: &Error) {
        tracing::error!(%error, "a write to the log failed");
        if let Err(error) = self.reopen() {
            tracing::error!(%error, "the log does not open; the next write tries again");
        }
    }

    fn reopen(&self) -> Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let mut tables = self.tables.write();
        *tables = None;
        let reopened = Tables::open(&folder.log())?;
        self.end.send_replace(reopened.end()?);
        *tables = Some(reopened);
        Ok(())
    }

    fn trim(&self, position: Position) -> Result<()> {
        let position = position.min(*self.end.borrow());
        if position <= self.with_tables(|tables| Ok(tables.trimmed))? {
            return Ok(());
        }
        let copy = |path: Option<&_>| self.with_tables(|tables| tables.copy_after(position, path));
        let Some(folder) = &self.folder else {
            let rest = copy(None)?;
            *self.tables.write() = Some(rest);
            return Ok(());
        };
        let replaced = folder.replace(&folder.log(), |draft| copy(Some(draft)).map(drop));
        // Even after an error the new file may be in place, and appends must go to that one.
        self.reopen().and(replaced)
    }

    fn raise_format(&self, format: Format) -> Result<()> {
        let raised = match &mut *self.tables.write() {
            Some(tables) if tables.format >= format => return Ok(()),
            Some(tables) => tables.set_format(format),
            None => Err(recovering_error()),
        };
        raised.inspect_err(|error| self.recover(error))?;
        tracing::info!("the data folder now has format {format}, which earlier releases refuse");
        Ok(())
    }

    fn with_tables<T>(&self, work: impl FnOnce(&Tables) -> Result<T>) -> Result<T> {
        work(self.tables.read().as_ref().ok_or_else(recovering_error)?)
    }

    async fn next_entries(&self, position: Position) -> Result<Vec<Entry>> {
        // The sender lives in `self`, so the wait cannot fail.
        drop(self.end.subscribe().wait_for(|&end| end > position).await);
        self.with_tables(|tables| tables.read_after(position))
    }
}

#[async_trait]
impl Log for EmbeddedLog {
    fn data_set(&self) -> DataSet {
        self.storage.data_set
    }

    fn now(&self) -> SystemTime {
        self.clock.now()
    }

    async fn require_format(&self, format: Format) -> Result<()> {
        // Nearly every write ends here, and does not queue for the writing thread.
        if format == Format::FIRST
            || self.storage.with_tables(|tables| Ok(tables.format >= format)) == Ok(true)
        {
            return Ok(());
        }
        self.submit(|reply| Job::RaiseFormat(format, reply)).await
    }

    async fn append(&self, payloads: Vec<Bytes>) -> Result<Vec<Position>> {
        let count = payloads.len() as u64;
        let previous_end = self.submit(|reply| Job::Append(payloads, reply)).await?;
        Ok((1..=count).map(|offset| Position(previous_end.0 + offset)).collect())
    }

    async fn end(&self) -> Result<Position> {
        Ok(*self.storage.end.borrow())
    }

    /// Nothing is appended before this check has passed, so a log that has lost entries is too short.
    async fn verify(&self, position: Position, _: EntryId) -> Result<()> {
        let end = self.end().await?;
        if position > end {
            return Err(Reason::Damaged.because(format!(
                "the log has lost entries: it ends at {end}, and the snapshot is at {position}"
            )));
        }
        Ok(())
    }

    fn read_after(&self, position: Position) -> BoxStream<'static, Result<Entry>> {
        let reads =
            stream::try_unfold((self.storage.clone(), position), async |(storage, position)| {
                let entries = storage.next_entries(position).await?;
                let position = entries.last().map_or(position, |entry| entry.position);
                Result::<_>::Ok(Some((stream::iter(entries).map(Ok), (storage, position))))
            });
        reads.try_flatten().boxed()
    }

    async fn trim(&self, position: Position) -> Result<()> {
        self.submit(|reply| Job::Trim(position, reply)).await
    }
}
