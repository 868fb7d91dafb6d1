//! Backups between `serve` and a cluster, and data that an earlier release stored.

use std::{fs, path::Path};

use liverank_rpc::v1::{ExportContent, Measure};

use crate::harness::*;

/// The events in `tests/fixtures/format-1`, and in the backups that these tests make.
const EVENTS: &str =
    "+ada>grace +grace>7 +7>ada@50 +7>8@10 -7>8@20 +é,\"x\">ada +lone +gone>ada -gone -9@30";

async fn assert_holds_the_events(api: &Api) {
    // These are older than the remembered times, so they change nothing.
    api.write("+7>8@15 -7>ada@40 +9>ada@25").await;
    assert_eq!(api.edges().await, edges("ada>grace grace>7 7>ada é,\"x\">ada"));
    assert_eq!((api.size().await.0, api.top(Measure::Pagerank, 10).await.len()), (6, 6));
}

#[tokio::test]
async fn a_backup_carries_a_data_set_from_serve_to_a_cluster_and_back() {
    let (first, last) = (Serve::start("").await, Serve::start("").await);
    let Some((_cluster, cluster)) = Cluster::start(Layout(3, 1), "", "").await else { return };
    let file = first.file("backup").display().to_string();
    first.api.write(EVENTS).await;
    for (from, to) in [(&first.api, &cluster), (&cluster, &last.api)] {
        from.run(&format!("backup {file}")).success();
        assert_contains(&to.run(&format!("restore {file}")).success(), "6 users and 4 edges");
    }
    assert_contains(&last.api.run(&format!("restore {file}")).failure(), "not empty");
    last.api.run(&format!("restore --merge {file}")).success();
    assert_holds_the_events(&last.api).await;
}

async fn assert_restores_the_events(file: &str) {
    let Serve { api, .. } = &Serve::start("").await;
    api.run(&format!("restore {file}")).success();
    assert_holds_the_events(api).await;
}

#[tokio::test]
async fn the_folders_of_stopped_servers_are_backed_up() {
    let mut server = Serve::start("").await;
    let [file, folder] = ["backup", ""].map(|name| server.file(name).display().to_string());
    let backup = |folders: &[String]| {
        run(&format!("backup {file} --data-dir {}", folders.join(" --data-dir ")))
    };
    server.api.write(EVENTS).await;
    assert_contains(&backup(std::slice::from_ref(&folder)).failure(), "in use by another");
    assert_contains(&backup(&[format!("{folder}/typo")]).failure(), "holds no snapshot and no log");
    server.process.kill();
    backup(&[folder]).success();
    assert_restores_the_events(&file).await;

    let Some((mut cluster, api)) = Cluster::start(Layout(3, 1), "", "").await else { return };
    api.write(EVENTS).await;
    api.status().await;
    let mut folders = Vec::new();
    for name in cluster.names("social") {
        cluster.get(&name).stop().await;
        folders.push(cluster.folder_of(&name).display().to_string());
    }
    assert_contains(&backup(&folders[..2]).failure(), "shard 2/3 is missing");
    backup(&folders).success();
    assert_restores_the_events(&file).await;
}

/// User 1 is removed with a time, and user 2 without one.
async fn check_removed_users_leave_no_edges(api: &Api) {
    api.write("+1>5@10 +6>1@11 -1>7@12 +2>5@13 +6>2@14 +5>6@15 -8>9@16 -1@20 -2").await;
    let responses = api.export(ExportContent::Everything, Measure::Unspecified).await;
    let exported: Vec<_> = responses.into_iter().flat_map(|response| response.events).collect();
    let expected = events("-1@20 -2@14 +5>6@15 -8>9@16 +5@15 +6@15 +5>6");
    assert!(
        exported.len() == expected.len() && expected.iter().all(|event| exported.contains(event)),
        "{exported:?}"
    );

    let Serve { api: restored, .. } = &Serve::start("").await;
    restored.try_write(exported).await.unwrap();
    for api in [api, restored] {
        api.write("+1>5@10 +1>7@11 +6>2@14 +8>9@15").await;
        assert_eq!((api.edges().await, api.size().await.0), (edges("5>6"), 5));
        // A later unfollow does not keep a user, but a later follow does.
        api.write("-5>7@40 +6>7@40 -5@30 -6@30").await;
        assert_eq!((api.edges().await, api.size().await.0), (edges("6>7"), 4));
    }
}

