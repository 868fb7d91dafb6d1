//! Reads the stream without a gap.
//!
//! JetStream silently moves a consumer past what was purged, and a consumer vanishes with its
//! server. So every sequence is checked, and a silence is checked against the stream's end.

use std::time::Instant;

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use bytes::Bytes;
use futures::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use liverank_model::{Error, Position, Reason, Result};
use liverank_rpc::timeouts::{CONSUMER_IDLE_TIMEOUT, LOG_SILENCE_INTERVAL, STALE_LEADER_TIMEOUT};

use super::{
    log_stream::{LogStream, MORE},
    request::{in_time, unavailable},
};
use crate::event_log::{Entry, trimmed_away};

/// The messages that may be on their way, and so in memory.
const MESSAGES_PER_PULL: usize = 32;

struct Reader {
    log: LogStream,
    messages: pull::Stream,
    /// The last message read.
    sequence: Position,
}

pub(super) fn after(log: LogStream, position: Position) -> BoxStream<'static, Result<Entry>> {
    let entries = |reader| {
        stream::try_unfold(reader, async |mut reader: Reader| {
            Ok(Some((reader.next_entry().await?, reader)))
        })
    };
    stream::once(Reader::open(log, position)).map_ok(entries).try_flatten().boxed()
}

impl Reader {
    async fn open(log: LogStream, position: Position) -> Result<Self> {
        check_start(&log, position).await?;
        let config = pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: position.next().0 },
            ack_policy: AckPolicy::None,
            num_replicas: 1,
            memory_storage: true,
            inactive_threshold: CONSUMER_IDLE_TIMEOUT,
            ..pull::Config::default()
        };
        let consumer = in_time(log.stream.create_consumer(config)).await?;
        let messages =
            in_time(consumer.stream().max_messages_per_batch(MESSAGES_PER_PULL).messages()).await?;
        Ok(Self { log, messages, sequence: position })
    }

    async fn next_entry(&mut self) -> Result<Entry> {
        let mut earlier: Vec<Bytes> = Vec::new();
        loop {
            let message = self.next_message().await?;
            earlier.push(message.payload);
            if message.headers.is_none_or(|headers| headers.get(MORE).is_none()) {
                return Ok(Entry { position: self.sequence, payload: earlier.concat().into() });
            }
        }
    }

    async fn next_message(&mut self) -> Result<async_nats::Message> {
        let mut is_overdue = false;
        let message = loop {
            let Self { log, messages, sequence } = self;
            let watch = async {
                tokio::time::sleep(LOG_SILENCE_INTERVAL).await;
                log.span().await
            };
            tokio::select! {
                biased;
                message = messages.next() => break message.ok_or_else(ended)?.map_err(unavailable)?,
                span = watch => match (span?.last != *sequence, is_overdue) {
                    (true, true) => return Err(ended()),
                    (is_behind, _) => is_overdue = is_behind,
                },
            }
        };
        let info = message.info().map_err(unavailable)?;
        let (sequence, stored_at) = (Position(info.stream_sequence), info.published.into());
        if sequence != self.sequence.next() || *message.subject != *self.log.subject {
            // The next reader finds out whether the entry was purged, or only lost on its way.
            return Err(unavailable(format_args!(
                "message {sequence} came after {}",
                self.sequence
            )));
        }
        self.sequence = sequence;
        *self.log.last_read.lock() = Some((sequence, stored_at));
        Ok(message.message)
    }
}

/// Refuses to read on in a log that no longer holds what came before, or what comes next.
async fn check_start(log: &LogStream, position: Position) -> Result<()> {
    let lost =
        |how| Err(Reason::Damaged.because(format!("NATS has lost entries of the log: {how}")));
    let (started, mut span) = (Instant::now(), log.span().await?);
    while span.last < position {
        if started.elapsed() > STALE_LEADER_TIMEOUT {
            return lost(format!("it ends at {}, and {position} was read before", span.last));
        }
        tokio::time::sleep(LOG_SILENCE_INTERVAL).await;
        span = log.span().await?;
    }
    if span.first > position.next() {
        return Err(trimmed_away(position.next()));
    }
    let last_read =
        log.last_read.lock().filter(|read| read.0 == position && span.first <= position);
    match last_read {
        Some((_, stored_at))
            if in_time(log.stream.get_raw_message(position.0)).await?.time != stored_at =>
        {
            lost(format!("entry {position} is not the one that was read before"))
        }
        _ => Ok(()),
    }
}

fn ended() -> Error {
    unavailable("the consumer has stopped")
}
