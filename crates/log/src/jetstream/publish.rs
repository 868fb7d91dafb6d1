//! Appends exactly once, even if a time-out leaves it unknown whether a message was stored.
//!
//! A single message is retried under the same id. JetStream drops a duplicate and answers with the
//! sequence number of the first copy.
//!
//! Several messages are sent as an atomic batch, whose last message carries the id. If the outcome
//! is unknown, an empty message, the *fence*, is sent under the same id. If the fence is a duplicate,
//! the batch was stored. Otherwise the fence has taken the id, and the batch can never be stored. So
//! a delayed batch cannot land after later writes.

use std::time::Instant;

use async_nats::{
    HeaderMap, Request,
    header::{
        NATS_BATCH_COMMIT, NATS_BATCH_COMMIT_FINAL, NATS_BATCH_ID, NATS_BATCH_SEQUENCE,
        NATS_MESSAGE_ID,
    },
    jetstream::{publish::PublishAck, response::Response},
};
use bytes::Bytes;
use liverank_model::{Position, Reason, Result};
use liverank_rpc::timeouts::{APPEND_RETRY_PAUSE, APPEND_TIMEOUT};

use super::{
    log_stream::{CONTINUATION_HEADER, LogStream},
    request::{from_jetstream, unavailable, with_timeout},
};

/// Reserved for the headers, which count towards a message's size.
const HEADER_BYTES: usize = 512;

/// One message: a whole entry, or a piece of a large one.
struct Part {
    payload: Bytes,
    ends_entry: bool,
}

impl LogStream {
    pub(super) async fn publish(&self, payloads: Vec<Bytes>) -> Result<Vec<Position>> {
        let max_part_bytes = self
            .streams
            .context
            .client()
            .max_payload()
            .saturating_sub(HEADER_BYTES)
            .max(HEADER_BYTES);
        let mut parts = Vec::new();
        for mut payload in payloads {
            while payload.len() > max_part_bytes {
                parts.push(Part { payload: payload.split_to(max_part_bytes), ends_entry: false });
            }
            parts.push(Part { payload, ends_entry: true });
        }
        let deadline = Instant::now() + APPEND_TIMEOUT;
        let last = match &parts[..] {
            [] => return Ok(Vec::new()),
            [only] => self.publish_one(&new_message_id(), &only.payload, deadline).await?.sequence,
            _ => self.publish_batch(&parts, deadline).await?,
        };
        let sequences = (last + 1 - parts.len() as u64..).zip(&parts);
        Ok(sequences
            .filter(|(_, part)| part.ends_entry)
            .map(|(sequence, _)| Position(sequence))
            .collect())
    }

    async fn publish_one(
        &self,
        id: &str,
        payload: &Bytes,
        deadline: Instant,
    ) -> Result<PublishAck> {
        let mut headers = HeaderMap::new();
        headers.insert(NATS_MESSAGE_ID, id);
        self.retry_until(deadline, || self.request(headers.clone(), payload.clone())).await
    }

    /// Returns the sequence of the last part.
    async fn publish_batch(&self, parts: &[Part], deadline: Instant) -> Result<u64> {
        loop {
            let id = new_message_id();
            let error = match self.send_batch(&id, parts).await {
                Ok(ack) => return Ok(ack.sequence),
                Err(error)
                    if error.reason() == Reason::Unavailable && Instant::now() < deadline =>
                {
                    error
                }
                Err(error) => return Err(error),
            };
            tracing::debug!(%error, "fencing a batch");
            let fence = self.publish_one(&id, &Bytes::new(), deadline).await?;
            // The id may have been taken by an earlier try of the fence itself, which is empty.
            let read_original = || with_timeout(self.stream.get_raw_message(fence.sequence));
            if fence.duplicate
                && !self.retry_until(deadline, read_original).await?.payload.is_empty()
            {
                return Ok(fence.sequence);
            }
            tokio::time::sleep(APPEND_RETRY_PAUSE).await;
        }
    }

    async fn send_batch(&self, id: &str, parts: &[Part]) -> Result<PublishAck> {
        let client = self.streams.context.client();
        for (part, number) in parts.iter().zip(1..) {
            let mut headers = HeaderMap::new();
            headers.insert(NATS_BATCH_ID, id);
            headers.insert(NATS_BATCH_SEQUENCE, number.to_string());
            if number == parts.len() {
                headers.insert(NATS_BATCH_COMMIT, NATS_BATCH_COMMIT_FINAL);
                headers.insert(NATS_MESSAGE_ID, id);
                return self.request(headers, part.payload.clone()).await;
            }
            if !part.ends_entry {
                headers.insert(CONTINUATION_HEADER, "1");
            }
            // No reply is needed: if a part is lost, the server refuses the commit.
            with_timeout(client.publish_with_headers(
                self.subject.clone(),
                headers,
                part.payload.clone(),
            ))
            .await?;
        }
        Err(Reason::Internal.because("an empty batch"))
    }

    async fn request(&self, headers: HeaderMap, payload: Bytes) -> Result<PublishAck> {
        let request = Request::new().headers(headers).payload(payload);
        let client = self.streams.context.client();
        let reply = client.send_request(self.subject.clone(), request);
        let reply = self.streams.permitted(&self.subject, reply).await?;
        match serde_json::from_slice(&reply.payload).map_err(unavailable)? {
            Response::Ok(ack) => Ok(ack),
            Response::Err { error } => Err(from_jetstream(&error)),
        }
    }

    /// Repeats `attempt` while NATS is unavailable, up to `deadline`.
    async fn retry_until<T, F: Future<Output = Result<T>>>(
        &self,
        deadline: Instant,
        attempt: impl Fn() -> F,
    ) -> Result<T> {
        loop {
            match attempt().await {
                Err(error)
                    if error.reason() == Reason::Unavailable && Instant::now() < deadline =>
                {
                    // A replaced stream never answers on the old subject, so stop retrying.
                    if let Err(cause) = self.bounds().await
                        && cause.reason() == Reason::Mismatch
                    {
                        return Err(cause);
                    }
                    tokio::time::sleep(APPEND_RETRY_PAUSE).await;
                }
                outcome => return outcome,
            }
        }
    }
}

fn new_message_id() -> String {
    format!("{:032x}", rand::random::<u128>())
}
