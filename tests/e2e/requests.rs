//! Bad requests, empty ones, the largest ones, and `min_position`.

use std::time::Duration;

use futures::stream;
use liverank_rpc::v1::*;
use prost_types::Timestamp;
use tonic::{Code, Request, codec::CompressionEncoding::Gzip};

use crate::harness::*;

#[track_caller]
fn assert_invalid<T: std::fmt::Debug>(outcome: Result<T, tonic::Status>, cause: &str) {
    assert_fails(outcome, Code::InvalidArgument, cause);
}

#[tokio::test]
async fn a_bad_event_is_named_and_nothing_of_its_request_is_stored() {
    let Serve { api, .. } = &Serve::start("").await;
    let timed = |seconds, nanos| Event {
        time: Some(Timestamp { seconds, nanos }),
        ..Event::follow("a", "b")
    };
    for (event, cause) in [
        (Event::follow("", "b"), "events[1].follow.follower: the id is empty"),
        (
            Event::unfollow("a", "b".repeat(257)),
            "events[1].unfollow.followee: the id has 257 bytes",
        ),
        (
            event::Kind::AddUser("a\nb".into()).into(),
            "events[1].add_user: the id holds the control character U+000A",
        ),
        (event::Kind::RemoveUser(String::new()).into(), "events[1].remove_user"),
        (Event::default(), "events[1].kind"),
        (timed(0, -1), "events[1].time.nanos"),
        (timed(i64::MAX, 0), "events[1].time"),
    ] {
        assert_invalid(api.try_write(vec![Event::follow("a", "b"), event]).await, cause);
    }
    assert_invalid(
        api.try_write(vec![Event::follow("a", "b"); 20_001]).await,
        "events: 20001 is above the maximum",
    );
    assert_invalid(api.try_write(vec![Event::default(); 1_000_000]).await, "above every maximum");
    assert_eq!((api.size().await, api.log_end().await), ((0, 0), 0));

    let requests = [events("+a>b"), events("+a>c"), events("+a>d +>e"), events("+a>f")];
    let (positions, outcome) = api.try_stream(requests.into_iter()).await;
    assert_invalid(outcome, "events[1].follow.follower");
    assert_eq!((positions, api.edges().await), (vec![1, 2], edges("a>b a>c")));
}

