//! One suite for both logs, and one for the stores in this process and over gRPC.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use futures::{StreamExt, TryStreamExt};
use liverank_log::{EmbeddedLog, Entry, Folder, Log};
use liverank_model::{
    Chain, Direction, EdgeChange, HalfLife, ListRequest, Measure, Node, Position, Reason,
    SegmentRequest, ShardId, Strength, UserKey, Wait, Weight,
};
use liverank_pagerank_store::{Feed, PagerankShard, PagerankStore};
use liverank_rpc::{store::Replicas, transport::Dialer};
use liverank_social_store::{
    Action, EntryBuilder, Hold, LocalSocialShard, LogApplier, Section, SocialShard, SocialStore,
};
use liverank_walks::WalkSettings;

use crate::harness::*;

async fn read(log: &dyn Log, after: Position, count: usize) -> liverank_model::Result<Vec<Entry>> {
    log.read_after(after).take(count).try_collect().await
}

/// Returns the log's last entry.
async fn log_contract(log: &dyn Log) -> Entry {
    assert_eq!(log.end().await, Ok(Position(0)));
    let payloads = vec![vec![1].into(), vec![2; 3 << 20].into(), vec![3; 9].into()];
    // A reader that starts before the append waits for the entries.
    let (entries, positions) =
        tokio::join!(read(log, Position(0), 3), log.append(payloads.clone()));
    let positions = positions.unwrap();
    let expected = entries.unwrap();
    let found = expected.iter().map(|entry| (entry.position, entry.payload.clone()));
    assert!(found.eq(positions.iter().copied().zip(payloads)));
    assert!(positions[0] == Position(1) && positions.is_sorted());
    assert_eq!(log.verify(expected[1].position, expected[1].id).await, Ok(()));
    assert!(read(log, positions[0], 2).await.unwrap() == expected[1..]);

    // The entries of concurrent appends do not interleave.
    let appends = (0..20).map(|i| log.append(vec![vec![i].into(); 3]));
    let appended = futures::future::try_join_all(appends).await.unwrap();
    let entries = read(log, positions[2], 60).await.unwrap();
    for run in entries.chunks(3) {
        assert!(
            run.iter()
                .map(|entry| entry.position)
                .eq(appended[usize::from(run[0].payload[0])].iter().copied())
        );
    }
    let last = entries[59].clone();
    assert_eq!(log.end().await, Ok(last.position));

    log.trim(positions[1]).await.unwrap();
    log.trim(positions[0]).await.unwrap();
    assert_eq!(read(log, positions[0], 1).await.unwrap_err().reason(), Reason::TooFarBehind);
    assert!(read(log, positions[1], 1).await.unwrap() == expected[2..]);
    log.trim(last.position).await.unwrap();
    assert_eq!(log.end().await, Ok(last.position));
    assert_eq!(read(log, positions[1], 1).await.unwrap_err().reason(), Reason::TooFarBehind);
    assert_eq!(log.append(vec![last.payload.clone()]).await, Ok(vec![last.position.next()]));
    read(log, last.position, 1).await.unwrap().remove(0)
}

