//! The public API on gRPC: deadlines, admission, streams, and errors as statuses.

use std::{sync::Arc, time::Instant};

use futures::{FutureExt, StreamExt, stream::BoxStream};
use liverank_model::{Error, Position, Reason, Result, Wait};
use liverank_query::{Api, MAX_GROUP_REQUESTS};
use liverank_rpc::{
    Worker,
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
use tokio::sync::{SetOnce, mpsc};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming, service::Routes};

use crate::admission::Quotas;

type Reply<T> = Result<Response<T>, Status>;

/// The gRPC services of the public API. Calls wait, up to their deadline, until it is opened.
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

    /// Whether calls get through.
    pub fn is_open(&self) -> bool {
        self.api.initialized()
    }

    /// The three services.
    pub fn routes(&self) -> Routes {
        Routes::new(
            GraphServiceServer::new(self.clone()).max_decoding_message_size(MAX_REQUEST_BYTES),
        )
        .add_service(
            RankServiceServer::new(self.clone()).max_decoding_message_size(MAX_REQUEST_BYTES),
        )
        .add_service(AdminServiceServer::new(self.clone()))
    }

    async fn api(&self, deadline: Instant) -> Result<&Arc<Api>> {
        let opened = tokio::time::timeout_at(deadline.into(), self.api.wait());
        let opened = self.stopping.run_until_cancelled(opened).await.ok_or_else(stopping)?;
        opened.map_err(|_| Reason::Unavailable.because("the server is still starting"))
    }

    /// Answers a call that has one request and one response.
    async fn answer<'a, Q, A, F: Future<Output = Result<A>>>(
        &'a self,
        request: Request<Q>,
        call: impl FnOnce(&'a Arc<Api>, Q, Instant) -> F,
    ) -> Reply<A> {
        let deadline = deadline_of(&request, CALL_TIMEOUT);
        let api = self.api(deadline).await.map_err(to_status)?;
        let answer = tokio::select! {
            // A wait for a position ends at the same deadline, and says more.
            biased;
            answer = call(api, request.into_inner(), deadline) => answer,
            () = tokio::time::sleep_until(deadline.into()) => {
                Err(Reason::DeadlineExceeded.because("the deadline passed"))
            }
        };
        answer.map(Response::new).map_err(to_status)
    }

    async fn read<'a, Q, A, F: Future<Output = Result<A>>>(
        &'a self,
        min_position: u64,
        request: Request<Q>,
        call: impl FnOnce(&'a Arc<Api>, Q, Wait) -> F,
    ) -> Reply<A> {
        let read = |api, request, deadline| {
            call(api, request, Wait { min_position: Position(min_position), deadline })
        };
        let _admitted = self.quotas.reads.take(1).map_err(to_status)?;
        self.answer(request, read).await
    }
}

fn stopping() -> Error {
    Reason::Unavailable.because("the server is stopping")
}

fn stream<T: Send + 'static, U: 'static>(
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
        let room = &self.quotas.write_bytes;
        let written =
            self.answer(request, |api, request, _| api.write(request.events, room)).await?;
        Ok(written.map(|position| WriteResponse { position: position.0 }))
    }

    async fn stream_writes(
        &self,
        request: Request<Streaming<StreamWritesRequest>>,
    ) -> Reply<Self::StreamWritesStream> {
        let api = self.api(deadline_of(&request, CALL_TIMEOUT)).await.map_err(to_status)?.clone();
        let admitted = self.quotas.streams.take(1).map_err(to_status)?;
        let requests = request.into_inner().map(|request| Ok(request.map_err(from_status)?.events));
        let stopped =
            self.stopping.clone().cancelled_owned().map(|()| Err(stopping())).into_stream();
        // The end of the requests must end the merged stream too.
        let requests = requests.map(Some).chain(futures::stream::iter([None]));
        let requests = futures::stream::select(stopped.map(Some), requests);
        let requests = tokio_stream::StreamExt::map_while(requests, |request| request);
        let (positions, responses) = mpsc::channel(MAX_GROUP_REQUESTS);
        let room = self.quotas.stream_bytes.clone();
        tokio::spawn(async move {
            let written = api.write_all(requests, &positions, &room).await;
            drop(admitted);
            if let Err(error) = written {
                _ = positions.send(Err(error)).await;
            }
        });
        Ok(stream(responses, |position| StreamWritesResponse { position: position.0 }))
    }

    async fn get_user(&self, request: Request<GetUserRequest>) -> Reply<GetUserResponse> {
        self.read(request.get_ref().min_position, request, |api, r, wait| api.get_user(r, wait))
            .await
    }

    async fn list_neighbors(
        &self,
        request: Request<ListNeighborsRequest>,
    ) -> Reply<ListNeighborsResponse> {
        self.read(request.get_ref().min_position, request, |api, r, wait| {
            api.list_neighbors(r, wait)
        })
        .await
    }

    async fn check_follows(
        &self,
        request: Request<CheckFollowsRequest>,
    ) -> Reply<CheckFollowsResponse> {
        self.read(request.get_ref().min_position, request, |api, r, wait| {
            api.check_follows(r, wait)
        })
        .await
    }
}

#[tonic::async_trait]
impl RankService for GrpcService {
    async fn get_scores(&self, request: Request<GetScoresRequest>) -> Reply<GetScoresResponse> {
        self.read(request.get_ref().min_position, request, |api, r, wait| api.get_scores(r, wait))
            .await
    }

    async fn list_top(&self, request: Request<ListTopRequest>) -> Reply<ListTopResponse> {
        self.read(request.get_ref().min_position, request, |api, r, wait| api.list_top(r, wait))
            .await
    }

    async fn recommend(&self, request: Request<RecommendRequest>) -> Reply<RecommendResponse> {
        let recommend = async |api: &Arc<Api>, request, wait| {
            let checked = api.check_recommend(request)?;
            let _admitted = self.quotas.recommendations.take(1)?;
            api.recommend(checked, wait).await
        };
        self.read(request.get_ref().min_position, request, recommend).await
    }
}

#[tonic::async_trait]
impl AdminService for GrpcService {
    type ExportStream = BoxStream<'static, Result<ExportResponse, Status>>;

    async fn get_status(&self, request: Request<GetStatusRequest>) -> Reply<GetStatusResponse> {
        self.read(request.get_ref().min_position, request, |api, r, wait| api.get_status(r, wait))
            .await
    }

    async fn export(&self, request: Request<ExportRequest>) -> Reply<Self::ExportStream> {
        let deadline = deadline_of(&request, CALL_TIMEOUT);
        let api = self.api(deadline).await.map_err(to_status)?.clone();
        let admitted = self.quotas.exports.take(1).map_err(to_status)?;
        let request = request.into_inner();
        let wait = Wait { min_position: Position(request.min_position), deadline };
        let (sender, responses) = mpsc::channel(1);
        let (errors, stop) = (sender.clone(), self.stopping.clone());
        let work = Worker::run(move |worker| {
            let _admitted = admitted;
            api.export(request, worker, wait)?.try_for_each(|response| {
                let response = Ok(response?);
                let unread = |_| Reason::DeadlineExceeded.because("the client has stopped reading");
                worker.block_on(async {
                    sender.send_timeout(response, CALL_TIMEOUT).await.map_err(unread)
                })
            })
        });
        tokio::spawn(async move {
            let error = tokio::select! {
                done = work => done.err(),
                () = stop.cancelled() => Some(stopping()),
                () = errors.closed() => None,
            };
            if let Some(error) = error {
                _ = errors.send(Err(error)).await;
            }
        });
        Ok(stream(responses, |response| response))
    }
}
