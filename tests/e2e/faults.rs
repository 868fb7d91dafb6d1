//! Writes and reads go on while each role and the NATS leader is killed, paused and cut off,
//! and a replica loses its disk. `FAULT_SEED` and `FAULT_ROUNDS` give other and longer runs.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::{StreamExt, stream};
use liverank_model::Edge as KeyEdge;
use liverank_rpc::v1::*;
use liverank_walks::Random;
use rand::{
    RngExt, SeedableRng,
    seq::{IndexedRandom, SliceRandom},
};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tonic::{Code, Status};

use crate::harness::*;

const WRITERS: u64 = 3;
const USERS: u64 = 3000;
const CALL_TIMEOUT: Duration = Duration::from_secs(6);

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    Pause,
    CutOff,
    Wipe,
}

/// One request. Its last event is a follow by a new user, which tells afterwards whether it landed.
#[derive(Clone)]
struct SentWrite {
    changes: Vec<(KeyEdge, bool)>,
    marker: KeyEdge,
    is_acknowledged: bool,
    /// Whether it followed the one before on a stream.
    is_pipelined: bool,
}

impl SentWrite {
    fn events(&self) -> Vec<Event> {
        let changes = self
            .changes
            .iter()
            .map(|&(edge, added)| if added { follow(edge) } else { unfollow(edge) });
        changes.chain([follow(self.marker)]).collect()
    }
}

/// Returns the response, or `None` after a retryable error. Any other error fails the test.
fn ok_or_retryable<T>(outcome: Result<tonic::Response<T>, Status>) -> Option<T> {
    let failure = |status: Status| {
        let is_transport =
            std::error::Error::source(&status).is_some() || status.code() == Code::Cancelled;
        assert!(
            is_transport || matches!(status.code(), Code::Unavailable | Code::DeadlineExceeded),
            "{status:?}"
        );
    };
    outcome.map(tonic::Response::into_inner).map_err(failure).ok()
}

/// Writes the edges of its own followers, and reads each write back through the other query service.
async fn run_writer(
    writer: u64,
    seed: u64,
    apis: [Api; 2],
    stop: CancellationToken,
    fresh_reads: Arc<AtomicU64>,
) -> Vec<SentWrite> {
    let mut random = Random::seed_from_u64(seed * WRITERS + writer);
    let (mut history, mut touched) = (Vec::<SentWrite>::new(), Vec::new());
    // A request that timed out may land at any time, so its edges are left alone from then on.
    let mut in_doubt = HashSet::new();
    while !stop.is_cancelled() {
        let start = history.len();
        for place in 0..*[1, 1, 4].choose(&mut random).unwrap() {
            let changes = std::iter::repeat_with(|| match touched.choose(&mut random) {
                Some(&edge) if random.random_bool(0.5) => (edge, random.random_bool(0.3)),
                _ => {
                    let followee = (random.random::<f64>().powi(2) * USERS as f64) as u64;
                    (
                        edge(random.random_range(0..USERS / WRITERS) * WRITERS + writer, followee),
                        true,
                    )
                }
            });
            let changes: Vec<_> =
                changes.filter(|change| !in_doubt.contains(&change.0)).take(60).collect();
            touched.extend(changes.iter().map(|change| change.0));
            let marker = edge(USERS + history.len() as u64 * WRITERS + writer, writer);
            history.push(SentWrite {
                changes,
                marker,
                is_acknowledged: false,
                is_pipelined: place > 0,
            });
        }
        let (service, sent) = (random.random_range(0..2), &mut history[start..]);
        let requests: Vec<_> = sent.iter().map(SentWrite::events).collect();
        let positions = match &requests[..] {
            [only] => timeout(CALL_TIMEOUT, apis[service].try_write(only.clone()))
                .await
                .map(|p| p.into_iter().collect()),
            _ => timeout(CALL_TIMEOUT, apis[service].try_stream(requests.into_iter()))
                .await
                .map(|outcome| outcome.0),
        };
        let positions: Vec<u64> = positions.unwrap_or_default();
        sent.iter_mut().take(positions.len()).for_each(|sent| sent.is_acknowledged = true);
        in_doubt.extend(
            sent[positions.len()..].iter().flat_map(|sent| &sent.changes).map(|change| change.0),
        );
        if let Some((last, &min_position)) = sent.last().zip(positions.get(sent.len() - 1)) {
            let is_fresh =
                timeout(CALL_TIMEOUT, read_back(&apis[1 - service], last, min_position)).await;
            fresh_reads.fetch_add(u64::from(is_fresh == Ok(Some(()))), Relaxed);
        }
        sleep(Duration::from_millis(30)).await;
    }
    history
}

