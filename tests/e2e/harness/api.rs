//! A client of the public API. Its reads see every earlier write.

use std::{
    collections::{BTreeMap, BTreeSet},
    str::FromStr,
};

use futures::{StreamExt, TryStreamExt, stream};
use liverank_rpc::{
    transport::{Dialer, Link},
    v1::{
        admin_service_client::AdminServiceClient, event::Kind,
        graph_service_client::GraphServiceClient, rank_service_client::RankServiceClient, *,
    },
};
use prost_types::Timestamp;
use tonic::{Code, Status, body::Body, codegen::http};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};
use tonic_types::StatusExt;
use tower::ServiceExt;

use super::{
    checks::{WAIT_TIMEOUT, assert_contains},
    command::{CommandOutput, liverank},
};

pub(crate) type Edges = BTreeSet<(String, String)>;
pub(crate) type Scores = BTreeMap<String, f64>;

pub(crate) const MEASURES: [Measure; 3] =
    [Measure::Pagerank, Measure::SalsaAuthority, Measure::SalsaHub];

/// `+a>b` follows, `-a>b` unfollows, `+a` adds a user, `-a` removes one. After that, `*w` gives a
/// weight, `@n` a time in seconds, and `~n` `followed_at`.
pub(crate) fn events(text: &str) -> Vec<Event> {
    let event = |word: &str| {
        let (word, followed_at) = split_number(word, '~');
        let (word, time) = split_number(word, '@');
        let (word, weight) = split_number(word, '*');
        let [time, followed_at] =
            [time, followed_at].map(|seconds| Some(Timestamp { seconds: seconds?, nanos: 0 }));
        let (sign, ids) = word.split_at(1);
        let event = match (sign, ids.split_once('>')) {
            ("+", Some((a, b))) => Event::follow(a, b),
            (_, Some((a, b))) => Event::unfollow(a, b),
            ("+", None) => Kind::AddUser(ids.into()).into(),
            (_, None) => Kind::RemoveUser(ids.into()).into(),
        };
        Event { time, weight, followed_at, ..event }
    };
    text.split_whitespace().map(event).collect()
}

fn split_number<T: FromStr>(word: &str, mark: char) -> (&str, Option<T>) {
    word.split_once(mark).map_or((word, None), |(rest, number)| (rest, number.parse().ok()))
}

/// Applies follows and unfollows to a model of the graph.
pub(crate) fn apply<'a>(edges: &mut Edges, events: impl IntoIterator<Item = &'a Event>) {
    for event in events {
        match event.kind.clone() {
            Some(Kind::Follow(edge)) => edges.insert((edge.follower, edge.followee)),
            Some(Kind::Unfollow(edge)) => edges.remove(&(edge.follower, edge.followee)),
            other => panic!("{other:?} is not about an edge"),
        };
    }
}

/// The edges of `a>b c>d`.
pub(crate) fn edges(text: &str) -> Edges {
    text.split_whitespace()
        .map(|edge| edge.split_once('>').unwrap())
        .map(|(a, b)| (a.into(), b.into()))
        .collect()
}

/// A repeatable request for the recommendations of `user`.
pub(crate) fn request_for(user: &str) -> RecommendRequest {
    RecommendRequest {
        seeds: vec![Seed { user: user.into(), weight: 0.0 }],
        random_seed: Some(1),
        ..Default::default()
    }
}

pub(crate) fn recommended_users(response: &RecommendResponse) -> Vec<&str> {
    response.recommendations.iter().map(|entry| &*entry.user).collect()
}

pub(crate) fn l1(a: &Scores, b: &Scores) -> f64 {
    let users: BTreeSet<_> = a.keys().chain(b.keys()).collect();
    users
        .into_iter()
        .map(|user| (a.get(user).unwrap_or(&0.0) - b.get(user).unwrap_or(&0.0)).abs())
        .sum()
}

#[track_caller]
pub(crate) fn assert_fails<T: std::fmt::Debug>(
    outcome: Result<T, Status>,
    code: Code,
    cause: &str,
) -> Status {
    let status = outcome.unwrap_err();
    assert_eq!(status.code(), code, "{status:?}");
    assert_contains(status.message(), cause);
    assert_documented(&status);
    status
}

