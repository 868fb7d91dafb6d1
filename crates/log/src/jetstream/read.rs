//! Reads the stream without a gap.
//!
//! JetStream silently skips purged messages, and a consumer is lost when its server stops. So the
//! reader checks every sequence number, and when no message arrives it compares its own position
//! with the end of the stream.

use std::time::Instant;

use async_nats::{
    datetime::DateTime,
    jetstream::consumer::{AckPolicy, DeliverPolicy, pull},
};
use bytes::Bytes;
use futures::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use liverank_model::{EntryId, Error, Position, Reason, Result};
use liverank_rpc::timeouts::{CONSUMER_IDLE_TIMEOUT, LOG_SILENCE_INTERVAL, STALE_LEADER_TIMEOUT};

use super::{
    log_stream::{CONTINUATION_HEADER, LogStream},
    request::{unavailable, with_timeout},
};
use crate::event_log::{Entry, trimmed_error};

/// Bounds the messages in flight, and so the memory of a reader.
const MESSAGES_PER_PULL: usize = 32;

struct Reader {
    log: LogStream,
    messages: pull::Stream,
    /// The position of the last message read.
    sequence: Position,
}

pub(super) fn entries_after(
    log: LogStream,
    position: Position,
) -> BoxStream<'static, Result<Entry>> {
    let entries = |reader| {
        stream::try_unfold(reader, async |mut reader: Reader| {
            Ok(Some((reader.next_entry().await?, reader)))
        })
    };
    stream::once(Reader::open(log, position)).map_ok(entries).try_flatten().boxed()
}

impl Reader {
    async fn open(log: LogStream, position: Position) -> Result<Self> {
        if log.bounds().await?.first > position.next() {
            return Err(trimmed_error(position.next()));
        }
        let config = pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: position.next().0 },
            ack_policy: AckPolicy::None,
            num_replicas: 1,
            memory_storage: true,
            inactive_threshold: CONSUMER_IDLE_TIMEOUT,
            ..pull::Config::default()
        };
        let consumer =
            log.streams.permitted("CONSUMER.CREATE", log.stream.create_consumer(config)).await?;
        let messages =
            with_timeout(consumer.stream().max_messages_per_batch(MESSAGES_PER_PULL).messages())
                .await?;
        Ok(Self { log, messages, sequence: position })
    }

    async fn next_entry(&mut self) -> Result<Entry> {
        let mut parts: Vec<Bytes> = Vec::new();
        loop {
            let (message, id) = self.next_message().await?;
            parts.push(message.payload);
            if message.headers.is_none_or(|headers| headers.get(CONTINUATION_HEADER).is_none()) {
                return Ok(Entry { position: self.sequence, id, payload: parts.concat().into() });
            }
        }
    }

    async fn next_message(&mut self) -> Result<(async_nats::Message, EntryId)> {
        let mut was_behind = false;
        let message = loop {
            let Self { log, messages, sequence } = self;
            let bounds_after_silence = async {
                tokio::time::sleep(LOG_SILENCE_INTERVAL).await;
                log.bounds().await
            };
            tokio::select! {
                biased;
                message = messages.next() => {
                    break message.ok_or_else(consumer_stopped)?.map_err(unavailable)?;
                }
                bounds = bounds_after_silence => {
                    // Two checks in a row find undelivered messages: the consumer is gone.
                    let is_behind = bounds?.last != *sequence;
                    if is_behind && was_behind {
                        return Err(consumer_stopped());
                    }
                    was_behind = is_behind;
                }
            }
        };
        let info = message.info().map_err(unavailable)?;
        let (sequence, id) = (Position(info.stream_sequence), id_of(info.published));
        if sequence != self.sequence.next() || *message.subject != *self.log.subject {
            // The next reader finds out whether the entry was purged, or only lost in transit.
            return Err(unavailable(format_args!(
                "message {sequence} came after {}",
                self.sequence
            )));
        }
        self.sequence = sequence;
        Ok((message.message, id))
    }
}

/// Implements [`crate::Log::verify`].
pub(super) async fn verify(log: &LogStream, position: Position, id: EntryId) -> Result<()> {
    let lost =
        |how| Err(Reason::Damaged.because(format!("NATS has lost entries of the log: {how}")));
    let (started, mut bounds) = (Instant::now(), log.bounds().await?);
    while bounds.last < position {
        if started.elapsed() > STALE_LEADER_TIMEOUT {
            return lost(format!("it ends at {}, and {position} was read before", bounds.last));
        }
        tokio::time::sleep(LOG_SILENCE_INTERVAL).await;
        bounds = log.bounds().await?;
    }
    // A log that lost entries may have grown again. Then another message has this position.
    if bounds.first <= position && position > Position(0) {
        let message =
            log.streams.permitted("STREAM.MSG.GET", log.stream.get_raw_message(position.0)).await?;
        if id_of(message.time).conflicts_with(id) {
            return lost(format!("entry {position} is not the one that was read before"));
        }
    }
    Ok(())
}

fn id_of(stored_at: DateTime) -> EntryId {
    EntryId(stored_at.unix_timestamp_nanos() as u64)
}

fn consumer_stopped() -> Error {
    unavailable("the consumer has stopped")
}