#[tokio::test]
async fn a_bad_read_is_named() {
    let Serve { api, .. } = &Serve::start("").await;
    api.write("+a>b").await;
    let weighted = |weight| RecommendRequest {
        seeds: vec![Seed { user: "a".into(), weight }],
        ..request_for("")
    };
    for (request, cause) in [
        (RecommendRequest::default(), "seeds: at least one"),
        (request_for(""), "seeds[0].user"),
        (weighted(-1.0), "seeds[0].weight"),
        (weighted(f64::NAN), "seeds[0].weight"),
        (weighted(f64::INFINITY), "seeds[0].weight"),
        (
            RecommendRequest {
                seeds: vec![request_for("a").seeds.remove(0); 1001],
                ..request_for("")
            },
            "seeds: 1001",
        ),
        (RecommendRequest { measure: 9, ..request_for("a") }, "measure: 9"),
        (
            RecommendRequest { candidates: vec!["b".into(); 1001], ..request_for("a") },
            "candidates: 1001",
        ),
        (RecommendRequest { candidates: vec![String::new()], ..request_for("a") }, "candidates[0]"),
        (
            RecommendRequest {
                blend: Some(Blend { followers: f64::NAN, ..Blend::default() }),
                ..request_for("a")
            },
            "blend.followers: NaN",
        ),
        (
            RecommendRequest {
                blend: Some(Blend { pagerank: f64::INFINITY, ..Blend::default() }),
                ..request_for("a")
            },
            "blend.pagerank: inf",
        ),
        (RecommendRequest { estimator: 9, ..request_for("a") }, "estimator: 9"),
        (RecommendRequest { limit: 10_001, ..request_for("a") }, "limit: 10001"),
        (RecommendRequest { explain: 101, ..request_for("a") }, "explain: 101"),
        (RecommendRequest { walk_length: 5_000_001, ..request_for("a") }, "walk_length: 5000001"),
        (
            RecommendRequest { exclude: vec!["b".into(), "\0".into()], ..request_for("a") },
            "exclude[1]",
        ),
    ] {
        assert_invalid(api.ranks().recommend(request).await, cause);
    }
    for measure in [Measure::Blend, Measure::ThreeStep].map(i32::from) {
        let scores = GetScoresRequest { users: vec!["a".into()], measure, ..Default::default() };
        assert_invalid(api.ranks().get_scores(scores).await, "Recommend only");
        assert_invalid(
            api.ranks().list_top(ListTopRequest { measure, ..Default::default() }).await,
            "Recommend only",
        );
        let export =
            ExportRequest { content: ExportContent::Scores.into(), measure, ..Default::default() };
        let first_response =
            async { api.admin().export(export).await?.into_inner().message().await };
        assert_invalid(first_response.await, "Recommend only");
    }
    let users = |users| GetScoresRequest { users, ..Default::default() };
    assert_invalid(
        api.ranks().get_scores(users(vec!["a".into(), String::new()])).await,
        "users[1]",
    );
    assert_invalid(api.ranks().get_scores(users(vec!["a".into(); 10_001])).await, "users: 10001");
    assert_invalid(
        api.ranks().list_top(ListTopRequest { measure: -1, ..Default::default() }).await,
        "measure",
    );
    assert_invalid(
        api.ranks().list_top(ListTopRequest { limit: u32::MAX, ..Default::default() }).await,
        "limit",
    );
    assert_invalid(api.graph().get_user(GetUserRequest::default()).await, "user: the id is empty");
    let check = CheckFollowsRequest { edges: vec![Edge::new("a", "")], min_position: 0 };
    assert_invalid(api.graph().check_follows(check).await, "edges[0].followee");
    let list = ListNeighborsRequest { user: "a".into(), ..Default::default() };
    assert_invalid(
        api.graph().list_neighbors(ListNeighborsRequest { direction: 9, ..list.clone() }).await,
        "direction",
    );
    assert_invalid(
        api.graph()
            .list_neighbors(ListNeighborsRequest { page_token: "é".repeat(12), ..list })
            .await,
        "page_token",
    );

    assert_fails(api.ranks().recommend(request_for("nobody")).await, Code::NotFound, "\"nobody\"");
    assert_fails(
        api.graph().get_user(GetUserRequest { user: "c".into(), min_position: 1 }).await,
        Code::NotFound,
        "\"c\"",
    );
}

#[tokio::test]
async fn an_empty_graph_and_empty_requests_are_fine() {
    let Serve { api, .. } = &Serve::start("").await;
    assert_eq!(api.write("").await, 1);
    assert_eq!(api.try_stream(std::iter::empty()).await.0, [0; 0]);
    assert_eq!((api.size().await, api.edges().await), ((0, 0), Edges::new()));
    assert_eq!(api.top(Measure::SalsaHub, 0).await, []);
    assert_eq!(
        api.recommend(RecommendRequest { fill_from_top: true, ..request_for("a") })
            .await
            .recommendations,
        []
    );
    let scores = api
        .ranks()
        .get_scores(GetScoresRequest { users: vec!["a".into()], ..Default::default() })
        .await;
    assert_eq!(scores.unwrap().get_ref().unknown_users, ["a"]);
    let checked = api.graph().check_follows(CheckFollowsRequest::default()).await.unwrap();
    assert_eq!(checked.into_inner(), CheckFollowsResponse { follows: vec![], position: 1 });
}

