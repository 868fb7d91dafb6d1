//! Exposes the public API over gRPC. It applies deadlines and quotas, runs the streams, and turns
//! errors into statuses.

use std::{sync::Arc, time::Instant};

use futures::{FutureExt, Stream, StreamExt, stream::BoxStream};
use liverank_model::{Error, HalfLife, Position, Reason, Result, Wait};
use liverank_query::{Api, MAX_GROUP_REQUESTS};
use liverank_rpc::{
    HALF_LIFE_HEADER, Worker,
    status::{from_status, to_status},
    timeouts::CALL_TIMEOUT,
    transport::{MAX_REQUEST_BYTES, deadline_of},
    v1::{
        admin_service_server::{AdminService, AdminServiceServer},
        graph_service_server::{GraphService, GraphServiceServer},
        rank_service_server::{RankService, RankServiceServer},
        *,
    },
};
use prost::Message;
use tokio::sync::{SetOnce, mpsc};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming, codec::CompressionEncoding, service::Routes};

use crate::{
    admission::{Compressed, Quotas},
    health::Readiness,
};

type Reply<T> = Result<Response<T>, Status>;

/// The gRPC services of the public API. Until [`GrpcService::open`] is called, calls wait for it,
/// up to their deadline.
#[derive(Clone)]
pub struct GrpcService {
    api: Arc<SetOnce<Arc<Api>>>,
    quotas: Arc<Quotas>,
    stopping: CancellationToken,
}

impl GrpcService {
    /// A service that is not yet open, and admits `max_queries` recommendations at once. Once
    /// `stopping` is cancelled, streams and waiting calls end as unavailable.
    pub fn new(max_queries: usize, stopping: CancellationToken) -> Self {
        Self { api: Arc::default(), quotas: Arc::new(Quotas::new(max_queries)), stopping }
    }

    /// Lets calls through to `api`.
    pub fn open(&self, api: Arc<Api>) {
        _ = self.api.set(api);
    }

    /// The API, once calls get through to it.
    pub(crate) fn api(&self) -> Option<&Arc<Api>> {
        self.api.get()
    }

    /// The three services.
    pub fn routes(&self) -> Routes {
        macro_rules! server {
            ($server:ident) => {
                $server::new(self.clone())
                    .max_decoding_message_size(MAX_REQUEST_BYTES)
                    .accept_compressed(CompressionEncoding::Gzip)
            };
        }
        Routes::new(server!(GraphServiceServer))
            .add_service(server!(RankServiceServer))
            .add_service(server!(AdminServiceServer))
    }

    async fn wait_until_open(&self, deadline: Instant) -> Result<&Arc<Api>> {
        let opened = tokio::time::timeout_at(deadline.into(), self.api.wait());
        let opened = self.stopping.run_until_cancelled(opened).await.ok_or_else(stopping_error)?;
        opened.map_err(|_| Reason::Unavailable.because("the server is still starting"))
    }

    /// Runs a unary call within its deadline.
    async fn unary<'a, In: Message, Out, F: Future<Output = Result<Out>>>(
        &'a self,
        request: Request<In>,
        call: impl FnOnce(&'a Arc<Api>, In, Instant) -> F,
    ) -> Reply<Out> {
        let deadline = deadline_of(&request, CALL_TIMEOUT);
        // On arrival a compressed request was counted at its small size.
        let is_compressed = request.extensions().get::<Compressed>().is_some();
        let bytes = if is_compressed { request.get_ref().encoded_len() } else { 0 };
        let _permit = self.quotas.decompressed_bytes.take(bytes).map_err(to_status)?;
        let api = self.wait_until_open(deadline).await.map_err(to_status)?;
        let result = tokio::select! {
            // Poll the call first. If it is waiting for a position, it fails at the same deadline
            // with a more informative error.
            biased;
            result = call(api, request.into_inner(), deadline) => result,
            () = tokio::time::sleep_until(deadline.into()) => {
                Err(Reason::DeadlineExceeded.because("the deadline passed"))
            }
        };
        result.map(Response::new).map_err(to_status)
    }

