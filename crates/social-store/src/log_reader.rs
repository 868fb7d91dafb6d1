//! Reads and decodes the entries of a log, and reconnects while the log is unavailable.
//!
//! Whenever it connects, it first verifies that the log still has the entry that was read last.

use futures::{StreamExt, stream::BoxStream};
use liverank_log::{Entry, Log};
use liverank_model::{EntryId, Position, Reason, Result};
use liverank_rpc::{Worker, timeouts::LOG_READ_RETRY_PAUSE};

use crate::{
    action::DecodedEntry,
    state::{Checkpoint, State},
};

pub(crate) struct LogReader<'a> {
    log: &'a dyn Log,
    position: Position,
    entry_id: EntryId,
    stream: BoxStream<'static, Result<Entry>>,
}

impl<'a> LogReader<'a> {
    pub(crate) fn after(log: &'a dyn Log, start: Checkpoint, worker: &Worker) -> Result<Self> {
        let Checkpoint { position, entry_id, .. } = start;
        Self::connect(log, position, entry_id, worker)
    }

    fn connect(
        log: &'a dyn Log,
        position: Position,
        entry_id: EntryId,
        worker: &Worker,
    ) -> Result<Self> {
        worker.retry(|| log.verify(position, entry_id))?;
        Ok(Self { log, position, entry_id, stream: log.read_after(position) })
    }

    /// Applies the entries up to `target` to a state that has no readers.
    pub(crate) fn apply_through(
        mut self,
        target: Position,
        state: &mut State,
        worker: &Worker,
    ) -> Result<()> {
        while state.position() < target {
            let (position, entry) = self.next(worker)?;
            state.make_room(None);
            state.apply(position, &entry);
        }
        Ok(())
    }

    pub(crate) fn next(&mut self, worker: &Worker) -> Result<(Position, DecodedEntry)> {
        loop {
            let ended = || Err(Reason::Unavailable.because("the log's reader ended"));
            match worker.block_on(async { self.stream.next().await.unwrap_or_else(ended) }) {
                Ok(Entry { position, id, payload }) => {
                    (self.position, self.entry_id) = (position, id);
                    let entry = DecodedEntry::decode(id, &payload);
                    return Ok((
                        position,
                        entry.map_err(|error| error.at(format_args!("log entry {position}")))?,
                    ));
                }
                Err(error) if error.reason() == Reason::Unavailable => {
                    tracing::warn!("waiting for the log: {error}");
                    worker.sleep(LOG_READ_RETRY_PAUSE)?;
                    *self = Self::connect(self.log, self.position, self.entry_id, worker)?;
                }
                Err(error) => return Err(error),
            }
        }
    }
}
