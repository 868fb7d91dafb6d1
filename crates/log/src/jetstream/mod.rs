//! The log of a cluster: a replicated NATS JetStream stream. A position is a sequence number.
//!
//! An entry is one message, or several in a row if it is larger than a message may be. An entry
//! without a payload is a fence (see `publish`), and means nothing.

mod archive;
mod connect;
mod publish;
mod read;

use std::{fmt::Display, sync::Arc, time::SystemTime};

use async_nats::jetstream::{Context, stream::Stream};
use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use liverank_model::{DataSet, Error, Position, Reason, Result};
use liverank_rpc::timeouts::NATS_REQUEST_TIMEOUT;
use parking_lot::Mutex;

use crate::{Entry, Log};

pub use self::{
    archive::{Archive, Archived},
    connect::NatsSettings,
};
/// On each message of an entry but its last.
const MORE: &str = "Liverank-More";

/// A [`Log`] on JetStream.
#[derive(Clone)]
pub struct JetStreamLog {
    context: Context,
    stream: Stream<()>,
    /// It holds the data set's id, so that no write lands in another stream of the same name.
    subject: String,
    data_set: DataSet,
    /// The last message that was read, and when NATS stored it.
    last_read: Arc<Mutex<Option<(Position, SystemTime)>>>,
}

/// The first position that the log holds, and its last.
struct Span {
    first: Position,
    last: Position,
}

fn unavailable(error: impl Display) -> Error {
    Reason::Unavailable.because(format!("NATS: {error}"))
}

async fn in_time<T, E: Display>(request: impl IntoFuture<Output = Result<T, E>>) -> Result<T> {
    tokio::time::timeout(NATS_REQUEST_TIMEOUT, request)
        .await
        .map_err(|_| unavailable("no answer"))?
        .map_err(unavailable)
}

impl JetStreamLog {
    async fn span(&self) -> Result<Span> {
        let info = in_time(self.stream.get_info()).await?;
        // Without a leader, a replica answers from what it happens to have.
        if info.cluster.is_some_and(|cluster| cluster.leader.is_none()) {
            return Err(unavailable("the stream has no leader"));
        }
        let found = connect::data_set_of(&info.config)?;
        if found != self.data_set {
            return Err(Reason::Mismatch.because(format!(
                "the data set differs: the stream was replaced, and holds {found} instead of {}",
                self.data_set
            )));
        }
        Ok(Span {
            first: Position(info.state.first_sequence),
            last: Position(info.state.last_sequence),
        })
    }
}

#[async_trait]
impl Log for JetStreamLog {
    fn data_set(&self) -> DataSet {
        self.data_set
    }

    async fn append(&self, payloads: Vec<Bytes>) -> Result<Vec<Position>> {
        self.publish(payloads).await
    }

    async fn end(&self) -> Result<Position> {
        Ok(self.span().await?.last)
    }

    fn read_after(&self, position: Position) -> BoxStream<'static, Result<Entry>> {
        read::after(self.clone(), position)
    }

    async fn trim(&self, position: Position) -> Result<()> {
        // The purge goes by the stream's name, so make sure that it is still ours.
        if self.span().await?.first <= position && position > Position(0) {
            in_time(self.stream.purge().sequence(position.next().0)).await?;
        }
        Ok(())
    }
}