async fn read_back(api: &Api, sent: &SentWrite, min_position: u64) -> Option<()> {
    let expected: BTreeMap<_, _> = sent.changes.iter().copied().collect();
    let edges = expected
        .keys()
        .map(|edge| Edge::new(edge.follower.0.to_string(), edge.followee.0.to_string()));
    let checked = ok_or_retryable(
        api.graph()
            .check_follows(CheckFollowsRequest { edges: edges.collect(), min_position })
            .await,
    )?;
    assert!(
        checked.position >= min_position && checked.follows.iter().eq(expected.values()),
        "a stale list"
    );
    let newcomer = sent.marker.follower.0.to_string();
    let scores =
        GetScoresRequest { users: vec![newcomer.clone()], measure: 0, min_position, refine: false };
    assert_eq!(
        ok_or_retryable(api.ranks().get_scores(scores).await)?.scores.len(),
        1,
        "stale walks"
    );
    let request = RecommendRequest {
        min_position,
        include_followed: true,
        walk_length: 2000,
        ..request_for(&newcomer)
    };
    let response = ok_or_retryable(api.ranks().recommend(request).await)?;
    assert!(
        recommended_users(&response).contains(&&*sent.marker.followee.0.to_string()),
        "a stale recommendation"
    );
    Some(())
}