    /// Runs a unary call that counts against the read quota, and must reflect `min_position`.
    async fn unary_read<'a, In: Message, Out, F: Future<Output = Result<Out>>>(
        &'a self,
        min_position: u64,
        request: Request<In>,
        call: impl FnOnce(&'a Arc<Api>, In, Wait) -> F,
    ) -> Reply<Out> {
        let read = |api, request, deadline| {
            call(api, request, Wait { min_position: Position(min_position), deadline })
        };
        let _permit = self.quotas.reads.take(1).map_err(to_status)?;
        self.unary(request, read).await
    }
}

impl Readiness for GrpcService {
    fn is_ready(&self) -> bool {
        self.api.initialized()
    }
}

fn stopping_error() -> Error {
    Reason::Unavailable.because("the server is stopping")
}

/// Yields the items of `requests` until they end, and an error once `stopping` is cancelled.
fn fail_when_stopping<T>(
    requests: impl Stream<Item = Result<T>>,
    stopping: CancellationToken,
) -> impl Stream<Item = Result<T>> {
    let stopped = stopping.cancelled_owned().map(|()| Err(stopping_error())).into_stream();
    // `select` ends only when both streams have ended, so a `None` marks the end of the requests.
    let requests = requests.map(Some).chain(futures::stream::iter([None]));
    let merged = futures::stream::select(stopped.map(Some), requests);
    tokio_stream::StreamExt::map_while(merged, |request| request)
}

fn response_stream<T: Send + 'static, U: 'static>(
    items: mpsc::Receiver<Result<T>>,
    message: fn(T) -> U,
) -> Response<BoxStream<'static, Result<U, Status>>> {
    Response::new(
        ReceiverStream::new(items).map(move |item| item.map(message).map_err(to_status)).boxed(),
    )
}

#[tonic::async_trait]
impl GraphService for GrpcService {
    type StreamWritesStream = BoxStream<'static, Result<StreamWritesResponse, Status>>;

    async fn write(&self, request: Request<WriteRequest>) -> Reply<WriteResponse> {
        let byte_quota = &self.quotas.write_bytes;
        let written =
            self.unary(request, |api, request, _| api.write(request.events, byte_quota)).await?;
        Ok(written.map(|position| WriteResponse { position: position.0 }))
    }

    async fn stream_writes(
        &self,
        request: Request<Streaming<StreamWritesRequest>>,
    ) -> Reply<Self::StreamWritesStream> {
        let permit = self.quotas.streams.take(1).map_err(to_status)?;
        let api = self
            .wait_until_open(deadline_of(&request, CALL_TIMEOUT))
            .await
            .map_err(to_status)?
            .clone();
        let requests = request.into_inner().map(|request| Ok(request.map_err(from_status)?.events));
        let requests = fail_when_stopping(requests, self.stopping.clone());
        let (positions, responses) = mpsc::channel(MAX_GROUP_REQUESTS);
        let byte_quota = self.quotas.stream_bytes.clone();
        tokio::spawn(async move {
            let written = api.write_all(requests, &positions, &byte_quota).await;
            drop(permit);
            if let Err(error) = written {
                _ = positions.send(Err(error)).await;
            }
        });
        Ok(response_stream(responses, |position| StreamWritesResponse { position: position.0 }))
    }

    async fn get_user(&self, request: Request<GetUserRequest>) -> Reply<GetUserResponse> {
        self.unary_read(request.get_ref().min_position, request, |api, request, wait| {
            api.get_user(request, wait)
        })
        .await
    }

    async fn list_neighbors(
        &self,
        request: Request<ListNeighborsRequest>,
    ) -> Reply<ListNeighborsResponse> {
        self.unary_read(request.get_ref().min_position, request, |api, request, wait| {
            api.list_neighbors(request, wait)
        })
        .await
    }

