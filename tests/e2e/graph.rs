//! Lists, late events and removed users, in `serve` and in a cluster.

use std::collections::BTreeSet;

use liverank_rpc::v1::{Direction, GetUserRequest, ListNeighborsRequest, Measure};
use liverank_walks::Random;
use rand::{RngExt, SeedableRng, seq::SliceRandom};
use tonic::Code;

use crate::harness::*;

fn followers_of(user: &str) -> ListNeighborsRequest {
    ListNeighborsRequest {
        user: user.into(),
        direction: Direction::Followers.into(),
        ..Default::default()
    }
}

async fn check_paging(api: &Api) {
    let fan = |i: u32| if i.is_multiple_of(2) { format!("fan-{i}") } else { i.to_string() };
    let all = |sign: char, fans: std::ops::Range<u32>| {
        fans.map(|i| format!("{sign}{}>star ", fan(i))).collect::<String>()
    };
    api.write(&all('+', 0..2000)).await;
    let (mut request, mut seen) =
        (ListNeighborsRequest { page_size: 90, ..followers_of("star") }, Vec::new());
    for turn in 0.. {
        // Between two pages, some leave and others come.
        let (leavers, joiners) = (1000 + turn * 20, 2000 + turn * 20);
        request.min_position =
            api.write(&(all('-', leavers..leavers + 20) + &all('+', joiners..joiners + 20))).await;
        let page = api.graph().list_neighbors(request.clone()).await.unwrap().into_inner();
        assert!(page.users.len() == 90 || page.next_page_token.is_empty());
        seen.extend(page.users);
        if page.next_page_token.is_empty() {
            break;
        }
        request.page_token = page.next_page_token;
    }
    let distinct: BTreeSet<_> = seen.iter().collect();
    assert!(distinct.len() == seen.len() && (0..1000).all(|i| distinct.contains(&fan(i))));
    let foreign = ListNeighborsRequest { direction: Direction::Following.into(), ..request };
    assert_fails(api.graph().list_neighbors(foreign).await, Code::InvalidArgument, "page_token");

    // One viewer's list is the shorter of the two, and the other's the longer.
    api.write("+few>1 +few>fan-2 +few>3 +few>stranger").await;
    api.write(&(500..9000).map(|i| format!("+many>{} ", fan(i * 2 + 1))).collect::<String>()).await;
    let known = async |viewer: &str| {
        let request = ListNeighborsRequest {
            also_followed_by: viewer.into(),
            page_size: 2,
            ..followers_of("star")
        };
        api.neighbors(request).await
    };
    assert_eq!(known("few").await, ["1", "3", "fan-2"]);
    let mut expected = api.neighbors(followers_of("star")).await;
    expected.retain(|user| user.parse().is_ok_and(|number: u32| number > 1000));
    assert_eq!(known("many").await, expected);
    let unknown =
        ListNeighborsRequest { also_followed_by: "nobody".into(), ..followers_of("star") };
    assert_fails(api.graph().list_neighbors(unknown).await, Code::NotFound, "nobody");
}

#[tokio::test]
async fn serve_pages_lists_while_they_change() {
    check_paging(&Serve::start("").await.api).await;
}

#[tokio::test]
async fn a_cluster_pages_lists_while_they_change() {
    let Some((_cluster, api)) = Cluster::start(Layout(3, 1), "", "").await else { return };
    check_paging(&api).await;
}

