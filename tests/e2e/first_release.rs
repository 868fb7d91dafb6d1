//! This release beside the real first one. `tests/upgrade` builds that, and runs these tests.

use std::path::PathBuf;

use liverank_rpc::v1::Measure;

use crate::{harness::*, upgrades::WEIGHTED_FOLLOW};

const TWO: Layout = Layout(2, 1);
const SNAPSHOTS: &str = "--snapshot-interval 500ms";
/// The order of a rolling upgrade.
const ROLES: [&str; 5] =
    ["social-0/2-a", "social-1/2-a", "pagerank-0/2-a", "pagerank-1/2-a", "query-a"];

fn first_release() -> PathBuf {
    std::env::var_os("LIVERANK_RELEASED").expect("tests/upgrade sets it").into()
}

fn run_first_release(arguments: &str) -> CommandOutput {
    CommandOutput::of(&mut release_of(&first_release(), arguments), b"")
}

fn start(cluster: &mut Cluster, name: &str) {
    match name.split('-').next() {
        Some("social") => cluster.start_one_social(name, SNAPSHOTS),
        Some("pagerank") => cluster.start_one_pagerank(name, TWO, ""),
        _ => cluster.start_query(name, TWO, TWO),
    }
}

/// Writes events of every kind for ten new users, and checks the whole graph and its top.
async fn write_and_check(cluster: &mut Cluster, model: &mut Edges) -> Api {
    let (api, round) = (cluster.ready("query-a").await, model.len());
    for user in (0..10).map(|i| format!("{round}-{i}")) {
        api.write(&format!(
            "+{user}>hub +{user}>gone@5 +gone>{user} +hub>{user}@7 -hub>{user}@8 +hub>{user}@6"
        ))
        .await;
        model.insert((user, "hub".into()));
    }
    api.write("-gone").await;
    assert_eq!(api.edges().await, *model);
    let shards = &api.replica_status().await.replicas[..2];
    assert_eq!(shards.iter().map(|shard| shard.entries).sum::<u64>(), 2 * model.len() as u64);
    let top = api.top(Measure::Pagerank, 3).await;
    assert_eq!((top.len(), &*top[0].user), (3, "hub"));
    cluster.wait_until_trimmed_past(api.log_end().await).await;
    api
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the binary of the first release; run tests/upgrade"]
async fn a_cluster_is_upgraded_role_by_role_and_rolled_back() {
    let (mut cluster, mut model) = (Cluster::new(1, false).unwrap(), Edges::new());
    cluster.binary = first_release();
    cluster.start_nats("");
    ROLES.iter().for_each(|name| start(&mut cluster, name));
    write_and_check(&mut cluster, &mut model).await;
    let upgrade = format!("upgrade {}", cluster.query_flags("test", TWO, TWO));
    let backup = cluster.folder_of("backup").display().to_string();

    // The way back goes in the same order, which puts a new query service over old stores.
    for binary in [BINARY.into(), first_release(), BINARY.into()] {
        cluster.binary = binary;
        for name in ROLES {
            cluster.get(name).stop().await;
            // One shard starts from the snapshot that the other release has put into NATS.
            if name == ROLES[0] {
                std::fs::remove_dir_all(cluster.folder_of(name)).unwrap();
            }
            start(&mut cluster, name);
            let api = write_and_check(&mut cluster, &mut model).await;
            run_first_release(&format!("backup {backup} --server {}", api.address)).success();
            if name == ROLES[0] {
                assert_contains(&run(&upgrade).failure(), "reads up to format 1");
            }
        }
    }

    cluster.binary = first_release();
    cluster.start_one_pagerank("pagerank-0/1-b", TWO, "");
    cluster.ready("query-a").await;
    run(&upgrade).success();
    let api = write_and_check(&mut cluster, &mut model).await;
    cluster.start_one_social("social-0/1-b", "");
    cluster.start_query("query-b", TWO, TWO);
    for name in ["social-0/1-b", "query-b"] {
        assert_contains(&cluster.get(name).wait_for_failure().await, "it has format 2");
    }
    api.write(WEIGHTED_FOLLOW).await;
    assert_contains(
        &cluster.get("pagerank-0/1-b").wait_for_failure().await,
        "its data has format 2",
    );
    let refusal = run_first_release(&format!("backup {backup} --server {}", api.address)).failure();
    assert_contains(&refusal, "the data has format 2");
    assert_eq!(api.edges().await, &model | &edges("7>8"));
}

#[tokio::test]
#[ignore = "needs the binary of the first release; run tests/upgrade"]
async fn serve_is_rolled_back_until_it_has_used_format_2() {
    let mut server = Serve::start(SNAPSHOTS).await;
    let (folder, backup) = (server.file(""), server.file("backup").display().to_string());
    let old_serve = |folder: &std::path::Path| {
        Process::listen(release_of(
            &first_release(),
            &format!("serve --data-dir {}", folder.display()),
        ))
    };
    server.api.write("+a>b -b>c@9").await;
    server.process.wait_for_log("wrote a snapshot").await;
    server.api.write("+c>d").await;
    server.api.run(&format!("backup {backup}")).success();
    server.process.stop().await;
    let mut old = old_serve(&folder);
    let api = old.ready().await;
    api.write("+b>c@8").await;
    run_first_release(&format!("restore --merge {backup} --server {}", api.address)).success();
    assert_eq!(api.edges().await, edges("a>b c>d"));
    old.stop().await;

    server.restart().await;
    server.api.write(WEIGHTED_FOLLOW).await;
    server.process.stop().await;
    assert_contains(&old_serve(&folder).wait_for_failure().await, "it has format 2");
    run(&format!("backup {backup} --data-dir {}", folder.display())).success();
    let mut empty = old_serve(&server.file("empty"));
    let api = empty.ready().await;
    assert_contains(&api.run(&format!("restore {backup}")).failure(), "reads only format 1");
    assert_contains(&api.pipe("import - --repeats sum", b"a b\n").failure(), "reads only format 1");
    assert_contains(&api.run("follow a b --weight 2").failure(), "reads only format 1");
    let refusal =
        run_first_release(&format!("restore {backup} --server {}", api.address)).failure();
    assert_contains(&refusal, "it has format 2");
}
