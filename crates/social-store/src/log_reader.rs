//! Reads and decodes the entries of a log, and reconnects while the log is unavailable.

use futures::{StreamExt, stream::BoxStream};
use liverank_log::{Entry, Log};
use liverank_model::{Position, Reason, Result};
use liverank_rpc::{Worker, timeouts::LOG_READ_RETRY_PAUSE};

use crate::action::DecodedEntry;

pub(crate) struct LogReader<'a> {
    log: &'a dyn Log,
    position: Position,
    stream: BoxStream<'static, Result<Entry>>,
}

impl<'a> LogReader<'a> {
    pub(crate) fn after(log: &'a dyn Log, position: Position) -> Self {
        Self { log, position, stream: log.read_after(position) }
    }

    pub(crate) fn next(&mut self, worker: &Worker) -> Result<(Position, DecodedEntry)> {
        loop {
            let ended = || Err(Reason::Unavailable.because("the log's reader ended"));
            match worker.block_on(async { self.stream.next().await.unwrap_or_else(ended) }) {
                Ok(Entry { position, payload }) => {
                    self.position = position;
                    let at = format_args!("log entry {position}");
                    return Ok((
                        position,
                        DecodedEntry::decode(&payload).map_err(|error| error.at(at))?,
                    ));
                }
                Err(error) if error.reason() == Reason::Unavailable => {
                    tracing::warn!("waiting for the log: {error}");
                    worker.sleep(LOG_READ_RETRY_PAUSE)?;
                    self.stream = self.log.read_after(self.position);
                }
                Err(error) => return Err(error),
            }
        }
    }
}
