//! Implements [`Log`] on a stream. `publish` does the appends, and `read` the reads.

use std::time::SystemTime;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use liverank_model::{DataSet, EntryId, Format, Position, Reason, Result};

use super::{config::FORMAT_KEY, log_stream::LogStream, read, request::with_timeout};
use crate::event_log::{Entry, Log, Usage};

/// A [`Log`] on JetStream.
#[derive(Clone)]
pub struct JetStreamLog(pub(super) LogStream);

impl JetStreamLog {
    /// The highest format that an entry may have, as last seen.
    pub fn format(&self) -> Format {
        self.0.observed.lock().format
    }

    /// Allows entries of `format` from now on. Releases that do not know it then refuse the log.
    pub async fn raise_format(&self, format: Format) -> Result<()> {
        // An update addresses the stream by name. `bounds` first checks that it was not replaced.
        self.0.bounds().await?;
        if self.format() < format {
            let raise = |config: &mut serde_json::Value| {
                config["metadata"][FORMAT_KEY] = format.to_string().into()
            };
            self.0.streams.update(&self.0.name, raise).await?;
        }
        Ok(())
    }
}

#[async_trait]
impl Log for JetStreamLog {
    fn data_set(&self) -> DataSet {
        self.0.data_set
    }

    fn now(&self) -> SystemTime {
        self.0.observed.lock().clock.now()
    }

    fn usage(&self) -> Option<Usage> {
        self.0.observed.lock().usage
    }

    async fn require_format(&self, format: Format) -> Result<()> {
        if self.format() < format {
            // It may have been switched on since this process last looked.
            self.0.bounds().await?;
        }
        if self.format() < format {
            return Err(Reason::Mismatch.because(format!(
                "this write needs format {format}, and the cluster is in format {}; once every role runs this release, run `liverank upgrade`", self.format()
            )));
        }
        Ok(())
    }

    async fn append(&self, payloads: Vec<Bytes>) -> Result<Vec<Position>> {
        self.0.publish(payloads).await
    }

    async fn end(&self) -> Result<Position> {
        Ok(self.0.bounds().await?.last)
    }

    async fn verify(&self, position: Position, id: EntryId) -> Result<()> {
        read::verify(&self.0, position, id).await
    }

    fn read_after(&self, position: Position) -> BoxStream<'static, Result<Entry>> {
        read::entries_after(self.0.clone(), position)
    }

    async fn trim(&self, position: Position) -> Result<()> {
        // A purge addresses the stream by name. `bounds` first checks that it was not replaced.
        if self.0.bounds().await?.first <= position && position > Position(0) {
            with_timeout(self.0.stream.purge().sequence(position.next().0)).await?;
        }
        Ok(())
    }
}
