//! Switching a format on, and what that means for callers that do not know it.

use std::{fs, path::Path};

use liverank_rpc::{
    internal::{
        CountListsRequest, ReadPageRequest, social_store_service_client::SocialStoreServiceClient,
    },
    v1::{ExportContent, ExportRequest},
};
use tonic::Code;

use crate::harness::*;

/// A write that needs format 2.
pub(crate) const WEIGHTED_FOLLOW: &str = "+7>8*2";

/// The version of a file of frames.
fn version(bytes: &[u8]) -> u8 {
    bytes[16]
}

fn backup_version(api: &Api, file: &Path) -> u8 {
    api.run(&format!("backup {}", file.display())).success();
    version(&zstd::decode_all(&fs::read(file).unwrap()[..]).unwrap())
}

async fn assert_only_format_2_exports_everything(api: &Api) {
    let min_position = api.log_end().await;
    let export = async |content: ExportContent, format| {
        let request = ExportRequest { content: content.into(), measure: 0, min_position, format };
        api.admin().export(request).await?.into_inner().message().await
    };
    assert_fails(
        export(ExportContent::Everything, 0).await,
        Code::FailedPrecondition,
        "the data has format 2",
    );
    export(ExportContent::Everything, 2).await.unwrap();
    export(ExportContent::Edges, 0).await.unwrap();
}

#[tokio::test]
async fn serve_stays_in_format_1_until_a_write_needs_more() {
    let mut server = Serve::start("--snapshot-interval 1ms").await;
    let [snapshot, backup] = ["snapshot", "backup"].map(|name| server.file(name));
    server.api.write("+a>b*1 -c@5").await;
    server.process.wait_for_log("wrote a snapshot").await;
    assert_eq!(
        (version(&fs::read(&snapshot).unwrap()), backup_version(&server.api, &backup)),
        (1, 1)
    );

    server.api.write(WEIGHTED_FOLLOW).await;
    let is_saved = async || (version(&fs::read(&snapshot).unwrap()) == 2).then_some(());
    eventually("the snapshot has format 2", is_saved).await;
    server.restart().await;
    assert_only_format_2_exports_everything(&server.api).await;
    assert_eq!(backup_version(&server.api, &backup), 2);

    let Serve { api, .. } = &Serve::start("").await;
    api.run(&format!("restore {}", backup.display())).success();
    assert_eq!(api.edges().await, edges("a>b 7>8"));
    assert_ne!(api.status().await.data_set, server.api.status().await.data_set);
}

#[tokio::test]
async fn a_cluster_takes_a_newer_format_only_once_it_is_switched_on() {
    let two = Layout(2, 1);
    let Some((mut cluster, _)) = Cluster::start(two, "", "").await else { return };
    let upgrade = format!("upgrade {}", cluster.query_flags("test", two, two));
    assert_contains(&run(&upgrade).success(), "already in format 2");
    assert_contains(&run(&format!("{upgrade} --nats-stream typo")).failure(), "no stream typo");
    cluster
        .change_stream("liverank", |config| {
            _ = config.metadata.insert("liverank.format".into(), "1".into())
        })
        .await;

    cluster.get("query-a").restart();
    let api = cluster.ready("query-a").await;
    let refusal = api.try_write(events(&format!("+x>y {WEIGHTED_FOLLOW}"))).await;
    assert_fails(refusal, Code::FailedPrecondition, "run `liverank upgrade`");
    assert_eq!(api.write("+a>b").await, 1);
    cluster.get("pagerank-1/2-a").kill();
    assert_contains(&run(&upgrade).failure(), "pagerank-store shard 1/2");
    cluster.get("pagerank-1/2-a").restart();
    cluster.ready("query-a").await;
    assert_contains(&run(&upgrade).success(), "from format 1 to 2");
    assert_eq!(backup_version(&api, &cluster.folder_of("backup")), 1);

    api.write(WEIGHTED_FOLLOW).await;
    assert_eq!(api.size().await, (4, 2));
    assert_only_format_2_exports_everything(&api).await;
    // Like the first release, this caller does not say which format it reads.
    let mut store = SocialStoreServiceClient::new(cluster.get("social-0/2-a").api().link);
    let counted = store.count_lists(CountListsRequest::default()).await;
    assert_fails(counted, Code::FailedPrecondition, "its data has format 2");
    let page = store.read_page(ReadPageRequest { position: 2, section: 99, cursor: None }).await;
    assert_fails(page, Code::FailedPrecondition, "does not know section 99");
}
