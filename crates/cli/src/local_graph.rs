//! `--graph`: serves the API from a file that is loaded into this process's memory.

use std::{path::Path, sync::Arc, time::Duration};

use anyhow::Result;
use liverank_log::EmbeddedLog;
use liverank_model::{DataSet, HalfLife};
use liverank_query::ApiSettings;
use liverank_server::{AllInOne, GrpcService};
use liverank_sources::ReadOptions;
use liverank_walks::BlendWeights;
use tonic::service::Routes;

use crate::{
    input::{self, LabelFile},
    options::WalkOptions,
    text::note,
};

/// The time window is long enough that no event's time expires while a command runs.
const SETTINGS: ApiSettings = ApiSettings {
    time_window: Duration::from_secs(365 * 24 * 3600),
    throttle_writers: false,
    blend: BlendWeights::DEFAULT,
    never_show: Vec::new(),
};

/// The seed of a command without `--seed`, so that the same file always gives the same answer.
pub(crate) const DEFAULT_SEED: u64 = 0;

/// Loads `file` and any `labels`, grows its walks, and returns the services that answer from them.
pub(crate) async fn load(
    file: &Path,
    labels: &LabelFile,
    reading: &ReadOptions,
    walks: &WalkOptions,
    half_life: HalfLife,
) -> Result<Routes> {
    let log = Arc::new(EmbeddedLog::in_memory(DataSet { half_life, ..DataSet::LOCAL })?);
    let mut stores = AllInOne::recover(
        log,
        None,
        walks.settings(),
        walks.seed.unwrap_or(DEFAULT_SEED),
        SETTINGS,
    );
    let write_all =
        async |batches, on_stored: &mut dyn FnMut(u64)| stores.load(batches, on_stored).await;
    // Nothing is persisted here, so the error need not say how much was stored.
    let report = input::load(file, reading, write_all).await.map_err(|error| error.cause)?;
    input::warn_if_undated(&report, half_life);
    if let Some((file, options)) = labels.with(reading) {
        let write_all =
            async |batches, on_stored: &mut dyn FnMut(u64)| stores.load(batches, on_stored).await;
        input::load(file, &options, write_all).await.map_err(|error| error.cause)?;
    }
    let edges = stores.edge_count().await?;
    let (api, mut tasks) = stores.grow_walks().await?;
    if report.is_worth_showing() {
        note(input::summary(&report, &input::describe_edge_change(Some((0, edges)))));
    }
    // Dropping `tasks` would stop the stores, so a background task keeps them.
    tokio::spawn(async move { tasks.failure().await });
    let service = GrpcService::new(u16::MAX.into(), Default::default());
    service.open(api);
    Ok(service.routes())
}
