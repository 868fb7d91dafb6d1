//! Writes, reads and backups go on while each role and the NATS leader is killed, restarted, paused
//! and cut off, and a replica loses its disk. One query service has a clock that is a year ahead.
//! `FAULT_SEED` and `FAULT_ROUNDS` give other and longer runs. `FAULT_PAUSE_MS` slows the writers,
//! so that several runs fit on one machine.

mod model;
mod writer;

use std::{
    collections::BTreeSet,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::{StreamExt, stream};
use liverank_rpc::v1::*;
use liverank_walks::Random;
use rand::{
    RngExt, SeedableRng,
    seq::{IndexedRandom, SliceRandom},
};
use tokio::{task::spawn_blocking, time::sleep};
use tokio_util::sync::CancellationToken;

use self::{
    model::{Model, SentWrite},
    writer::{FIRST_MARKER, WRITERS, Writer},
};
use crate::harness::*;

const QUERY_SERVICES: [&str; 2] = ["query-a", "query-b"];

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    Stop,
    Pause,
    CutOff,
    Wipe,
}

impl Fault {
    async fn begin(self, cluster: &mut Cluster, name: &str) {
        match self {
            Self::Kill | Self::Wipe => cluster.get(name).kill(),
            Self::Stop => cluster.get(name).stop().await,
            Self::Pause => cluster.get(name).signal("STOP"),
            Self::CutOff => cluster.network.as_ref().unwrap().cut_off(name),
        }
    }

    async fn end(self, cluster: &mut Cluster, name: &str) {
        match self {
            Self::Kill | Self::Stop => cluster.get(name).restart(),
            Self::Pause => cluster.get(name).signal("CONT"),
            Self::CutOff => cluster.network.as_ref().unwrap().heal(),
            Self::Wipe => {
                cluster.wait_until_trimmed_past(1).await;
                std::fs::remove_dir_all(cluster.folder_of(name)).unwrap();
                cluster.get(name).restart();
            }
        }
    }
}

/// Every fault of every role once, in a random order.
fn plan_round(random: &mut Random) -> Vec<(&'static str, Fault)> {
    let faults =
        |role| [Fault::Kill, Fault::Stop, Fault::Pause, Fault::CutOff].map(|fault| (role, fault));
    let mut plan = ["social", "pagerank", "query", "nats"].map(faults).concat();
    plan.push(("social", Fault::Wipe));
    plan.shuffle(random);
    plan
}

/// Returns the backup's position. One that fails, as when its replica goes, is taken again.
async fn back_up(api: &Api, file: PathBuf) -> u64 {
    let attempt = async || {
        let (api, command) = (api.clone(), format!("backup {}", file.display()));
        let output = spawn_blocking(move || api.run(&command)).await.unwrap();
        eprint!("{}{}", output.stdout, output.stderr);
        output.stdout.split("position ").nth(1)?.split(' ').next()?.parse().ok()
    };
    eventually("a backup succeeds during the fault", attempt).await
}

#[tokio::test(flavor = "multi_thread")]
async fn acknowledged_writes_and_fresh_reads_survive_every_fault() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (seed, rounds) = (setting("FAULT_SEED", 1), setting("FAULT_ROUNDS", 1));
    let pause = Duration::from_millis(setting("FAULT_PAUSE_MS", 60));
    let (Some(mut cluster), Some(skew)) = (Cluster::new(3, true), clock_a_year_ahead()) else {
        return;
    };
    let layout = Layout(2, 2);
    cluster.start_nats("");
    cluster.start_social(layout, "--snapshot-interval 4s");
    cluster.start_pagerank(layout, layout, "");
    QUERY_SERVICES.iter().for_each(|name| cluster.start_query(name, layout, layout));
    cluster.get("query-b").restart_with_env(skew);
    let apis = [cluster.ready("query-a").await, cluster.ready("query-b").await];
    // The log's clock starts right, so that the skewed one would move it.
    apis[0].write("").await;
    let (stop, fresh_reads) = (CancellationToken::new(), Arc::new(AtomicU64::new(0)));
    let writer = |number| {
        tokio::spawn(Writer::new(number, seed).run(
            apis.clone(),
            pause,
            stop.clone(),
            fresh_reads.clone(),
        ))
    };
    let writers: Vec<_> = (0..WRITERS).map(writer).collect();

    let (mut random, mut backups) = (Random::seed_from_u64(seed), Vec::new());
    for round in 0..rounds {
        let plan = plan_round(&mut random);
        let backup_step = random.random_range(0..plan.len());
        for (step, (role, fault)) in plan.into_iter().enumerate() {
            let mut name = cluster.names(role).choose(&mut random).unwrap().clone();
            if role == "nats" {
                name = cluster.log_info().await.cluster.unwrap().leader.unwrap();
            }
            let duration = Duration::from_millis(random.random_range(500..6000));
            eprintln!("round {round}: {fault:?} {name} for {duration:?}");
            fault.begin(&mut cluster, &name).await;
            if step == backup_step {
                let (api, file) = (
                    &apis[usize::from(name == "query-a")],
                    cluster.folder_of(&format!("backup-{round}")),
                );
                backups.push((back_up(api, file.clone()).await, file));
            }
            sleep(duration).await;
            fault.end(&mut cluster, &name).await;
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
    let in_doubt = history.iter().filter(|sent| sent.position.is_none()).count();
    eprintln!("{} requests, {in_doubt} in doubt", history.len());
    let is_settled = async || {
        let status = apis[0].replica_status().await;
        (status.fault.is_empty()
            && status.replicas.iter().all(|r| r.fault.is_empty() && r.lag == 0))
        .then_some(())
    };
    eventually("every replica has caught up", is_settled).await;
    // After a restart the two services prefer different replicas, so every replica is checked.
    for name in QUERY_SERVICES {
        cluster.get(name).restart();
        check_final_state(&cluster.ready(name).await, &history).await;
    }
    for (position, file) in backups {
        let Serve { api, .. } = &Serve::start("--walks 1 --salsa-walks 0").await;
        api.run(&format!("restore {}", file.display())).success();
        Model::exported_from(api).await.assert_is_of(&history, position);
    }
}

async fn check_final_state(api: &Api, history: &[SentWrite]) {
    let stored = Model::exported_from(api).await;
    stored.assert_is_of(history, u64::MAX);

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
    let followees = stored.users.iter().map(|user| user.0).filter(|&user| user < FIRST_MARKER);
    let other_ends = stream::iter(followees).map(followers).buffer_unordered(64).concat().await;
    let other_ends = BTreeSet::from_iter(other_ends);
    assert!(other_ends == stored.edges, "the two ends of an edge disagree");

    // Over thousands of users, the error varies by about 2% from seed to seed.
    let graph = Graph::with_users(stored.edges.into_iter().collect(), stored.users);
    let ratio = api.l1_error(Measure::Pagerank, &graph.exact(Measure::Pagerank)).await
        / graph.fresh_l1_error(Measure::Pagerank);
    assert!((0.88..1.12).contains(&ratio), "{ratio}");
}
