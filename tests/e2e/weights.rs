//! Weights, from the write to the ranks and out again.

use std::collections::BTreeMap;

use liverank_model::{Edge, UserKey};
use liverank_rpc::{
    convert,
    v1::{
        Direction, Estimator, Event, ListNeighborsRequest, Measure, RecommendRequest, event::Kind,
    },
};
use liverank_walks::Random;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use tonic::Code;

use crate::harness::*;

const USERS: u64 = 3_000;

/// A seeded history of follows that raise, lower and restore weights, and of unfollows and removals.
struct History {
    random: Random,
    weights: BTreeMap<Edge, f64>,
    touched: Vec<Edge>,
}

impl History {
    fn new() -> Self {
        Self { random: Random::seed_from_u64(1), weights: BTreeMap::new(), touched: Vec::new() }
    }

    fn next_events(&mut self, count: usize) -> Vec<Event> {
        (0..count).flat_map(|_| self.next_change()).collect()
    }

    fn next_change(&mut self) -> Vec<Event> {
        let Self { random, weights, touched } = self;
        let skewed = |random: &mut Random| (random.random::<f64>().powi(3) * USERS as f64) as u64;
        let chosen = match touched.choose(random) {
            Some(&earlier) if random.random_bool(0.6) => earlier,
            _ => edge(random.random_range(0..USERS), skewed(random)),
        };
        touched.push(chosen);
        match random.random_range(0..1000) {
            0 => {
                let UserKey(user) = chosen.follower;
                weights.retain(|edge, _| edge.follower.0 != user && edge.followee.0 != user);
                events(&format!("-{user} +{user}"))
            }
            1..200 => {
                weights.remove(&chosen);
                vec![unfollow(chosen)]
            }
            kind => {
                let weight = (kind >= 400).then(|| 1000_f64.powf(random.random::<f64>() - 0.5));
                weights.insert(chosen, weight.unwrap_or(1.0));
                vec![Event { weight, ..follow(chosen) }]
            }
        }
    }

    /// Writes some changes one by one, each after the ranks have the one before, and many in batches.
    async fn write(&mut self, api: &Api) {
        api.stream((0..USERS).map(|user| Kind::AddUser(user.to_string()).into())).await;
        api.stream(self.next_events(40_000)).await;
        for _ in 0..20 {
            api.try_write(self.next_change()).await.unwrap();
            api.status().await;
        }
    }

    /// Over thousands of users, the error of fresh walks varies by about 3% from seed to seed.
    async fn check(&self, api: &Api) {
        let rows = self
            .weights
            .iter()
            .map(|(edge, weight)| format!("{},{},{weight}", edge.follower.0, edge.followee.0));
        let mut rows: Vec<_> = rows.collect();
        rows.sort();
        let mut exported = api.exported_rows().split_off(1);
        exported.retain(|row| !row.ends_with(','));
        assert!(exported == rows, "the export differs from the history");

        let graph = Graph::weighted(self.weights.clone(), 0..USERS);
        for measure in MEASURES {
            let ratio =
                api.l1_error(measure, &graph.exact(measure)).await / graph.fresh_l1_error(measure);
            assert!((0.88..1.12).contains(&ratio), "{measure:?}: {ratio}");
        }
        let seeds = [(self.weights.keys().next().unwrap().follower, 1.0)];
        for measure in MEASURES.into_iter().chain([Measure::ThreeStep]) {
            let exact = match convert::measure(measure.into()) {
                Ok(stored) => graph.solver.personalized(stored, &seeds),
                Err(_) => graph.solver.three_step(&seeds),
            };
            let exact: Scores =
                exact.into_iter().map(|(user, score)| (user.0.to_string(), score)).collect();
            for estimator in [Estimator::Stitched, Estimator::Pushed] {
                check_personalized(api, measure, estimator, seeds[0].0, &exact).await;
            }
        }
    }
}

/// From N excursions, a score π has a variance of at most 2π/N.
async fn check_personalized(
    api: &Api,
    measure: Measure,
    estimator: Estimator,
    seed: UserKey,
    exact: &Scores,
) {
    const WALK_LENGTH: u32 = 500_000;
    let request = RecommendRequest {
        measure: measure.into(),
        estimator: estimator.into(),
        include_followed: true,
        walk_length: WALK_LENGTH,
        limit: 20,
        ..request_for(&seed.0.to_string())
    };
    let list = api.recommend(request).await.recommendations;
    assert_eq!(list.len(), 20);
    for entry in list {
        let deviation = (2.0 * exact[&entry.user] / (0.2 * f64::from(WALK_LENGTH))).sqrt();
        assert!(
            (entry.score - exact[&entry.user]).abs() < 5.0 * deviation,
            "{measure:?}, {estimator:?}: {entry:?}"
        );
    }
}