#[tokio::test]
async fn a_backup_does_not_tell_whom_a_removed_user_followed() {
    check_removed_users_leave_no_edges(&Serve::start("").await.api).await;
    let Some((_cluster, api)) = Cluster::start(Layout(3, 1), "", "").await else { return };
    check_removed_users_leave_no_edges(&api).await;
}

#[tokio::test]
async fn a_damaged_or_newer_backup_is_refused_before_anything_is_written() {
    let (source, target) = (Serve::start("").await, Serve::start("").await);
    Graph::power_law(5000, 50_000).load(&source.api).await;
    let file = source.file("backup");
    source.api.run(&format!("backup {}", file.display())).success();
    assert_contains(
        &target.api.run(&format!("import {}", file.display())).failure(),
        "use liverank restore",
    );
    let whole = fs::read(&file).unwrap();
    let mut newer = zstd::decode_all(&whole[..]).unwrap();
    newer[16] = 3;
    for (bytes, cause) in [
        (whole[..whole.len() - 20].to_vec(), "cut short"),
        (zstd::encode_all(&newer[..], 0).unwrap(), "it has format 3"),
        (b"a,b\n".to_vec(), "cannot be read as a backup"),
    ] {
        fs::write(&file, bytes).unwrap();
        assert_contains(&target.api.run(&format!("restore {}", file.display())).failure(), cause);
    }
    assert_eq!(target.api.log_end().await, 0);
}

/// A server on a copy of the data folder in `tests/fixtures/NAME`, and the path of the backup there.
fn serve_fixture(name: &str, folder: &Path, flags: &str) -> (Process, String) {
    let fixture = repository_root().join("tests/fixtures").join(name);
    fs::copy(fixture.join("snapshot"), folder.join("snapshot")).unwrap();
    let log = zstd::decode_all(fs::File::open(fixture.join("log.redb.zst")).unwrap()).unwrap();
    fs::write(folder.join("log.redb"), log).unwrap();
    (Process::listen(serve_in(folder, flags)), fixture.join("backup").display().to_string())
}

#[tokio::test]
async fn a_data_folder_and_a_backup_of_format_1_open() {
    let folder = tempfile::tempdir().unwrap();
    let (mut process, backup) = serve_fixture("format-1", folder.path(), "");
    assert_holds_the_events(&process.ready().await).await;
    assert_restores_the_events(&backup).await;
}

/// The snapshot holds `+ada>grace*2.5~100 +7>ada*3@50 +grace>7@60~10 +lone`, and the log after it
/// `+ada>7*0.1@70~20 +grace>7*4@60~10`. Both also have labels and blocks. The snapshot has a hide,
/// and ada's unhide of 7 at time 40.
#[tokio::test]
async fn a_data_folder_and_a_backup_of_format_2_open() {
    const FLAGS: &str = "--half-life 30d";
    let (folder, restored) = (tempfile::tempdir().unwrap(), Serve::start(FLAGS).await);
    let (mut process, backup) = serve_fixture("format-2", folder.path(), FLAGS);
    restored.api.run(&format!("restore {backup}")).success();
    for api in [process.ready().await, restored.api.clone()] {
        // These lose to the remembered events, the first by its weight.
        api.write("+7>ada*2@50 -ada>7@69").await;
        let rows = [
            "7,ada,3,1970-01-01T00:00:50Z",
            "ada,7,0.1,1970-01-01T00:00:20Z",
            "ada,grace,2.5,1970-01-01T00:01:40Z",
            "grace,7,4,1970-01-01T00:00:10Z",
            "lone,\"\",,",
        ];
        assert_eq!(api.exported_rows()[1..], rows);

        let late = r#"{"hide":{"follower":"ada","followee":"7"},"time":"1970-01-01T00:00:39Z"}"#;
        api.pipe("import -", late.as_bytes()).success();
        let events = api.run("export --everything").success();
        let mut untimed: Vec<_> = events
            .lines()
            .filter(|line| !line.contains("\"time\"") && !line.contains("\"follow\""))
            .collect();
        untimed.sort_unstable();
        let expected = [
            r#"{"addUser":"lone"}"#,
            r#"{"block":{"follower":"7","followee":"grace"}}"#,
            r#"{"block":{"follower":"ada","followee":"grace"}}"#,
            r#"{"hide":{"follower":"ada","followee":"lone"}}"#,
            r#"{"setLabels":{"user":"ada","labels":["lang:fi","verified"]}}"#,
            r#"{"setLabels":{"user":"lone","labels":["bot"]}}"#,
        ];
        assert_eq!(untimed, expected);
    }
}