/// Asserts that a row in `docs/api.md` has the reason, code and retry advice of `status`.
#[track_caller]
pub(crate) fn assert_documented(status: &Status) {
    let info = status.get_details_error_info().unwrap_or_else(|| panic!("no reason: {status:?}"));
    let retry = if info.metadata["retryable"].parse().unwrap() { "yes" } else { "no" };
    let manual = include_str!("../../../docs/api.md").replace(['_', '`'], "");
    let row = format!("| {} | {:?} | ", info.reason.replace('_', ""), status.code()).to_uppercase();
    assert!(info.domain == "liverank" && manual.contains(&(row + retry)), "{info:?} {status:?}");
}

/// A message with gRPC's length prefix.
pub(crate) fn framed(message: &impl prost::Message) -> Body {
    let length = (message.encoded_len() as u32).to_be_bytes();
    Body::new(axum::body::Body::from([&[0], &length[..], &message.encode_to_vec()].concat()))
}

#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) link: Link,
    pub(crate) address: String,
}

impl Api {
    pub(crate) fn at(address: &str) -> Self {
        Self::with_dialer(&Dialer::default(), address)
    }

    pub(crate) fn with_dialer(dialer: &Dialer, address: &str) -> Self {
        Self { link: dialer.dial(address, WAIT_TIMEOUT).unwrap(), address: address.to_owned() }
    }

    pub(crate) fn graph(&self) -> GraphServiceClient<Link> {
        GraphServiceClient::new(self.link.clone())
    }

    pub(crate) fn ranks(&self) -> RankServiceClient<Link> {
        RankServiceClient::new(self.link.clone())
    }

    pub(crate) fn admin(&self) -> AdminServiceClient<Link> {
        AdminServiceClient::new(self.link.clone())
    }

    /// Calls any method by its path, and returns once the response headers arrive.
    pub(crate) async fn call(&self, path: &str, body: Body) -> http::Response<Body> {
        let request = http::Request::post(path).header("content-type", "application/grpc");
        self.link.clone().oneshot(request.body(body).unwrap()).await.unwrap().map(Body::new)
    }

    /// Runs a command of the binary against this server.
    pub(crate) fn run(&self, arguments: &str) -> CommandOutput {
        self.pipe(arguments, b"")
    }

    /// Like [`Self::run`], with `input` on standard input.
    pub(crate) fn pipe(&self, arguments: &str, input: &[u8]) -> CommandOutput {
        CommandOutput::of(liverank(arguments).args(["--server", &self.address]), input)
    }

    pub(crate) async fn health(&self) -> Result<ServingStatus, Status> {
        Ok(HealthClient::new(self.link.clone())
            .check(HealthCheckRequest::default())
            .await?
            .get_ref()
            .status())
    }

    pub(crate) async fn is_serving(&self) -> bool {
        self.health().await.ok() == Some(ServingStatus::Serving)
    }

    pub(crate) async fn try_write(&self, events: Vec<Event>) -> Result<u64, Status> {
        Ok(self.graph().write(WriteRequest { events }).await?.get_ref().position)
    }

    pub(crate) async fn write(&self, text: &str) -> u64 {
        self.try_write(events(text)).await.unwrap()
    }

    /// Streams the requests. Returns the acknowledged positions, and how the stream ended.
    pub(crate) async fn try_stream(
        &self,
        requests: impl Iterator<Item = Vec<Event>> + Send + 'static,
    ) -> (Vec<u64>, Result<(), Status>) {
        let mut positions = Vec::new();
        let outcome = async {
            let requests = stream::iter(requests).map(|events| StreamWritesRequest { events });
            let mut responses = self.graph().stream_writes(requests).await?.into_inner();
            while let Some(response) = responses.message().await? {
                positions.push(response.position);
            }
            Ok(())
        };
        let outcome = outcome.await;
        (positions, outcome)
    }

    /// Streams the events in batches of 1,000.
    pub(crate) async fn stream(
        &self,
        events: impl IntoIterator<Item = Event, IntoIter: Send + 'static>,
    ) {
        let mut events = events.into_iter();
        let batches = std::iter::from_fn(move || {
            let batch: Vec<_> = events.by_ref().take(1000).collect();
            if batch.is_empty() { None } else { Some(batch) }
        });
        let (positions, outcome) = self.try_stream(batches).await;
        outcome.unwrap();
        assert!(positions.is_sorted_by(|a, b| a < b));
    }