#[tokio::test]
async fn requests_may_be_gzipped_and_an_oversized_one_has_the_same_error_in_every_form() {
    let Serve { api, .. } = &Serve::start("").await;
    let huge = vec![Event::follow("a".repeat(16 << 20), "b")];
    for mut graph in [api.graph(), api.graph().send_compressed(Gzip)] {
        graph.write(WriteRequest { events: events("+a>b") }).await.unwrap();
        assert_fails(
            graph.write(WriteRequest { events: huge.clone() }).await,
            Code::OutOfRange,
            "16777216 bytes",
        );
        let requests = [events("+b>c"), huge.clone()].map(|events| StreamWritesRequest { events });
        let mut responses = graph.stream_writes(stream::iter(requests)).await.unwrap().into_inner();
        assert!(responses.message().await.unwrap().is_some());
        assert_fails(responses.message().await, Code::OutOfRange, "16777216 bytes");
    }
    let request = RecommendRequest { min_position: 4, ..request_for("a") };
    let response = api.ranks().send_compressed(Gzip).recommend(request).await.unwrap();
    assert_eq!(recommended_users(response.get_ref()), ["c"]);
    let status = api.admin().send_compressed(Gzip).get_status(GetStatusRequest::default()).await;
    assert_eq!(status.unwrap().get_ref().edges, 2);
}

/// In a cluster, the write is many NATS messages.
async fn check_largest_requests(api: &Api) {
    let id = |number: u32| format!("{number:x>256}");
    api.try_write((0..20_000).map(|i| Event::follow(id(i), id(20_000 + i % 9000))).collect())
        .await
        .unwrap();
    api.try_write((0..20_000).map(|i| Event::follow(id(20_000), id(i))).collect()).await.unwrap();
    assert_eq!(api.size().await, (29_000, 40_000));
    assert_eq!(
        api.scores(Measure::Pagerank, &(0..10_000).map(id).collect::<Vec<_>>()).await.len(),
        10_000
    );
    assert_eq!(api.top(Measure::Pagerank, 10_000).await.len(), 10_000);
    let request = RecommendRequest { limit: 10_000, walk_length: 5_000_000, ..request_for(&id(0)) };
    assert_eq!(api.recommend(request).await.recommendations.len(), 10_000);
}

/// 200 results with 100 names of 256 bytes each would take 5.2 MB.
#[tokio::test]
async fn an_explained_response_fits_what_clients_accept_by_default() {
    let Serve { api, .. } = &Serve::start("--salsa-walks 0").await;
    let friends = || (0..100).map(|i| format!("{i:x>256}"));
    let followed = |friend: String| (0..200).map(move |i| Event::follow(&friend, i.to_string()));
    api.stream(
        friends().map(|friend| Event::follow("a", friend)).chain(friends().flat_map(followed)),
    )
    .await;
    let response =
        api.recommend(RecommendRequest { limit: 200, explain: 100, ..request_for("a") }).await;
    let names: Vec<_> =
        response.recommendations.iter().map(|entry| entry.followed_by.len()).collect();
    assert_eq!(names, [80; 200]);
}

#[tokio::test]
async fn serve_takes_the_largest_requests() {
    check_largest_requests(&Serve::start("").await.api).await;
}

#[tokio::test]
async fn a_cluster_takes_the_largest_requests() {
    let Some((_cluster, api)) = Cluster::start(Layout(2, 1), "", "").await else { return };
    check_largest_requests(&api).await;
}

#[tokio::test]
async fn a_read_waits_for_its_position_until_its_deadline() {
    let Serve { api, .. } = &Serve::start("").await;
    let request = GetUserRequest { user: "a".into(), min_position: 2 };
    let mut with_deadline = Request::new(request.clone());
    with_deadline.set_timeout(Duration::from_secs(1));
    // On a busy machine the client's own timer may be first, which tonic calls cancelled.
    let code = api.graph().get_user(with_deadline).await.unwrap_err().code();
    assert!(matches!(code, Code::DeadlineExceeded | Code::Cancelled), "{code:?}");

    let mut graph = api.graph();
    let (user, _) = tokio::join!(graph.get_user(request), async {
        (api.write("+a>b").await, api.write("+a>c +c>a").await)
    });
    let GetUserResponse { following, followers, walk_steps, position, .. } =
        user.unwrap().into_inner();
    assert_eq!((following, followers, position), (2, 1, 2));
    assert!(walk_steps > 0);
}
