//! The half-life: what it does to the ranks, and that it belongs to the data set.

use std::time::{Duration, SystemTime};

use liverank_rpc::v1::{ExportContent, GetScoresRequest, Measure, RecommendRequest};

use crate::harness::*;

const WALKS: u32 = 20_000;
const DAY: u64 = 86_400;
/// The first of January 2000, and of 2025.
const OLD: u64 = 946_684_800;
const NEW: u64 = 1_735_689_600;

fn walk_flags() -> String {
    format!("--walks {WALKS} --salsa-walks 0")
}

/// User 0's follow of 1 is 25 years newer than the others. Among those, 2 is a day ahead of 3, and 4
/// makes up for two days by its weight. The old follows of 0 are all that their users have.
fn history() -> String {
    let (day_before, two_days_before) = (OLD - DAY, OLD - 2 * DAY);
    format!(
        "+0>2@{OLD} +0>3@{NEW}~{day_before} +0>4*4~{two_days_before} +0>1@{NEW} \
         +1>0@{NEW} +2>0@{OLD} +3>0~{OLD} +4>3@{OLD}"
    )
}

/// `followees` are those of user 0 that matter, each with its weight.
async fn assert_ranks(api: &Api, followees: &[(u64, f64)]) {
    let others = [(1, 0), (2, 0), (3, 0), (4, 3)].map(|(a, b)| (edge(a, b), 1.0));
    let edges = followees.iter().map(|&(followee, weight)| (edge(0, followee), weight));
    let graph = Graph::weighted(edges.chain(others), []);
    let (exact, tolerance) = (graph.exact(Measure::Pagerank), (2.0 / f64::from(WALKS)).sqrt());
    assert!(api.l1_error(Measure::Pagerank, &exact).await < tolerance);

    let (users, min_position) = (exact.keys().cloned().collect(), api.log_end().await);
    let request = GetScoresRequest { users, measure: 0, min_position, refine: true };
    let refined = api.ranks().get_scores(request).await.unwrap().into_inner().scores;
    assert!(
        l1(&refined.into_iter().map(|score| (score.user, score.score)).collect(), &exact)
            < tolerance
    );

    // With every user for a seed, the personalized scores are the global ones.
    let seeds = exact.keys().flat_map(|user| request_for(user).seeds).collect();
    let request = RecommendRequest {
        seeds,
        include_followed: true,
        walk_length: 25 * WALKS,
        ..request_for("")
    };
    let found = api.recommend(request).await.recommendations.into_iter();
    assert!(l1(&found.map(|entry| (entry.user, entry.score)).collect(), &exact) < tolerance);
}

const ONLY_THE_NEWEST: &[(u64, f64)] = &[(1, 1.0)];
const THE_OLD_ONES: &[(u64, f64)] = &[(2, 2.0), (3, 1.0), (4, 2.0)];

#[tokio::test]
async fn times_25_years_apart_give_the_right_ranks_through_a_restart_and_a_restore() {
    let flags = format!("--half-life 1d --snapshot-interval 1ms {}", walk_flags());
    let mut server = Serve::start(&flags).await;
    server.api.write(&history()).await;
    assert_ranks(&server.api, ONLY_THE_NEWEST).await;
    server.api.write("-0>1").await;
    assert_ranks(&server.api, THE_OLD_ONES).await;
    server.process.wait_for_log("wrote a snapshot").await;
    server.restart().await;
    assert_ranks(&server.api, THE_OLD_ONES).await;
    server.api.run("audit --seed 1").success();

    let [backup, folder] = ["backup", ""].map(|name| server.file(name).display().to_string());
    let rows = server.api.exported_rows();
    assert_eq!(rows[..2], ["follower,followee,weight,followed_at", "0,2,1,2000-01-01T00:00:00Z"]);
    server.process.stop().await;
    run(&format!("backup {backup} --data-dir {folder}")).success();
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    cluster.common_flags = "--half-life 24h".into();
    cluster.start_nats("");
    let api = cluster.start_roles(Layout(2, 1), "--snapshot-interval 1s", &walk_flags()).await;
    api.run(&format!("restore {backup}")).success();
    assert_eq!(api.exported_rows(), rows);
    assert_ranks(&api, THE_OLD_ONES).await;
    api.write("+0>1").await;
    assert_ranks(&api, ONLY_THE_NEWEST).await;

    cluster.wait_until_trimmed_past(api.log_end().await).await;
    let api = cluster.start_roles(Layout(1, 1), "", &walk_flags()).await;
    api.write("-0>1").await;
    assert_ranks(&api, THE_OLD_ONES).await;
}

