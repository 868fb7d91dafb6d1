//! Appends exactly once, although a time-out leaves it unknown whether a message has landed.
//!
//! One message is sent again under the same id, and JetStream answers with the first copy's
//! sequence. Several go as an atomic batch, whose last message has the id. If that stays unknown,
//! an empty *fence* is sent under the same id: either it is the duplicate, and the batch has landed,
//! or it lands itself, and the batch never can. So no late copy overtakes what is written next.

use std::time::Instant;

use async_nats::{
    HeaderMap, Request,
    header::{
        NATS_BATCH_COMMIT, NATS_BATCH_COMMIT_FINAL, NATS_BATCH_ID, NATS_BATCH_SEQUENCE,
        NATS_MESSAGE_ID,
    },
    jetstream::{self, ErrorCode, publish::PublishAck, response::Response},
};
use bytes::Bytes;
use liverank_model::{Error, Position, Reason, Result};
use liverank_rpc::timeouts::{APPEND_RETRY_PAUSE, APPEND_TIMEOUT};

use super::{
    log_stream::{LogStream, MORE},
    request::{in_time, unavailable},
};

/// The headers count towards a message's size.
const HEADER_BYTES: usize = 512;

struct Part {
    payload: Bytes,
    ends_entry: bool,
}

impl LogStream {
    pub(super) async fn publish(&self, payloads: Vec<Bytes>) -> Result<Vec<Position>> {
        let room =
            self.context.client().max_payload().saturating_sub(HEADER_BYTES).max(HEADER_BYTES);
        let mut parts = Vec::new();
        for mut payload in payloads {
            while payload.len() > room {
                parts.push(Part { payload: payload.split_to(room), ends_entry: false });
            }
            parts.push(Part { payload, ends_entry: true });
        }
        let give_up = Instant::now() + APPEND_TIMEOUT;
        let last = match &parts[..] {
            [] => return Ok(Vec::new()),
            [only] => self.publish_one(&new_id(), &only.payload, give_up).await?.sequence,
            _ => self.publish_batch(&parts, give_up).await?,
        };
        let sequences = (last + 1 - parts.len() as u64..).zip(&parts);
        Ok(sequences
            .filter(|(_, part)| part.ends_entry)
            .map(|(sequence, _)| Position(sequence))
            .collect())
    }

    async fn publish_one(&self, id: &str, payload: &Bytes, give_up: Instant) -> Result<PublishAck> {
        let mut headers = HeaderMap::new();
        headers.insert(NATS_MESSAGE_ID, id);
        self.until(give_up, || self.request(headers.clone(), payload.clone())).await
    }

    /// Returns the sequence of the last part.
    async fn publish_batch(&self, parts: &[Part], give_up: Instant) -> Result<u64> {
        loop {
            let id = new_id();
            let error = match self.send_batch(&id, parts).await {
                Ok(ack) => return Ok(ack.sequence),
                Err(error) if error.reason() == Reason::Unavailable && Instant::now() < give_up => {
                    error
                }
                Err(error) => return Err(error),
            };
            tracing::debug!(%error, "fencing a batch");
            let fence = self.publish_one(&id, &Bytes::new(), give_up).await?;
            // The duplicate may be an earlier copy of the fence itself.
            let first = || in_time(self.stream.get_raw_message(fence.sequence));
            if fence.duplicate && !self.until(give_up, first).await?.payload.is_empty() {
                return Ok(fence.sequence);
            }
            tokio::time::sleep(APPEND_RETRY_PAUSE).await;
        }
    }

    async fn send_batch(&self, id: &str, parts: &[Part]) -> Result<PublishAck> {
        let client = self.context.client();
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
                headers.insert(MORE, "1");
            }
            // If one is lost, the server refuses the commit.
            in_time(client.publish_with_headers(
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
        let reply =
            in_time(self.context.client().send_request(self.subject.clone(), request)).await?;
        match serde_json::from_slice(&reply.payload).map_err(unavailable)? {
            Response::Ok(ack) => Ok(ack),
            Response::Err { error } => Err(refusal(&error)),
        }
    }

    async fn until<T, F: Future<Output = Result<T>>>(
        &self,
        give_up: Instant,
        attempt: impl Fn() -> F,
    ) -> Result<T> {
        loop {
            match attempt().await {
                Err(error) if error.reason() == Reason::Unavailable && Instant::now() < give_up => {
                    // Nobody answers for a stream that was replaced, however long one waits.
                    if let Err(fault) = self.span().await
                        && fault.reason() == Reason::Mismatch
                    {
                        return Err(fault);
                    }
                    tokio::time::sleep(APPEND_RETRY_PAUSE).await;
                }
                outcome => return outcome,
            }
        }
    }
}

fn new_id() -> String {
    format!("{:032x}", rand::random::<u128>())
}

fn refusal(error: &jetstream::Error) -> Error {
    match error.error_code() {
        ErrorCode::STREAM_STORE_FAILED
        | ErrorCode::ACCOUNT_RESOURCES_EXCEEDED
        | ErrorCode::STORAGE_RESOURCES_EXCEEDED
        | ErrorCode::INSUFFICIENT_RESOURCES => {
            Reason::StorageFull.because(format!("NATS has no room: {error}"))
        }
        _ => unavailable(error),
    }
}
