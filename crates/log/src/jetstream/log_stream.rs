//! The handle on the log's stream that appends and reads share.

use std::sync::Arc;

use async_nats::jetstream::stream::Stream;
use liverank_model::{DataSet, Format, Position, Reason, Result, SteadyClock};
use parking_lot::Mutex;

use super::{
    config::read_metadata,
    request::unavailable,
    streams::{Description, Streams},
};

use crate::event_log::Usage;

/// The header on every message of an entry except the last.
pub(super) const CONTINUATION_HEADER: &str = "Liverank-More";

/// The JetStream stream that holds the log of one data set.
#[derive(Clone)]
pub(super) struct LogStream {
    pub(super) streams: Streams,
    pub(super) stream: Stream<()>,
    pub(super) name: String,
    /// Contains the data set's id, so that no write lands in another stream of the same name.
    pub(super) subject: String,
    pub(super) data_set: DataSet,
    pub(super) observed: Arc<Mutex<Observed>>,
}

/// What the latest description of the stream said.
#[derive(Clone, Copy)]
pub(super) struct Observed {
    /// The highest format that an entry may have.
    pub(super) format: Format,
    pub(super) clock: SteadyClock,
    pub(super) usage: Option<Usage>,
}

impl Observed {
    pub(super) fn of(description: &Description, format: Format) -> Self {
        let (limit, used) = (description.info.config.max_bytes, description.info.state.bytes);
        let usage = (limit > 0)
            .then(|| Usage { used_bytes: used, free_bytes: (limit as u64).saturating_sub(used) });
        Self { format, clock: SteadyClock::starting_at(description.now), usage }
    }
}

/// The first and the last position that the stream holds.
pub(super) struct Bounds {
    pub(super) first: Position,
    pub(super) last: Position,
}

impl LogStream {
    /// Fails if the stream has no leader, or has been replaced by that of another data set.
    pub(super) async fn bounds(&self) -> Result<Bounds> {
        let description = self.streams.describe_existing(&self.name).await?;
        let info = &description.info;
        // Without a leader, a replica answers from its own copy, which may be stale.
        if info.cluster.as_ref().is_some_and(|cluster| cluster.leader.is_none()) {
            return Err(unavailable("the stream has no leader"));
        }
        let (found, format) = read_metadata(&info.config)?;
        if found != self.data_set {
            return Err(Reason::Mismatch.because(format!(
                "the data set differs: the stream was replaced, and holds {found} instead of {}",
                self.data_set
            )));
        }
        *self.observed.lock() = Observed::of(&description, format);
        Ok(Bounds {
            first: Position(info.state.first_sequence),
            last: Position(info.state.last_sequence),
        })
    }
}
