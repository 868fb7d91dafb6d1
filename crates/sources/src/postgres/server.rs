//! The side of liverank: one write stream, and the reads that a sync needs. All are public calls.

use std::collections::VecDeque;

use anyhow::{Context, Result, ensure};
use liverank_model::Format;
use liverank_rpc::{
    HALF_LIFE_HEADER,
    status::from_status,
    transport::Link,
    v1::{
        Event, ExportContent, ExportRequest, ExportResponse, GetStatusRequest, GetStatusResponse,
        StreamWritesRequest, StreamWritesResponse, admin_service_client::AdminServiceClient,
        graph_service_client::GraphServiceClient,
    },
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use super::error::TryAgain;
use crate::send::EVENTS_PER_WRITE;

/// With the size of a write, this bounds the memory.
const MAX_WRITES_IN_FLIGHT: usize = 4;

pub(super) fn failure(status: Status) -> anyhow::Error {
    anyhow::Error::new(from_status(status)).context("the liverank server")
}

/// A server that has been checked, and a stream of writes to that very server.
pub(super) struct Server<Mark> {
    pub(super) data_set: String,
    pub(super) has_half_life: bool,
    pub(super) has_edges: bool,
    admin: AdminServiceClient<Link>,
    requests: mpsc::Sender<StreamWritesRequest>,
    responses: Streaming<StreamWritesResponse>,
    /// What the sender wants to be told once each write is durable.
    in_flight: VecDeque<Mark>,
    batch: Vec<Event>,
}

impl<Mark: Default> Server<Mark> {
    pub(super) async fn connect(link: &Link) -> Result<Self> {
        // The stream comes first. If the server is replaced after its data set was read, the stream breaks.
        let (requests, queue) = mpsc::channel(MAX_WRITES_IN_FLIGHT);
        let responses =
            GraphServiceClient::new(link.clone()).stream_writes(ReceiverStream::new(queue)).await;
        let responses = responses.map_err(failure)?.into_inner();
        let mut admin = AdminServiceClient::new(link.clone()).max_decoding_message_size(usize::MAX);
        let status = admin
            .get_status(GetStatusRequest { min_position: 0, list_replicas: true })
            .await
            .map_err(failure)?;
        let has_half_life = status.metadata().contains_key(HALF_LIFE_HEADER);
        let GetStatusResponse { data_set, edges, .. } = status.into_inner();
        ensure!(
            !data_set.is_empty(),
            "the liverank server names no data set; run a newer release there"
        );
        Ok(Self {
            data_set,
            has_half_life,
            has_edges: edges > 0,
            admin,
            requests,
            responses,
            in_flight: VecDeque::new(),
            batch: Vec::new(),
        })
    }

    /// Adds to the batch, which may exceed its size by the events of one row.
    pub(super) fn add(&mut self, event: Event) {
        self.batch.push(event);
    }

    pub(super) fn is_batch_full(&self) -> bool {
        self.batch.len() >= EVENTS_PER_WRITE
    }

    pub(super) fn has_writes_in_flight(&self) -> bool {
        !self.in_flight.is_empty()
    }

    /// Whether every event that was added is durable.
    pub(super) fn is_idle(&self) -> bool {
        self.batch.is_empty() && self.in_flight.is_empty()
    }

    /// Sends the batch, unless it is empty or too many writes are in flight.
    pub(super) fn try_send(&mut self, mark: Mark) {
        if !self.batch.is_empty() && self.in_flight.len() < MAX_WRITES_IN_FLIGHT {
            metrics::counter!("liverank_sync_events_total").increment(self.batch.len() as u64);
            // If the stream has ended, `next_durable` has the cause.
            _ = self
                .requests
                .try_send(StreamWritesRequest { events: std::mem::take(&mut self.batch) });
            self.in_flight.push_back(mark);
        }
    }

    /// Waits until the oldest write is durable, or the stream breaks. Nothing is lost if the future is dropped.
    pub(super) async fn next_durable(&mut self) -> Result<Mark> {
        self.responses
            .message()
            .await
            .map_err(failure)?
            .ok_or(TryAgain("the liverank server has ended the stream"))?;
        self.in_flight
            .pop_front()
            .context("the liverank server has answered a write that was not sent")
    }

    /// Adds an event of a bulk load, and waits for room if that fills the batch.
    pub(super) async fn push(&mut self, event: Event) -> Result<()> {
        self.add(event);
        if self.is_batch_full() {
            if self.in_flight.len() == MAX_WRITES_IN_FLIGHT {
                self.next_durable().await?;
            }
            self.try_send(Mark::default());
        }
        Ok(())
    }

    pub(super) async fn finish(&mut self) -> Result<()> {
        while !self.is_idle() {
            self.try_send(Mark::default());
            self.next_durable().await?;
        }
        Ok(())
    }

    /// An export that reflects every write so far.
    pub(super) async fn export(
        &mut self,
        content: ExportContent,
    ) -> Result<Streaming<ExportResponse>> {
        let status =
            self.admin.get_status(GetStatusRequest::default()).await.map_err(failure)?.into_inner();
        let request = ExportRequest {
            content: content.into(),
            min_position: status.log_position,
            format: Format::NEWEST.0,
            ..Default::default()
        };
        Ok(self.admin.export(request).await.map_err(failure)?.into_inner())
    }
}
