//! What `serve` keeps through crashes, and how it handles damaged data and a full disk.

use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, PermissionsExt},
        process::CommandExt,
    },
    path::Path,
    process::Command,
    time::Duration,
};

use liverank_rpc::v1::Event;
use liverank_walks::Random;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;
use tonic::Code;

use crate::harness::*;

const FREQUENT_SNAPSHOTS: &str = "--snapshot-interval 1ms --walks 1 --salsa-walks 0";

/// Request `n` adds a user with 40 edges, and removes 30 of the previous user's.
fn request(n: usize) -> Vec<Event> {
    let follows = (0..40).map(|i| Event::follow(format!("user-{n}"), i.to_string()));
    follows
        .chain(
            (0..30).map(|i| Event::unfollow(format!("user-{}", n.wrapping_sub(1)), i.to_string())),
        )
        .collect()
}

/// How many requests the server holds. Asserts that they are a prefix, with none applied in part.
async fn stored_requests(api: &Api) -> usize {
    let count = api.size().await.0.saturating_sub(40) as usize;
    let mut model = Edges::new();
    (0..count).for_each(|n| apply(&mut model, &request(n)));
    assert!(api.edges().await == model, "the graph is not that of {count} whole requests");
    count
}

#[tokio::test(flavor = "multi_thread")]
async fn kill_9_loses_no_acknowledged_event_and_keeps_no_half_request() {
    let (mut server, mut random) =
        (Serve::start(FREQUENT_SNAPSHOTS).await, Random::seed_from_u64(1));
    let (mut stored, mut during_a_snapshot) = (0, 0);
    for round in 0.. {
        let api = server.api.clone();
        let writer = tokio::spawn(async move {
            api.try_stream((stored..stored + 1500).map(request)).await.0.len()
        });
        let draft = server.file(if round % 4 == 1 { "log.draft" } else { "snapshot.draft" });
        if round % 2 == 0 {
            tokio::time::sleep(Duration::from_millis(random.random_range(5..150))).await;
        } else {
            for _ in 0..5000 {
                if draft.exists() {
                    break;
                }
                std::thread::sleep(Duration::from_micros(200));
            }
        }
        server.process.kill();
        during_a_snapshot += usize::from(server.file("snapshot.draft").exists());
        let acknowledged = stored + writer.await.unwrap();
        server.restart().await;
        stored = stored_requests(&server.api).await;
        assert!(stored >= acknowledged, "{stored} of {acknowledged} acknowledged requests");
        if round >= 10 && during_a_snapshot > 0 {
            return assert!(stored > 0);
        }
        assert!(round < 60, "no kill came during a snapshot");
    }
}

async fn startup_failure(folder: &Path) -> String {
    Process::listen(serve_in(folder, "")).wait_for_failure().await
}

#[tokio::test]
async fn damaged_or_missing_data_is_refused_by_name() {
    let mut server = Serve::start(FREQUENT_SNAPSHOTS).await;
    server.api.try_write(request(0)).await.unwrap();
    server.process.wait_for_log("wrote a snapshot").await;
    assert_contains(&startup_failure(&server.file("")).await, "in use by another liverank process");
    server.process.kill();

    let mut plain = Process::listen(serve_in(&server.file(""), ""));
    let api = plain.ready().await;
    for n in 1..4 {
        api.try_write(request(n)).await.unwrap();
    }
    plain.kill();

    let flip = |bytes: &mut Vec<u8>, text: &[u8]| {
        let places: Vec<_> = (0..bytes.len()).filter(|&i| bytes[i..].starts_with(text)).collect();
        assert!(!places.is_empty());
        places.into_iter().for_each(|i| bytes[i] ^= 1);
    };
    type Damage<'a> = &'a dyn Fn(&mut Vec<u8>);
    let damages: [(&str, Option<Damage>, &str); 7] = [
        ("snapshot", Some(&|bytes| flip(bytes, b"user-0")), "snapshot: it is damaged: a checksum"),
        (
            "snapshot",
            Some(&|bytes| bytes.truncate(bytes.len() - 10)),
            "snapshot: it is damaged: it is cut short",
        ),
        ("snapshot", Some(&|bytes| bytes[16] = 3), "snapshot: it has format 3"),
        ("snapshot", None, "the snapshot is missing"),
        ("log.redb", Some(&|bytes| flip(bytes, b"user-1")), "log.redb: it is damaged"),
        ("log.redb", Some(&|bytes| bytes.truncate(100)), "log.redb: it is damaged"),
        ("log.redb", None, "log.redb: it is missing"),
    ];
    for (name, damage, message) in damages {
        let copy = TempDir::new().unwrap();
        ["snapshot", "log.redb"]
            .iter()
            .for_each(|name| _ = fs::copy(server.file(name), copy.path().join(name)).unwrap());
        let (file, mut bytes) = (copy.path().join(name), fs::read(server.file(name)).unwrap());
        fs::remove_file(&file).unwrap();
        if let Some(damage) = damage {
            damage(&mut bytes);
            fs::write(&file, bytes).unwrap();
        }
        assert_contains(&startup_failure(copy.path()).await, message);
    }
    server.restart().await;
    assert_eq!(stored_requests(&server.api).await, 4);
}

