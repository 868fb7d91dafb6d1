//! The API as commands call it: on a server, or on a file that is loaded into this process.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use futures::{Stream, StreamExt};
use liverank_model::Reason;
use liverank_rpc::{
    status::{from_status, is_from_liverank},
    timeouts::SERVER_PING_TIMEOUT,
    v1::{
        Event, ExportRequest, ExportResponse, GetStatusRequest, GetStatusResponse,
        StreamWritesRequest, admin_service_client::AdminServiceClient,
        graph_service_client::GraphServiceClient, rank_service_client::RankServiceClient,
    },
};
use liverank_sources::ReadOptions;
use tonic::{Response, Status, body::Body, codegen::http, service::Routes};
use tower::{ServiceExt, util::BoxCloneSyncService};

use crate::{
    credentials::Credentials,
    local_graph,
    options::{DEFAULT_ADDRESS, WalkOptions},
};

/// A connection to a server, or the services of this process.
type Link = BoxCloneSyncService<http::Request<Body>, http::Response<Body>, Status>;

/// A running server.
#[derive(clap::Args)]
pub(crate) struct Remote {
    /// The server's address
    #[arg(long, env = "LIVERANK_SERVER", value_name = "ADDR", default_value = DEFAULT_ADDRESS)]
    server: String,
    #[command(flatten)]
    credentials: Credentials,
}

impl Remote {
    pub(crate) fn connect(&self) -> Result<Client> {
        let link = self.credentials.dialer(None)?.dial(&self.server, SERVER_PING_TIMEOUT)?;
        let link = link
            .map_response(|response| response.map(Body::new))
            .map_err(|error| Status::from_error(error.into()));
        Ok(Client { link: Link::new(link), address: self.server.clone() })
    }
}

/// Where a command reads from.
#[derive(clap::Args)]
pub(crate) struct Source {
    /// Load this file, and use no server; - is standard input
    #[arg(long, value_name = "FILE")]
    graph: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    walks: WalkOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Source {
    pub(crate) async fn client(&self) -> Result<Client> {
        match &self.graph {
            Some(file) => {
                Ok(Client::in_process(local_graph::load(file, &self.reading, &self.walks).await?))
            }
            None => self.remote.connect(),
        }
    }

    /// With `--graph`, `--seed` makes the whole command repeatable.
    pub(crate) fn seed(&self) -> Option<u64> {
        self.walks.seed.filter(|_| self.graph.is_some())
    }

    /// A client, and the position that reflects every earlier write.
    pub(crate) async fn open(&self) -> Result<(Client, u64)> {
        let client = self.client().await?;
        let end = match client.status(0).await {
            Ok(status) => status.log_position,
            // The read may not need the part that is down.
            Err(error) => client
                .survey()
                .await
                .ok()
                .map(|status| status.log_position)
                .filter(|&end| end > 0)
                .ok_or(error)?,
        };
        Ok((client, end))
    }
}

#[derive(Clone)]
pub(crate) struct Client {
    pub(crate) link: Link,
    address: String,
}

impl Client {
    fn in_process(routes: Routes) -> Self {
        Self {
            link: Link::new(ServiceExt::<http::Request<Body>>::map_err(
                routes,
                |never| match never {},
            )),
            address: "this process".into(),
        }
    }

    pub(crate) fn graph(&self) -> GraphServiceClient<Link> {
        GraphServiceClient::new(self.link.clone()).max_decoding_message_size(usize::MAX)
    }

    pub(crate) fn ranks(&self) -> RankServiceClient<Link> {
        RankServiceClient::new(self.link.clone()).max_decoding_message_size(usize::MAX)
    }

    pub(crate) fn admin(&self) -> AdminServiceClient<Link> {
        AdminServiceClient::new(self.link.clone()).max_decoding_message_size(usize::MAX)
    }

    /// The message of a response, or one line that says what to do.
    pub(crate) fn answer<T>(&self, response: Result<Response<T>, Status>) -> Result<T> {
        response.map(Response::into_inner).map_err(|status| self.explain(status))
    }

    pub(crate) fn explain(&self, status: Status) -> anyhow::Error {
        let (address, is_ours) = (&self.address, is_from_liverank(&status));
        let error = from_status(status);
        match error.reason() {
            Reason::Unauthenticated => anyhow!("{error}; set LIVERANK_TOKEN, or pass --token-file"),
            _ if is_ours => error.into(),
            Reason::Unavailable => anyhow!(
                "cannot reach {address}: {error}. Start a server with `liverank serve`, \
                 or check --server, and --tls-ca if it uses TLS"
            ),
            _ => anyhow!("{address}: {error}"),
        }
    }

    pub(crate) async fn status(&self, min_position: u64) -> Result<GetStatusResponse> {
        self.answer(
            self.admin().get_status(GetStatusRequest { min_position, list_replicas: false }).await,
        )
    }

    /// The status once it reflects every earlier write.
    pub(crate) async fn current_status(&self) -> Result<GetStatusResponse> {
        self.status(self.status(0).await?.log_position).await
    }

    /// The status with each replica, whatever is down.
    pub(crate) async fn survey(&self) -> Result<GetStatusResponse> {
        self.answer(
            self.admin()
                .get_status(GetStatusRequest { min_position: 0, list_replicas: true })
                .await,
        )
    }

    /// Hands over each response of an export, and returns its position.
    pub(crate) async fn export(
        &self,
        request: ExportRequest,
        mut take: impl FnMut(ExportResponse) -> Result<()>,
    ) -> Result<u64> {
        let (mut responses, mut position) = (self.answer(self.admin().export(request).await)?, 0);
        while let Some(response) =
            responses.message().await.map_err(|status| self.explain(status))?
        {
            position = response.position;
            take(response)?;
        }
        Ok(position)
    }

    /// Streams the batches, and calls `stored` with the position of each.
    pub(crate) async fn write_all(
        &self,
        batches: impl Stream<Item = Vec<Event>> + Send + 'static,
        mut stored: impl FnMut(u64),
    ) -> Result<()> {
        let requests = batches.map(|events| StreamWritesRequest { events });
        let mut responses = self.answer(self.graph().stream_writes(requests).await)?;
        while let Some(response) =
            responses.message().await.map_err(|status| self.explain(status))?
        {
            stored(response.position);
        }
        Ok(())
    }
}
