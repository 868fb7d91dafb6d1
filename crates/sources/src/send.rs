//! Sends the events of a file in batches, and keeps count of the rows that are stored.

use std::{
    sync::{Arc, mpsc as std_mpsc},
    time::Duration,
};

use anyhow::{Result, anyhow};
use liverank_rpc::v1::{Event, event::Kind};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::{OnRow, Report, numbers::plural};

pub(crate) const EVENTS_PER_WRITE: usize = 5_000;
/// Labels count too, so that a write stays within the size limit of a request.
const LABELS_PER_WRITE: usize = 50_000;
/// How often a batch that is not full is sent, so that no event waits on a slow pipe.
const FLUSH_INTERVAL: Duration = Duration::from_millis(50);

/// Batches of events, on their way to a server.
pub type Batches = ReceiverStream<Vec<Event>>;

/// Reads the file called `name` on a thread of its own, and hands its batches to `write_all`.
/// Once a batch is stored, `write_all` must call its second argument with the batch's position.
pub async fn send(
    name: &str,
    read: impl FnOnce(OnRow) -> Result<Report> + Send + 'static,
    write_all: impl AsyncFnOnce(Batches, &mut dyn FnMut(u64)) -> Result<()>,
) -> Result<Report, ImportError> {
    let (sender, batches) = mpsc::channel(2);
    let (row_sender, rows_after_batch) = std_mpsc::channel();
    let batcher =
        Arc::new(Mutex::new(Batcher { batch: Vec::new(), labels: 0, rows: 0, sender, row_sender }));
    // Only the reader keeps the batcher, so the batches end when it does.
    let idle = Arc::downgrade(&batcher);
    tokio::spawn(async move {
        while let Some(()) = idle.upgrade().map(|batcher| Batcher::send_unless_busy(&batcher)) {
            tokio::time::sleep(FLUSH_INTERVAL).await;
        }
    });
    let reading = tokio::task::spawn_blocking(move || {
        let report = read(&mut |events| batcher.lock().add_row(events));
        // The events before a bad row are still sent.
        batcher.lock().send().and(report)
    });
    let mut stored_rows = 0;
    let mut on_stored = |_position| {
        if let Ok(rows) = rows_after_batch.try_recv() {
            stored_rows = rows;
        }
    };
    if let Err(cause) = write_all(ReceiverStream::new(batches), &mut on_stored).await {
        return Err(ImportError { cause, stored_rows, is_exact: false });
    }
    let cause = match reading.await {
        Ok(Ok(report)) => return Ok(report),
        Ok(Err(read_error)) => read_error,
        Err(join_error) => join_error.into(),
    };
    Err(ImportError { cause: cause.context(name.to_owned()), stored_rows, is_exact: true })
}

/// Gathers the events of rows into batches.
struct Batcher {
    batch: Vec<Event>,
    labels: usize,
    /// The rows whose events are all in this batch or in earlier ones.
    rows: u64,
    sender: mpsc::Sender<Vec<Event>>,
    /// Gets that number for each batch.
    row_sender: std_mpsc::Sender<u64>,
}

impl Batcher {
    fn add_row(&mut self, events: &mut Vec<Event>) -> Result<()> {
        let count = events.len();
        for (number, event) in (1..).zip(events.drain(..)) {
            if let Some(Kind::SetLabels(set)) = &event.kind {
                self.labels += set.labels.len();
            }
            self.batch.push(event);
            self.rows += u64::from(number == count);
            if self.batch.len() == EVENTS_PER_WRITE || self.labels >= LABELS_PER_WRITE {
                self.send()?;
            }
        }
        Ok(())
    }

    fn send(&mut self) -> Result<()> {
        let Some(batch) = self.take_batch() else { return Ok(()) };
        self.sender.blocking_send(batch).map_err(|_| anyhow!("the server ended the stream"))
    }

    /// It never waits: not for the reader, and not for the server.
    fn send_unless_busy(batcher: &Mutex<Self>) {
        if let Some(mut batcher) = batcher.try_lock()
            && let Ok(room) = batcher.sender.clone().try_reserve_owned()
            && let Some(batch) = batcher.take_batch()
        {
            room.send(batch);
        }
    }

    fn take_batch(&mut self) -> Option<Vec<Event>> {
        if self.batch.is_empty() {
            return None;
        }
        self.labels = 0;
        // Nobody listens once the import has failed.
        _ = self.row_sender.send(self.rows);
        let next = Vec::with_capacity(self.batch.len());
        Some(std::mem::replace(&mut self.batch, next))
    }
}

/// An import that did not reach the end of its file.
pub struct ImportError {
    /// Why it stopped.
    pub cause: anyhow::Error,
    stored_rows: u64,
    /// False after a failed write, when more than `stored_rows` may have been stored.
    is_exact: bool,
}

impl From<ImportError> for anyhow::Error {
    fn from(ImportError { cause, stored_rows, is_exact }: ImportError) -> Self {
        let rows = plural(stored_rows, "row");
        match (stored_rows, is_exact) {
            (0, false) => cause,
            (0, true) => anyhow!("{cause:#}. Nothing was stored"),
            (_, false) => {
                anyhow!("{cause:#}. At least the first {rows} are stored; importing again is safe")
            }
            (_, true) => anyhow!(
                "{cause:#}. Already stored: the {rows} before it. Importing the mended file again is safe"
            ),
        }
    }
}