#[tokio::test]
async fn a_full_disk_refuses_writes_and_loses_nothing() {
    let folder = TempDir::new().unwrap();
    // Files are limited to 3 MB. A write beyond that fails as on a full disk.
    let arguments = format!("serve --walks 1 --data-dir {}", folder.path().display());
    let mut full =
        Process::listen(liverank_after_shell("trap '' XFSZ; ulimit -f 6000", &arguments));
    let api = full.ready().await;
    let (positions, outcome) = api.try_stream((0..20_000).map(request)).await;
    assert_fails(outcome, Code::ResourceExhausted, "the disk is full");
    assert!(stored_requests(&api).await >= positions.len());
    full.kill();

    let mut unlimited = Process::listen(serve_in(folder.path(), ""));
    let api = unlimited.ready().await;
    let stored = stored_requests(&api).await;
    assert!(stored >= positions.len() && stored > 0);
    api.try_write(request(stored)).await.unwrap();
}

#[tokio::test]
async fn a_snapshot_that_cannot_be_written_leaves_the_log_whole() {
    let mut server = Serve::start(FREQUENT_SNAPSHOTS).await;
    fs::create_dir(server.file("snapshot.draft")).unwrap();
    server.api.try_write(request(0)).await.unwrap();
    server.process.wait_for_log("a snapshot failed").await;
    server.process.kill();
    fs::remove_dir(server.file("snapshot.draft")).unwrap();
    server.restart().await;
    assert_eq!(stored_requests(&server.api).await, 1);
}

#[tokio::test]
async fn a_server_needs_neither_the_parent_of_its_folder_nor_a_temporary_folder() {
    let parent = TempDir::new().unwrap();
    let (folder, binary) = (parent.path().join("data"), parent.path().join("liverank"));
    let set_mode =
        |path: &Path, mode| fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    fs::create_dir(&folder).unwrap();
    // Another program copies it: a file that this process has open for writing cannot be run.
    assert!(Command::new("cp").arg(BINARY).arg(&binary).status().unwrap().success());
    set_mode(&folder, 0o777);
    set_mode(parent.path(), 0o111);
    let mut command = Command::new(binary);
    command.args(["serve", "--data-dir"]).arg(&folder).env("TMPDIR", "/nowhere");
    // Root may read any folder.
    if folder.metadata().unwrap().uid() == 0 {
        command.uid(65534);
    }
    let mut server = Process::listen(command);
    let api = server.ready().await;
    set_mode(parent.path(), 0o711);
    api.write("+a>b").await;
    assert_eq!(api.edges().await, edges("a>b"));
    assert!(!server.log().contains("no temporary file"));

    let Some((mut cluster, _)) = Cluster::start(Layout(1, 1), "", "").await else { return };
    cluster.get("query-a").restart_with_env([("TMPDIR", "/nowhere")]);
    let api = cluster.ready("query-a").await;
    api.write("+a>b").await;
    assert_eq!(api.edges().await, edges("a>b"));
    assert_contains(&cluster.get("query-a").log(), "no temporary file");
}

#[tokio::test]
async fn an_import_at_the_start_undoes_later_writes_only_with_a_warning() {
    let folder = TempDir::new().unwrap();
    let (file, data) = (folder.path().join("follows.txt"), folder.path().join("data"));
    let start = |flag: &str, rows: &str| {
        fs::write(&file, rows).unwrap();
        Process::listen(serve_in(&data, &format!("{flag} {}", file.display())))
    };
    // A first import that fails half-way is repeated.
    let log = start("--import-if-empty", "1 2\n2 3\n3 \u{1}\n").wait_for_failure().await;
    assert_contains(&log, "Already stored");
    let mut server = start("--import-if-empty", "1 2\n2 3\n3 4\n");
    server.ready().await.write("-1>2").await;
    drop(server);

    let grown = "1 2\n2 3\n3 4\n4 5\n";
    let mut server = start("--import-if-empty", grown);
    assert_eq!(server.ready().await.edges().await, edges("2>3 3>4"));
    assert!(!server.log().contains("WARN"));
    drop(server);
    let mut server = start("--import", grown);
    assert_eq!(server.ready().await.edges().await, edges("1>2 2>3 3>4 4>5"));
    assert_contains(&server.log(), "undoes any later unfollow");
}

#[test]
fn settings_out_of_range_are_refused_at_the_start() {
    for value in ["0", "1", "-0.2", "NaN", "0.001"] {
        assert_contains(
            &run(&format!("serve --reset-probability {value}")).failure(),
            "from 0.01 to 0.99",
        );
    }
    for flag in ["--walks 0", "--walks 100001", "--salsa-walks 100001"] {
        assert_contains(&run(&format!("serve {flag}")).failure(), "100000");
    }
}

#[tokio::test]
async fn a_snapshot_is_due_sooner_once_writes_pause() {
    let server = Serve::start("--snapshot-events 100").await;
    let follows = |users: std::ops::Range<u64>| users.map(|user| follow(edge(user, 0))).collect();
    // The second write is a tenth of the edges: below a half, and above a thirty-second.
    for users in [1..9_001, 9_001..10_001] {
        let position = server.api.try_write(follows(users)).await.unwrap();
        server.process.wait_for_log(&format!("wrote a snapshot position={position}")).await;
    }
}