#[tokio::test]
async fn one_process_keeps_the_error_of_fresh_walks_through_a_restart_and_a_restore() {
    let (mut history, mut server) = (History::new(), Serve::start("--snapshot-events 30000").await);
    history.write(&server.api).await;
    history.check(&server.api).await;
    server.api.run("audit --seed 1").success();
    server.process.wait_for_log("wrote a snapshot").await;
    server.restart().await;
    history.check(&server.api).await;

    let (backup, Serve { api, .. }) = (server.file("backup"), &Serve::start("").await);
    server.api.run(&format!("backup {}", backup.display())).success();
    api.run(&format!("restore {}", backup.display())).success();
    history.check(api).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_keeps_it_while_a_shard_lags_and_after_resharding() {
    const SNAPSHOTS: &str = "--snapshot-interval 1s";
    let Some((mut cluster, api)) = Cluster::start(Layout(2, 1), SNAPSHOTS, "").await else {
        return;
    };
    let mut history = History::new();
    history.write(&api).await;
    // Each of this shard's repairs then samples lists that have changed since.
    for _ in 0..3 {
        cluster.get("pagerank-0/2-a").signal("STOP");
        api.stream(history.next_events(5_000)).await;
        cluster.get("pagerank-0/2-a").signal("CONT");
        api.stream(history.next_events(5_000)).await;
    }
    history.check(&api).await;

    cluster.wait_until_trimmed_past(api.log_end().await).await;
    history.check(&cluster.start_roles(Layout(3, 1), SNAPSHOTS, "").await).await;
}

#[tokio::test]
async fn the_latest_weight_wins_in_any_order_and_lists_show_it_as_written() {
    let Serve { api, .. } = &Serve::start("").await;
    api.write(
        "+1>2*0.1@5 +1>2*9@4 +1>3*2@5 +1>3*7@5 +1>3*3@5 +1>4*8@5 -1>4@5 +1>5*6 +1>5 +6>3 +6>5",
    )
    .await;
    let min_position = api.write("+1>3*7@5 +1>4*9@5").await;
    let weights = async |user: &str, direction: Direction, also_followed_by: &str| {
        let (user, also_followed_by) = (user.into(), also_followed_by.into());
        let request = ListNeighborsRequest {
            user,
            direction: direction.into(),
            also_followed_by,
            min_position,
            ..Default::default()
        };
        api.graph().list_neighbors(request).await.unwrap().into_inner().weights
    };
    assert_eq!(weights("1", Direction::Following, "").await, [0.1, 7.0, 1.0]);
    assert_eq!(weights("3", Direction::Followers, "").await, [7.0, 1.0]);
    assert_eq!(weights("1", Direction::Following, "6").await, [7.0, 1.0]);
    assert_eq!(weights("6", Direction::Following, "1").await, [0.0; 0]);
    api.run("follow 6 5 --weight 2.5").success();
    assert_eq!(api.run("following 6 --format csv").success(), "user,weight\n3,1\n5,2.5\n");
}

#[tokio::test]
async fn a_bad_weight_is_refused_and_nothing_is_stored() {
    let Serve { api, .. } = &Serve::start("").await;
    for weight in ["0", "-1", "NaN", "inf", "9e-10", "1.1e9"] {
        let outcome = api.try_write(events(&format!("+a>b +a>c*{weight}"))).await;
        assert_fails(outcome, Code::InvalidArgument, "events[1].weight: ");
        assert_contains(
            &api.run(&format!("follow a b --weight {weight}")).failure(),
            "1e-9 to 1e9",
        );
    }
    for event in ["-a>b*2", "+a*1", "-a*2", "-a>b~5"] {
        assert_fails(api.try_write(events(event)).await, Code::InvalidArgument, "only a follow");
    }
    assert_fails(
        api.try_write(events("+a>b~99999999999")).await,
        Code::InvalidArgument,
        "followed_at: ",
    );
    assert_eq!(api.log_end().await, 0);
    api.write("+a>b*1e-9 +a>c*1e9").await;
}

#[tokio::test]
async fn an_export_is_imported_with_its_weights() {
    let (from, to) = (Serve::start("").await, Serve::start("").await);
    from.api.write("+lone +=a>b +b>c*0.30000000000000004 +c>b*1e-9 +also-lone").await;
    for (export, import) in
        [("export", "import - --weight-column weight"), ("export --format json", "import -")]
    {
        to.api.pipe(import, from.api.run(export).success().as_bytes()).success();
        assert_eq!(to.api.exported_rows(), from.api.exported_rows());
        to.api.write("+b>c").await;
    }
    assert_eq!(from.api.exported_rows()[..2], ["follower,followee,weight", "\"'=a\",b,1"]);
}

#[test]
fn ratings_and_messages_become_weights() {
    let (Some(ratings), Some(messages)) =
        (data_file("soc-sign-bitcoinotc.csv.gz"), data_file("CollegeMsg.txt.gz"))
    else {
        return;
    };
    let import = format!("import --dry-run {} --weight-column 3", ratings.display());
    assert_contains(
        &run(&import).failure(),
        "line 597: the weight -1 is not above zero; to leave such rows out, pass --skip-non-positive",
    );
    assert_contains(&run(&format!("{import} --skip-non-positive")).success(), "Skipped 3,563 rows");

    let mut counts = BTreeMap::<_, u32>::new();
    for row in read_rows("CollegeMsg.txt.gz").unwrap() {
        *counts.entry(format!("{},{}", row[0], row[1])).or_default() += 1;
    }
    let export =
        run(&format!("export --graph {} --time-column 3 --repeats sum", messages.display()))
            .success();
    let sums = export.lines().skip(1).map(|row| row.rsplit_once(',').unwrap());
    assert!(
        sums.map(|(edge, sum)| (edge.to_owned(), sum.parse().unwrap())).collect::<BTreeMap<_, _>>()
            == counts
    );
}