async fn inject_fault(cluster: &mut Cluster, name: &str, fault: Fault, duration: Duration) {
    let network = cluster.network.clone().unwrap();
    match fault {
        Fault::Kill | Fault::Wipe => cluster.get(name).kill(),
        Fault::Pause => cluster.get(name).signal("STOP"),
        Fault::CutOff => network.cut_off(name),
    }
    sleep(duration).await;
    match fault {
        Fault::Kill => cluster.get(name).restart(),
        Fault::Pause => cluster.get(name).signal("CONT"),
        Fault::CutOff => network.heal(),
        Fault::Wipe => {
            cluster.wait_until_trimmed_past(1).await;
            std::fs::remove_dir_all(cluster.folder_of(name)).unwrap();
            cluster.get(name).restart();
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn acknowledged_writes_and_fresh_reads_survive_every_fault() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (seed, rounds) = (setting("FAULT_SEED", 1), setting("FAULT_ROUNDS", 1));
    let Some(mut cluster) = Cluster::new(3, true) else { return };
    let layout = Layout(2, 2);
    cluster.start_nats("");
    cluster.start_social(layout, "--snapshot-interval 4s");
    cluster.start_pagerank(layout, layout, "");
    ["query-a", "query-b"].iter().for_each(|name| cluster.start_query(name, layout, layout));
    let apis = [cluster.ready("query-a").await, cluster.ready("query-b").await];
    let (stop, fresh_reads) = (CancellationToken::new(), Arc::new(AtomicU64::new(0)));
    let writer = |writer| {
        tokio::spawn(run_writer(writer, seed, apis.clone(), stop.clone(), fresh_reads.clone()))
    };
    let writers: Vec<_> = (0..WRITERS).map(writer).collect();

    let mut random = Random::seed_from_u64(seed);
    for _ in 0..rounds {
        let faults = |role| [Fault::Kill, Fault::Pause, Fault::CutOff].map(|fault| (role, fault));
        let mut plan = ["social", "pagerank", "query", "nats"].map(faults).concat();
        plan.push(("social", Fault::Wipe));
        plan.shuffle(&mut random);
        for (role, fault) in plan {
            let (mut name, duration) = (
                cluster.names(role).choose(&mut random).unwrap().clone(),
                random.random_range(500..6000),
            );
            if role == "nats" {
                name = cluster.log_info().await.cluster.unwrap().leader.unwrap();
            }
            eprintln!("{fault:?} {name} for {duration} ms");
            inject_fault(&mut cluster, &name, fault, Duration::from_millis(duration)).await;
            cluster.ready("query-a").await;
            let goal = fresh_reads.load(Relaxed) + 10;
            let has_progressed = || {
                fresh_reads.load(Relaxed) >= goal
                    || writers.iter().any(|writer| writer.is_finished())
            };
            eventually("writes and reads go on", async || has_progressed().then_some(())).await;
        }
    }
    stop.cancel();
    let history = futures::future::try_join_all(writers).await.unwrap().concat();
    let is_settled = async || {
        let status = apis[0].replica_status().await;
        (status.fault.is_empty()
            && status.replicas.iter().all(|r| r.fault.is_empty() && r.lag == 0))
        .then_some(())
    };
    eventually("every replica has caught up", is_settled).await;
    // After a restart the two services prefer different replicas, so every replica is checked.
    for name in ["query-a", "query-b"] {
        cluster.get(name).restart();
        check_final_state(&cluster.ready(name).await, &history).await;
    }
}

async fn check_final_state(api: &Api, history: &[SentWrite]) {
    let stored: BTreeSet<_> = api
        .edges()
        .await
        .iter()
        .map(|(a, b)| edge(a.parse().unwrap(), b.parse().unwrap()))
        .collect();
    let (mut model, mut users, mut last_landed) = (BTreeSet::new(), BTreeSet::new(), true);
    for sent in history {
        let landed = stored.contains(&sent.marker);
        assert!(landed || !sent.is_acknowledged, "an acknowledged write is lost");
        assert!(!landed || last_landed || !sent.is_pipelined, "a stream has a hole");
        last_landed = landed;
        if !landed {
            continue;
        }
        for &(edge, added) in sent.changes.iter().chain([&(sent.marker, true)]) {
            if added {
                model.insert(edge);
                users.extend([edge.follower, edge.followee]);
            } else {
                model.remove(&edge);
            }
        }
    }
    eprintln!(
        "{} requests, {} in doubt",
        history.len(),
        history.iter().filter(|sent| !sent.is_acknowledged).count()
    );
    assert!(
        stored == model,
        "{:?}",
        stored.symmetric_difference(&model).take(5).collect::<Vec<_>>()
    );

    let min_position = api.log_end().await;
    let followers = async |user: u64| {
        let direction = Direction::Followers.into();
        let request = ListNeighborsRequest {
            user: user.to_string(),
            direction,
            page_size: 10_000,
            min_position,
            ..Default::default()
        };
        let followers = api.neighbors(request).await;
        followers.iter().map(|follower| edge(follower.parse().unwrap(), user)).collect::<Vec<_>>()
    };
    let followees = users.iter().map(|user| user.0).filter(|&user| user < USERS);
    let other_ends = stream::iter(followees).map(followers).buffer_unordered(64).concat().await;
    let other_ends = BTreeSet::from_iter(other_ends);
    assert!(other_ends == model, "the two ends of an edge disagree");

    // Over thousands of users, the error varies by about 2% from seed to seed.
    let graph = Graph::with_users(model.into_iter().collect(), users);
    let ratio = api.l1_error(Measure::Pagerank, &graph.exact(Measure::Pagerank)).await
        / graph.fresh_l1_error(Measure::Pagerank);
    assert!((0.88..1.12).contains(&ratio), "{ratio}");
}
