//! The client that commands use. It calls a server, or a file that is loaded into this process.

use std::convert::Infallible;

use anyhow::{Result, anyhow, ensure};
use futures::{Stream, StreamExt};
use liverank_model::{HalfLife, Reason};
use liverank_rpc::{
    HALF_LIFE_HEADER,
    status::{from_status, is_from_liverank},
    timeouts::SERVER_PING_TIMEOUT,
    transport::Link,
    v1::{
        Event, ExportRequest, ExportResponse, GetStatusRequest, GetStatusResponse,
        StreamWritesRequest, admin_service_client::AdminServiceClient,
        graph_service_client::GraphServiceClient, rank_service_client::RankServiceClient,
    },
};
use tonic::{Response, Status, body::Body, codegen::http, service::Routes};
use tower::{ServiceExt, util::BoxCloneSyncService};

use crate::{credentials::Credentials, options::DEFAULT_ADDRESS};

/// A connection to a server, or the services of this process.
type Transport = BoxCloneSyncService<http::Request<Body>, http::Response<Body>, Status>;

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
    pub(crate) fn link(&self) -> Result<Link> {
        Ok(self.credentials.dialer(None)?.dial(&self.server, SERVER_PING_TIMEOUT)?)
    }

    pub(crate) fn connect(&self) -> Result<Client> {
        let transport = self.link()?.map_response(|response| response.map(Body::new));
        Ok(Client { transport: Transport::new(transport), address: self.server.clone() })
    }
}

#[derive(Clone)]
pub(crate) struct Client {
    pub(crate) transport: Transport,
    address: String,
}

impl Client {
    pub(crate) fn in_process(routes: Routes) -> Self {
        let service =
            ServiceExt::<http::Request<Body>>::map_err(routes, |never: Infallible| match never {});
        Self { transport: Transport::new(service), address: "this process".into() }
    }

    pub(crate) fn graph(&self) -> GraphServiceClient<Transport> {
        GraphServiceClient::new(self.transport.clone()).max_decoding_message_size(usize::MAX)
    }

    pub(crate) fn ranks(&self) -> RankServiceClient<Transport> {
        RankServiceClient::new(self.transport.clone()).max_decoding_message_size(usize::MAX)
    }

    pub(crate) fn admin(&self) -> AdminServiceClient<Transport> {
        AdminServiceClient::new(self.transport.clone()).max_decoding_message_size(usize::MAX)
    }

    /// The message of a response, or its status as an error for the user.
    pub(crate) fn message_of<T>(&self, response: Result<Response<T>, Status>) -> Result<T> {
        response.map(Response::into_inner).map_err(|status| self.describe_error(status))
    }

    /// A one-line error that says what to do, where that is known.
    pub(crate) fn describe_error(&self, status: Status) -> anyhow::Error {
        let (address, from_liverank) = (&self.address, is_from_liverank(&status));
        let error = from_status(status);
        match error.reason() {
            Reason::Unauthenticated => anyhow!("{error}; set LIVERANK_TOKEN, or pass --token-file"),
            _ if from_liverank => error.into(),
            // A server is there, since it has shown a certificate. TLS gives no code for this.
            Reason::Unavailable if error.to_string().contains("certificate") => {
                anyhow!("cannot reach {address}: {error}")
            }
            Reason::Unavailable => anyhow!(
                "cannot reach {address}: {error}. Start a server with `liverank serve`, \
                 or check --server, and --tls-ca if it uses TLS"
            ),
            _ => anyhow!("{address}: {error}"),
        }
    }

    pub(crate) async fn status(&self, min_position: u64) -> Result<GetStatusResponse> {
        self.message_of(
            self.admin().get_status(GetStatusRequest { min_position, list_replicas: false }).await,
        )
    }

    /// The status, once the stores have applied every earlier write.
    pub(crate) async fn current_status(&self) -> Result<GetStatusResponse> {
        self.status(self.status(0).await?.log_position).await
    }

    /// The status with a row for each replica. It succeeds even if stores or the log are down.
    pub(crate) async fn status_with_replicas(&self) -> Result<GetStatusResponse> {
        self.message_of(
            self.admin()
                .get_status(GetStatusRequest { min_position: 0, list_replicas: true })
                .await,
        )
    }

    /// That of the server's data set. It succeeds even if stores or the log are down.
    pub(crate) async fn half_life(&self) -> Result<HalfLife> {
        let response = self
            .admin()
            .get_status(GetStatusRequest { min_position: 0, list_replicas: true })
            .await;
        let response = response.map_err(|status| self.describe_error(status))?;
        match response.metadata().get(HALF_LIFE_HEADER) {
            Some(value) => Ok(value.to_str()?.parse()?),
            None => Ok(HalfLife::NONE),
        }
    }

    /// Only the first release names no data set.
    pub(crate) async fn is_first_release(&self) -> Result<bool> {
        Ok(self.status_with_replicas().await?.data_set.is_empty())
    }

    /// Refuses the first release, which would drop the fields that it does not know. `what` says what
    /// needs a newer one.
    pub(crate) async fn require_format_2(&self, what: &str) -> Result<()> {
        ensure!(
            !self.is_first_release().await?,
            "{what} format 2, and the server reads only format 1; run a newer release there"
        );
        Ok(())
    }

    /// Calls `on_response` with each response of an export, and returns the export's position.
    pub(crate) async fn export(
        &self,
        request: ExportRequest,
        mut on_response: impl FnMut(ExportResponse) -> Result<()>,
    ) -> Result<u64> {
        let (mut responses, mut position) =
            (self.message_of(self.admin().export(request).await)?, 0);
        while let Some(response) =
            responses.message().await.map_err(|status| self.describe_error(status))?
        {
            position = response.position;
            on_response(response)?;
        }
        Ok(position)
    }

    /// Streams the batches, and calls `on_stored` with the position of each.
    pub(crate) async fn write_all(
        &self,
        batches: impl Stream<Item = Vec<Event>> + Send + 'static,
        mut on_stored: impl FnMut(u64),
    ) -> Result<()> {
        let requests = batches.map(|events| StreamWritesRequest { events });
        let mut responses = self.message_of(self.graph().stream_writes(requests).await)?;
        while let Some(response) =
            responses.message().await.map_err(|status| self.describe_error(status))?
        {
            on_stored(response.position);
        }
        Ok(())
    }
}