    /// The status with every replica's, without waiting for any write.
    pub(crate) async fn replica_status(&self) -> GetStatusResponse {
        self.admin()
            .get_status(GetStatusRequest { min_position: 0, list_replicas: true })
            .await
            .unwrap()
            .into_inner()
    }

    /// The position of the log's last entry.
    pub(crate) async fn log_end(&self) -> u64 {
        self.admin().get_status(GetStatusRequest::default()).await.unwrap().get_ref().log_position
    }

    /// The status, once every earlier write is applied.
    pub(crate) async fn status(&self) -> GetStatusResponse {
        let request = GetStatusRequest { min_position: self.log_end().await, list_replicas: false };
        self.admin().get_status(request).await.unwrap().into_inner()
    }

    /// The numbers of users and of edges.
    pub(crate) async fn size(&self) -> (u64, u64) {
        let status = self.status().await;
        (status.users, status.edges)
    }

    pub(crate) async fn export(
        &self,
        content: ExportContent,
        measure: Measure,
    ) -> Vec<ExportResponse> {
        let request = ExportRequest {
            content: content.into(),
            measure: measure.into(),
            min_position: self.log_end().await,
            format: 0,
        };
        self.admin().export(request).await.unwrap().into_inner().try_collect().await.unwrap()
    }

    pub(crate) async fn edges(&self) -> Edges {
        let responses = self.export(ExportContent::Edges, Measure::Unspecified).await;
        let events = responses.iter().flat_map(|response| &response.events);
        let mut edges = Edges::new();
        apply(&mut edges, events.filter(|event| matches!(event.kind, Some(Kind::Follow(_)))));
        edges
    }

    /// The export of the edges as CSV, with its rows in order.
    pub(crate) fn exported_rows(&self) -> Vec<String> {
        let mut rows: Vec<_> = self.run("export").success().lines().map(String::from).collect();
        rows[1..].sort();
        rows
    }

    /// The scores of `users`, who must all be known.
    pub(crate) async fn scores(
        &self,
        measure: Measure,
        users: impl IntoIterator<Item = &String>,
    ) -> Scores {
        let (users, mut scores) = (users.into_iter().cloned().collect::<Vec<_>>(), Scores::new());
        for users in users.chunks(10_000) {
            let request = GetScoresRequest {
                users: users.to_vec(),
                refine: false,
                measure: measure.into(),
                min_position: self.log_end().await,
            };
            let response = self.ranks().get_scores(request).await.unwrap().into_inner();
            assert_eq!(response.unknown_users, [""; 0]);
            scores.extend(response.scores.into_iter().map(|score| (score.user, score.score)));
        }
        scores
    }

    /// The L1 distance from the `exact` scores.
    pub(crate) async fn l1_error(&self, measure: Measure, exact: &Scores) -> f64 {
        l1(&self.scores(measure, exact.keys()).await, exact)
    }

    pub(crate) async fn top(&self, measure: Measure, limit: u32) -> Vec<Score> {
        let request = ListTopRequest {
            filter: None,
            limit,
            measure: measure.into(),
            min_position: self.log_end().await,
            refine: false,
        };
        self.ranks().list_top(request).await.unwrap().into_inner().scores
    }

    pub(crate) async fn recommend(&self, request: RecommendRequest) -> RecommendResponse {
        let request = RecommendRequest { min_position: self.log_end().await, ..request };
        self.ranks().recommend(request).await.unwrap().into_inner()
    }

    /// Every page of a list.
    pub(crate) async fn neighbors(&self, mut request: ListNeighborsRequest) -> Vec<String> {
        request.min_position = self.log_end().await;
        let mut users = Vec::new();
        loop {
            let page = self.graph().list_neighbors(request.clone()).await.unwrap().into_inner();
            users.extend(page.users);
            if page.next_page_token.is_empty() {
                return users;
            }
            request.page_token = page.next_page_token;
        }
    }
}