#[tokio::test]
async fn timed_events_give_one_graph_in_any_order_across_restarts_and_shards() {
    let mut random = Random::seed_from_u64(1);
    let mut timed: Vec<_> = (0..600)
        .map(|_| {
            (
                random.random_range(0..20),
                random.random_bool(0.4),
                random.random_range(0..12),
                random.random_range(0..12),
            )
        })
        .collect();
    let text = |events: &[(u32, bool, u32, u32)]| -> String {
        events
            .iter()
            .map(|(time, gone, a, b)| format!("{}u{a}>{b}@{time} ", if *gone { '-' } else { '+' }))
            .collect()
    };
    timed.sort_unstable();
    let mut model = Edges::new();
    apply(&mut model, &events(&text(&timed)));

    timed.shuffle(&mut random);
    let mut server = Serve::start("--snapshot-events 1").await;
    server.api.write(&text(&timed[..300])).await;
    server.process.wait_for_log("wrote a snapshot").await;
    server.restart().await;
    server.api.write(&text(&timed[200..])).await;
    assert_eq!(server.api.edges().await, model);

    timed.shuffle(&mut random);
    let Some((mut cluster, api)) =
        Cluster::start(Layout(2, 1), "--snapshot-interval 200ms", "").await
    else {
        return;
    };
    let position = api.write(&text(&timed[..300])).await;
    cluster.wait_until_trimmed_past(position).await;
    cluster.start_social(Layout(3, 1), "");
    cluster.start_query("query-b", Layout(3, 1), Layout(2, 1));
    let resharded = cluster.ready("query-b").await;
    api.write(&text(&timed[200..])).await;
    assert_eq!([api.edges().await, resharded.edges().await], [model.clone(), model]);
}

#[tokio::test]
async fn after_the_window_a_late_event_applies_in_log_order() {
    let Serve { api, .. } = &Serve::start("--time-window 1ms").await;
    api.write("-a>b@20 +a>b@10").await;
    assert_eq!(api.edges().await, edges(""));
    tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    api.write("+a>b@10").await;
    assert_eq!(api.edges().await, edges("a>b"));
}

#[tokio::test]
async fn a_removed_user_s_name_leaves_the_disk_with_the_next_snapshot() {
    let server = Serve::start("--snapshot-interval 100ms").await;
    let is_on_disk = || {
        let files = std::fs::read_dir(server.file(""))
            .unwrap()
            .filter_map(|file| std::fs::read(file.unwrap().path()).ok());
        files.into_iter().any(|bytes| bytes.windows(10).any(|window| window == b"forget-me!"))
    };
    server.api.write("+forget-me!>b@5 +b>forget-me! +b>c").await;
    server.process.wait_for_log("wrote a snapshot").await;
    assert!(is_on_disk());
    server.api.write("-forget-me!").await;
    eventually("the name is gone", async || (!is_on_disk()).then_some(())).await;
    assert_eq!((server.api.size().await, server.api.edges().await), ((2, 1), edges("b>c")));
}

#[tokio::test]
async fn a_user_with_a_million_followers_is_removed_whole_through_a_crash_and_new_follows() {
    const FANS: u64 = 1_000_000;
    let Some((mut cluster, api)) =
        Cluster::start(Layout(2, 1), "", "--walks 1 --salsa-walks 0").await
    else {
        return;
    };
    let fans = |range: std::ops::Range<u64>| range.map(|fan| follow(edge(fan, 0)));
    api.stream(fans(1..FANS + 1)).await;
    let hub = liverank_rpc::v1::RecommendRequest {
        measure: Measure::SalsaHub.into(),
        ..request_for("1")
    };
    assert!(api.recommend(hub).await.cost.unwrap().steps < FANS);

    // Follows after the removal create the user again.
    api.stream(
        fans(FANS + 1..FANS + 5001).chain(events("-0")).chain(fans(FANS + 5001..FANS + 10_001)),
    )
    .await;
    cluster.get("social-0/2-a").restart();
    // The replay may leave the PageRank Store behind the window. It then grows its walks again.
    eventually("the walks have caught up", async || api.run("top").status.success().then_some(()))
        .await;
    assert_eq!(api.size().await, (FANS + 10_001, 5000));
    let user = api.graph().get_user(GetUserRequest { user: "0".into(), min_position: 0 }).await;
    assert_eq!(user.unwrap().get_ref().followers, 5000);
    // Every user has one visit of their own, and each of the 5,000 sends one more with chance 0.8.
    let visits = api.top(Measure::Pagerank, 1).await[0].score * (FANS + 14_001) as f64;
    assert!((visits - 4001.0).abs() < 5.0 * (5000.0_f64 * 0.16).sqrt(), "{visits}");

    let min_position = api.write("-0").await;
    assert_fails(
        api.graph().get_user(GetUserRequest { user: "0".into(), min_position }).await,
        Code::NotFound,
        "\"0\"",
    );
    assert_eq!(api.size().await, (FANS + 10_000, 0));
}