    async fn check_follows(
        &self,
        request: Request<CheckFollowsRequest>,
    ) -> Reply<CheckFollowsResponse> {
        self.unary_read(request.get_ref().min_position, request, |api, request, wait| {
            api.check_follows(request, wait)
        })
        .await
    }
}

#[tonic::async_trait]
impl RankService for GrpcService {
    async fn get_scores(&self, request: Request<GetScoresRequest>) -> Reply<GetScoresResponse> {
        // Refining runs an estimator, so it is admitted like a recommendation.
        let get_scores = async |api: &Arc<Api>, request: GetScoresRequest, wait| {
            let _permit =
                request.refine.then(|| self.quotas.recommendations.take(1)).transpose()?;
            api.get_scores(request, wait).await
        };
        self.unary_read(request.get_ref().min_position, request, get_scores).await
    }

    async fn list_top(&self, request: Request<ListTopRequest>) -> Reply<ListTopResponse> {
        let list_top = async |api: &Arc<Api>, request: ListTopRequest, wait| {
            // A filter may search far down the top.
            let is_costly = request.refine || request.filter.is_some();
            let _permit = is_costly.then(|| self.quotas.recommendations.take(1)).transpose()?;
            api.list_top(request, wait).await
        };
        self.unary_read(request.get_ref().min_position, request, list_top).await
    }

    async fn recommend(&self, request: Request<RecommendRequest>) -> Reply<RecommendResponse> {
        let recommend = async |api: &Arc<Api>, request, wait| {
            let checked = api.check_recommend(request)?;
            let _permit = self.quotas.recommendations.take(1)?;
            api.recommend(checked, wait).await
        };
        self.unary_read(request.get_ref().min_position, request, recommend).await
    }
}

#[tonic::async_trait]
impl AdminService for GrpcService {
    type ExportStream = BoxStream<'static, Result<ExportResponse, Status>>;

    async fn get_status(&self, request: Request<GetStatusRequest>) -> Reply<GetStatusResponse> {
        let get_status = async |api: &Arc<Api>, request, wait| {
            Ok((api.get_status(request, wait).await?, api.half_life()))
        };
        let (status, half_life) = self
            .unary_read(request.get_ref().min_position, request, get_status)
            .await?
            .into_inner();
        let mut response = Response::new(status);
        if half_life != HalfLife::NONE
            && let Ok(value) = half_life.to_string().parse()
        {
            response.metadata_mut().insert(HALF_LIFE_HEADER, value);
        }
        Ok(response)
    }

    async fn export(&self, request: Request<ExportRequest>) -> Reply<Self::ExportStream> {
        let deadline = deadline_of(&request, CALL_TIMEOUT);
        let api = self.wait_until_open(deadline).await.map_err(to_status)?.clone();
        let permit = self.quotas.exports.take(1).map_err(to_status)?;
        let request = request.into_inner();
        let wait = Wait { min_position: Position(request.min_position), deadline };
        let (sender, responses) = mpsc::channel(1);
        let (error_sender, stop) = (sender.clone(), self.stopping.clone());
        let export = Worker::run(move |worker| {
            let _permit = permit;
            api.export(request, worker, wait, &mut |response| {
                let send = sender.send_timeout(Ok(response), CALL_TIMEOUT);
                let timed_out =
                    |_| Reason::DeadlineExceeded.because("the client has stopped reading");
                worker.block_on(async { send.await.map_err(timed_out) })
            })
        });
        tokio::spawn(async move {
            let error = tokio::select! {
                done = export => done.err(),
                () = stop.cancelled() => Some(stopping_error()),
                () = error_sender.closed() => None,
            };
            if let Some(error) = error {
                _ = error_sender.send(Err(error)).await;
            }
        });
        Ok(response_stream(responses, |response| response))
    }
}
