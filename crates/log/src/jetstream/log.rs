//! Implements [`Log`] on a stream. `publish` does the appends, and `read` the reads.

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use liverank_model::{DataSet, Position, Result};

use super::{log_stream::LogStream, read, request::in_time};
use crate::event_log::{Entry, Log};

/// A [`Log`] on JetStream.
#[derive(Clone)]
pub struct JetStreamLog(pub(super) LogStream);

#[async_trait]
impl Log for JetStreamLog {
    fn data_set(&self) -> DataSet {
        self.0.data_set
    }

    async fn append(&self, payloads: Vec<Bytes>) -> Result<Vec<Position>> {
        self.0.publish(payloads).await
    }

    async fn end(&self) -> Result<Position> {
        Ok(self.0.span().await?.last)
    }

    fn read_after(&self, position: Position) -> BoxStream<'static, Result<Entry>> {
        read::after(self.0.clone(), position)
    }

    async fn trim(&self, position: Position) -> Result<()> {
        // The purge goes by the stream's name, so make sure that it is still ours.
        if self.0.span().await?.first <= position && position > Position(0) {
            in_time(self.0.stream.purge().sequence(position.next().0)).await?;
        }
        Ok(())
    }
}