#[tokio::test]
async fn a_repeated_follow_refreshes_the_edge_and_a_future_time_counts_as_now() {
    let Serve { api, .. } = &Serve::start("--half-life 1d").await;
    let started = SystemTime::now() - Duration::from_secs(1);
    api.write(&format!("+0>1@{OLD} +0>2@9000000000 +0>3~9000000000 +0>1")).await;
    let follows =
        async || api.export(ExportContent::Edges, Measure::Unspecified).await.remove(0).events;
    let first = follows().await;
    let times = first.iter().map(|event| SystemTime::try_from(event.followed_at.unwrap()).unwrap());
    assert_eq!(times.filter(|time| (started..SystemTime::now()).contains(time)).count(), 3);

    // A timed follow that is delivered again is no new follow.
    tokio::time::sleep(Duration::from_millis(5)).await;
    api.write("+0>2@9000000000").await;
    assert_eq!(follows().await, first);
}

/// A data set without a half-life keeps `followed_at`, and the times of its time window.
#[tokio::test]
async fn a_backup_turns_the_half_life_on_and_off_without_a_loss() {
    let (plain, fading) = (walk_flags(), format!("--half-life 1d {}", walk_flags()));
    let mut server = Serve::start(&plain).await;
    server.api.write(&format!("{} -0>1", history())).await;
    for flags in [&fading, &plain, &fading] {
        let (backup, next) =
            (server.file("backup").display().to_string(), Serve::start(flags).await);
        server.api.run(&format!("backup {backup}")).success();
        let restored = next.api.run(&format!("restore {backup}"));
        assert_eq!(restored.stderr.contains("nothing fades"), *flags == plain, "{restored:?}");
        let followees =
            if *flags == plain { &[(2, 1.0), (3, 1.0), (4, 4.0)] } else { THE_OLD_ONES };
        assert_ranks(&next.api, followees).await;
        server = next;
    }
}

#[tokio::test]
async fn a_part_with_another_half_life_is_refused_by_name() {
    const REFUSAL: &str = "--half-life differs: the data set has 30d, and this process";
    let mut server = Serve::start("--half-life 30d").await;
    assert_contains(&server.api.run("status").success(), "half-life 30d");
    assert_contains(
        &server.api.run("top --half-life 1d").failure(),
        "the server's data set has 30d",
    );
    assert_contains(&server.api.pipe("import -", b"a b 1082040961\n").stderr, "pass --time-column");
    server.process.stop().await;
    for flags in ["", "--half-life 31d"] {
        assert_contains(
            &Process::listen(serve_in(&server.file(""), flags)).wait_for_failure().await,
            REFUSAL,
        );
    }
    assert_contains(&run("serve --half-life 0s").failure(), "from 1s to 100y");

    let (Some(mut cluster), one) = (Cluster::new(1, false), Layout(1, 1)) else { return };
    cluster.common_flags = "--half-life 30d".into();
    cluster.start_nats("");
    cluster.start_roles(one, "", "").await;
    cluster.common_flags.clear();
    cluster.start_one_social("social-0/1-b", "");
    cluster.start_one_pagerank("pagerank-0/1-b", one, "--half-life 1d");
    cluster.start_query("query-b", one, one);
    for name in ["social-0/1-b", "pagerank-0/1-b", "query-b"] {
        assert_contains(&cluster.get(name).wait_for_failure().await, REFUSAL);
    }
}
