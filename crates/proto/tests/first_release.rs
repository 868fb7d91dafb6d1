//! A program as the first release allowed it: whole struct literals, and matches without a wildcard.
//! It stops compiling if `v1` gains or loses a field or a variant.

use liverank_proto::{
    api,
    v1::{event::Kind, *},
};
use prost::Message;

#[test]
fn every_message_can_be_written_as_a_whole_literal() {
    macro_rules! literals {
        ($($message:ident { $($field:ident),* })*) => {$(
            assert_eq!($message { $($field: Default::default()),* }, $message::default());
        )*};
    }
    literals! {
        Edge { follower, followee }
        Event { kind, time }
        WriteRequest { events }
        WriteResponse { position }
        StreamWritesRequest { events }
        StreamWritesResponse { position }
        GetUserRequest { user, min_position }
        GetUserResponse { following, followers, walk_steps, position }
        ListNeighborsRequest { user, direction, page_size, page_token, min_position, also_followed_by }
        ListNeighborsResponse { users, next_page_token, position }
        CheckFollowsRequest { edges, min_position }
        CheckFollowsResponse { follows, position }
        Score { user, score }
        GetScoresRequest { users, measure, min_position }
        GetScoresResponse { scores, unknown_users, position }
        ListTopRequest { limit, measure, min_position }
        ListTopResponse { scores, position }
        Seed { user, weight }
        RecommendRequest { seeds, limit, measure, min_position, include_followed, exclude,
            walk_length, estimator, random_seed, explain, fill_from_top }
        Recommendation { user, score, followed_by, from_top }
        QueryCost { steps, fetches, rounds }
        RecommendResponse { recommendations, cost, position }
        GetStatusRequest { min_position, list_replicas }
        GetStatusResponse { users, edges, log_position, applied_position, work,
            settings, replicas, fault }
        WalkSettings { reset_probability, walks, salsa_walks }
        Replica { store, shard, address, fault, position, lag, users,
            entries, memory_bytes, peak_memory_bytes }
        UpdateWork { edge_changes, skipped, walks_rerouted, steps_rewritten }
        ExportRequest { content, measure, min_position }
        ExportResponse { events, scores, position }
    }
}

#[test]
fn every_enum_can_be_matched_without_a_wildcard() {
    macro_rules! matches_all {
        ($($name:ident { $($variant:ident = $number:literal),* })*) => {$(
            for variant in [$($name::$variant),*] {
                assert_eq!(i32::from(variant), match variant { $($name::$variant => $number),* });
            }
        )*};
    }
    matches_all! {
        Direction { Unspecified = 0, Following = 1, Followers = 2 }
        Measure { Unspecified = 0, Pagerank = 1, SalsaAuthority = 2, SalsaHub = 3 }
        Estimator { Unspecified = 0, Stitched = 1, Pushed = 2 }
        ExportContent { Unspecified = 0, Edges = 1, Everything = 2, Scores = 3, EdgesAndScores = 4 }
    }
    let first_user = |event: Event| match event.kind.unwrap() {
        Kind::Follow(edge) | Kind::Unfollow(edge) => edge.follower,
        Kind::AddUser(user) | Kind::RemoveUser(user) => user,
    };
    assert_eq!(first_user(Event::unfollow("ada", "bruno")), "ada");
    assert_eq!(first_user(Kind::AddUser("chen".into()).into()), "chen");
}

#[test]
fn both_modules_send_the_same_bytes() {
    let time = prost_types::Timestamp { seconds: 7, nanos: 8 };
    let follow = Event { kind: Some(Kind::Follow(Edge::new("ada", "bruno"))), time: Some(time) };
    let old = WriteRequest { events: vec![follow, Kind::RemoveUser("chen".into()).into()] };
    let new = api::WriteRequest::new([
        api::Event::follow("ada", "bruno").at(time),
        api::Event::remove_user("chen"),
    ]);
    assert_eq!(old.encode_to_vec(), new.encode_to_vec());

    let seeds = vec![Seed { user: "ada".into(), weight: 1.0 }];
    let old = RecommendRequest { seeds, ..Default::default() };
    assert_eq!(old.encode_to_vec(), api::RecommendRequest::for_user("ada").encode_to_vec());
}

#[test]
fn the_servers_and_the_descriptors_are_still_offered() {
    let services = [
        graph_service_server::SERVICE_NAME,
        rank_service_server::SERVICE_NAME,
        admin_service_server::SERVICE_NAME,
    ];
    let files = prost_types::FileDescriptorSet::decode(FILE_DESCRIPTOR_SET).unwrap().file;
    let described = files.iter().flat_map(|file| &file.service);
    assert!(described.map(|service| format!("liverank.v1.{}", service.name())).eq(services));
}