#[tokio::test(flavor = "multi_thread")]
async fn the_embedded_log_keeps_the_contract() {
    let (folder, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let open =
        |path| EmbeddedLog::open(Arc::new(Folder::lock(path).unwrap()), HalfLife::NONE).unwrap();
    let log = open(folder.path());
    let last = log_contract(&log).await;
    std::fs::copy(folder.path().join("log.redb"), copy.path().join("log.redb")).unwrap();
    let again = open(copy.path());
    assert_eq!(
        (again.data_set(), read(&again, Position(last.position.0 - 1), 1).await),
        (log.data_set(), Ok(vec![last]))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_jetstream_log_keeps_the_contract() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    cluster.start_nats("");
    let log = cluster.open_log().await;
    let last = log_contract(&log).await;
    cluster.get("nats-0").restart();
    let again = cluster.open_log().await;
    assert_eq!(
        (again.data_set(), read(&again, Position(last.position.0 - 1), 1).await),
        (log.data_set(), Ok(vec![last]))
    );
}

/// The first copy arrives after the append has timed out and been tried again.
#[tokio::test(flavor = "multi_thread")]
async fn an_append_that_is_held_up_on_its_way_lands_once() {
    let Some(mut cluster) = Cluster::new(1, true) else { return };
    cluster.start_nats("");
    let (log, network) = (cluster.open_log().await, cluster.network.clone().unwrap());
    let mut expected = Vec::new();
    for payloads in [vec![vec![1].into()], vec![vec![2].into(), vec![3].into()]] {
        network.cut_off("test");
        let heal = async {
            tokio::time::sleep(Duration::from_secs(5)).await;
            network.heal();
        };
        let (positions, ()) = tokio::join!(log.append(payloads.clone()), heal);
        expected.extend(positions.unwrap().into_iter().zip(payloads));
    }
    let mut entries = read(&log, Position(0), log.end().await.unwrap().0 as usize).await.unwrap();
    entries.retain(|entry| !entry.payload.is_empty());
    assert!(entries.into_iter().map(|entry| (entry.position, entry.payload)).eq(expected));
}

async fn store_contract(
    log: &dyn Log,
    social: Vec<Arc<dyn SocialShard>>,
    pagerank: Vec<Arc<dyn PagerankShard>>,
) {
    let data_set = log.data_set();
    let (social, pagerank) = (
        Arc::new(SocialStore::new(social, Some(data_set.id))),
        PagerankStore::new(pagerank, data_set.id),
    );
    let write = async |actions: Vec<Action>| {
        let mut entry = EntryBuilder::new(data_set);
        entry.named_key("ada").unwrap();
        actions.into_iter().for_each(|action| entry.push(action.into()));
        let positions =
            log.append(vec![entry.finish(SystemTime::now(), Duration::ZERO)]).await.unwrap();
        Wait { min_position: positions[0], deadline: Instant::now() + WAIT_TIMEOUT }
    };
    let following = |user| Node { user: UserKey(user), direction: Direction::Following };
    let keys = |keys: &[u64]| keys.iter().copied().map(UserKey).collect::<Vec<_>>();
    let ada = data_set.key_of("ada");
    let first = write(
        (1..=9)
            .map(|user| edge(0, user))
            .chain([edge(1, 2), edge(ada.0, 0)])
            .map(Action::Follow)
            .collect(),
    )
    .await;

    let (graph, position) = social.summary(first).await.unwrap();
    assert_eq!((graph.users, graph.edges, position), (11, 11, first.min_position));
    let (profiles, _) = social.profiles(&[UserKey(2), UserKey(77), ada], first).await.unwrap();
    let profiles: Vec<_> =
        profiles.iter().map(|p| (p.present, &*p.name, p.following, p.followers)).collect();
    assert_eq!(profiles, [(true, "", 0, 2), (false, "", 0, 0), (true, "ada", 1, 0)]);
    assert_eq!(
        social.weights(&[edge(2, 1), edge(1, 2), edge(0, 9)], first).await.unwrap().0,
        [None, Some(Weight::ONE), Some(Weight::ONE)]
    );
    assert_eq!(
        social.read_list(following(0), UserKey(4), 2, first).await.unwrap(),
        [4, 5].map(|key| (UserKey(key), Weight::ONE))
    );
    let common =
        social.intersect(&[following(1), following(0)], &keys(&[2, 3, 4, 77]), 2, first).await;
    let common = common
        .unwrap()
        .into_iter()
        .map(|list| list.iter().map(|member| member.user).collect::<Vec<_>>());
    assert!(common.eq([keys(&[2]), keys(&[2, 3])]));
    let requests =
        [0, 77, 1].map(|user| ListRequest { node: following(user), whole_up_to: 8, samples: 30 });
    let lists = social.fetch_lists(&requests, 1, first).await.unwrap();
    assert_eq!(
        lists.iter().map(|list| (list.users.len(), list.sampled, list.degree)).collect::<Vec<_>>(),
        [(30, true, 9), (0, false, 0), (1, false, 1)]
    );

    let (visits, _) = pagerank.visits(Measure::PageRank, &[ada, UserKey(77)], first).await.unwrap();
    assert_eq!(visits.visits, [10, 0]);
    let (top, _) = pagerank.top(Measure::PageRank, 99, first).await.unwrap();
    let dump = pagerank.dump(Measure::PageRank, first.min_position, first.deadline).await.unwrap();
    assert!(
        top.len() == 11
            && top.is_sorted_by(|a, b| a.1 >= b.1)
            && top.iter().all(|(user, score)| dump[user] == *score)
    );
    assert_eq!(pagerank.top(Measure::PageRank, 3, first).await.unwrap().0, top[..3]);
    let segments = pagerank
        .fetch_segments(
            Chain::PageRank,
            &[77, 1].map(|user| SegmentRequest { node: following(user), limit: 7 }),
            first,
        )
        .await
        .unwrap();
    assert_eq!((segments[0].lengths.len(), segments[1].lengths.len()), (0, 7));
    assert!(segments[1].users.iter().all(|&user| user == UserKey(2)));

    // A hold keeps reading its own position while the store applies later ones.
    let hold = Hold::new(social.clone(), first.min_position).await.unwrap();
    let second = write(vec![
        Action::Unfollow(edge(1, 2)),
        Action::Follow(edge(1, 3)),
        Action::Follow(edge(0, 1)),
    ])
    .await;
    assert_eq!(hold.await_changes().await, Ok(second.min_position));
    assert_eq!(hold.sample(&[following(1); 3], 1).await, Ok(keys(&[2, 2, 2])));
    let pages: Vec<_> = hold.pages(Section::Users).try_collect().await.unwrap();
    assert!(
        pages
            .iter()
            .flat_map(|page| &page.users)
            .any(|user| user.key == UserKey(2) && user.followers_count == 2)
    );
    let changes = hold.changes(second.min_position).await.unwrap().edges;
    assert_eq!(
        changes,
        [
            EdgeChange::removal(edge(1, 2), Strength::ONE),
            EdgeChange::addition(edge(1, 3), Strength::ONE)
        ]
    );
    hold.advance(second.min_position);
    assert_eq!(hold.sample(&[following(1)], 1).await, Ok(keys(&[3])));
    assert_eq!(
        hold.totals(&[0, 77].map(following)).await,
        Ok(vec![Strength::new(9.0), Strength::ZERO])
    );

    pagerank.summary(second).await.unwrap();
    let passed = pagerank.dump(Measure::PageRank, first.min_position, first.deadline).await;
    assert_eq!(passed.unwrap_err().reason(), Reason::TooFarBehind);
    let never =
        Wait { min_position: Position(99), deadline: Instant::now() + Duration::from_millis(200) };
    assert_eq!(social.summary(never).await.unwrap_err().reason(), Reason::DeadlineExceeded);
    assert_eq!(pagerank.summary(never).await.unwrap_err().reason(), Reason::DeadlineExceeded);
}

#[tokio::test(flavor = "multi_thread")]
async fn stores_in_this_process_keep_the_contract() {
    for count in [1, 3] {
        let log = Arc::new(
            EmbeddedLog::in_memory(liverank_model::DataSet {
                id: 7,
                hash_key: [7; 16],
                half_life: HalfLife::NONE,
            })
            .unwrap(),
        );
        let ids = (0..count).map(|index| ShardId::new(index, count).unwrap());
        let (mut social, mut pagerank) =
            (Vec::<Arc<dyn SocialShard>>::new(), Vec::<Arc<dyn PagerankShard>>::new());
        for shard in ids.clone().map(|id| LocalSocialShard::new(id, HalfLife::NONE)).map(Arc::new) {
            social.push(shard.clone());
            tokio::spawn(LogApplier::new(shard, log.clone(), None).run());
        }
        for shard in ids {
            let feed = Feed::new(
                shard,
                WalkSettings::DEFAULT,
                HalfLife::NONE,
                1,
                Arc::new(SocialStore::new(social.clone(), None)),
            );
            pagerank.push(feed.shard());
            tokio::spawn(feed.run(Position(0)));
        }
        store_contract(&*log, social, pagerank).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn stores_over_grpc_keep_the_contract() {
    for count in [1, 3] {
        let Some((mut cluster, _)) = Cluster::start(Layout(count, 1), "", "").await else { return };
        let mut remote = |store| -> Vec<_> {
            let names = cluster.names(store).into_iter();
            names
                .map(|name| {
                    Arc::new(Replicas::new(&cluster.address(&name), &Dialer::default()).unwrap())
                })
                .collect()
        };
        let social = remote("social").into_iter().map(|shard| shard as _).collect();
        let pagerank = remote("pagerank").into_iter().map(|shard| shard as _).collect();
        store_contract(&cluster.open_log().await, social, pagerank).await;
    }
}
