//! `--graph`: the API over a file, in this process's memory.

use std::{path::Path, sync::Arc, time::Duration};

use anyhow::Result;
use liverank_log::EmbeddedLog;
use liverank_model::DataSet;
use liverank_query::ApiSettings;
use liverank_server::{AllInOne, GrpcService};
use liverank_sources::ReadOptions;
use tonic::service::Routes;

use crate::{input, options::WalkOptions, text::note};

/// No time is forgotten while a command runs.
const SETTINGS: ApiSettings =
    ApiSettings { time_window: Duration::from_secs(365 * 24 * 3600), throttle_writers: false };

/// Loads `file`, and grows its walks.
pub(crate) async fn load(
    file: &Path,
    reading: &ReadOptions,
    walks: &WalkOptions,
) -> Result<Routes> {
    let log = Arc::new(EmbeddedLog::in_memory(DataSet::LOCAL)?);
    let mut stores =
        AllInOne::recover(log, None, walks.settings(), walks.seed_or_random(), SETTINGS);
    let write_all = async |batches, stored: &mut dyn FnMut(u64)| stores.load(batches, stored).await;
    // Nothing lasts here, so an error need not say what is already stored.
    let report =
        input::load(file, reading, write_all).await.map_err(|interrupted| interrupted.cause)?;
    let edges = stores.edge_count().await?;
    let (api, mut tasks) = stores.grow_walks().await?;
    if report.is_remarkable() {
        note(input::summary(&report, &input::change_in_edges(Some((0, edges)))));
    }
    // The stores must outlive this function.
    tokio::spawn(async move { tasks.failure().await });
    let service = GrpcService::new(1, Default::default());
    service.open(api);
    Ok(service.routes())
}
