//! `serve`: runs everything in one process, after importing a file if one is given.

use std::{
    convert::Infallible,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result};
use liverank_log::{EmbeddedLog, Log};
use liverank_model::Position;
use liverank_rpc::Worker;
use liverank_server::{AllInOne, GrpcService, ImportMarker, Services};
use liverank_social_store::SnapshotSettings;
use liverank_sources::{ReadOptions, Report};

use super::listen::{HttpOptions, ServerOptions};
use crate::{
    input,
    options::{ApiOptions, DEFAULT_ADDRESS, DiskOptions, FadingOptions, WalkOptions},
};

#[derive(clap::Args)]
pub(crate) struct Serve {
    /// Write the edges or events of this file before serving, unless an earlier start did
    #[arg(long, env = "LIVERANK_IMPORT", value_name = "FILE")]
    import: Option<PathBuf>,
    /// Like --import, but only into a data folder that is empty, so that it never undoes a later write
    #[arg(long, env = "LIVERANK_IMPORT_IF_EMPTY", value_name = "FILE", conflicts_with = "import")]
    import_if_empty: Option<PathBuf>,
    #[command(flatten)]
    pub(super) server: ServerOptions,
    #[command(flatten)]
    disk: DiskOptions,
    #[command(flatten)]
    walks: WalkOptions,
    #[command(flatten)]
    fading: FadingOptions,
    #[command(flatten)]
    api: ApiOptions,
    #[command(flatten)]
    http: HttpOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Serve {
    pub(super) async fn run(self) -> Result<()> {
        let snapshots = self.disk.lock()?;
        let (listener, _) = self.server.bind(self.http.settings())?;
        let service = GrpcService::new(self.api.max_queries.into(), listener.stopping());
        let background = self.start(snapshots, &service, listener.address(), listener.page_url());
        let services = Services::public(service.routes(), Arc::new(service.clone()));
        listener.serve(services, background).await
    }

    /// Recovers, imports, grows the walks, opens `service`, and then keeps the stores current.
    async fn start(
        &self,
        snapshots: SnapshotSettings,
        service: &GrpcService,
        address: SocketAddr,
        page_url: Option<String>,
    ) -> Result<Infallible> {
        let (folder, log_folder) = (snapshots.folder.clone(), snapshots.folder.clone());
        let half_life = self.fading.half_life;
        let log = Arc::new(Worker::run(move |_| EmbeddedLog::open(log_folder, half_life)).await?);
        let checked = half_life.check_against(log.data_set().half_life);
        checked.with_context(|| format!("data folder {}", folder.path().display()))?;
        let marker = ImportMarker::new(folder, log.data_set().id);
        let to_import = self.file_to_import(&marker, log.end().await?)?;

        let (walks, seed) = (self.walks.settings(), self.walks.seed_or_random());
        let mut stores = AllInOne::recover(log, Some(snapshots), walks, seed, self.api.settings());
        let mut imported = None;
        if let Some((file, fingerprint)) = to_import {
            imported = Some((self.import_file(&mut stores, file).await?, fingerprint));
        }
        let (api, mut tasks) = stores.grow_walks().await?;

        let mut first_user = None;
        if let Some(((report, outcome), fingerprint)) = imported {
            marker.mark_done(&fingerprint)?;
            self.server.telemetry.show(&input::summary(&report, &outcome));
            first_user = report.first_user;
        }
        marker.mark_serving()?;
        if self.import.is_some() || self.import_if_empty.is_some() {
            self.server.telemetry.show(&hints(address, page_url, first_user));
        }
        service.open(api);
        Err(tasks.failure().await)
    }

    /// The file that this start must import, if any, and its fingerprint.
    fn file_to_import(
        &self,
        marker: &ImportMarker,
        log_end: Position,
    ) -> Result<Option<(&Path, String)>> {
        let Some(file) = self.import.as_ref().or(self.import_if_empty.as_ref()) else {
            return Ok(None);
        };
        let is_empty = marker.is_empty(log_end)?;
        if !is_empty && self.import_if_empty.is_some() {
            tracing::info!("the data folder is not empty, so --import-if-empty imports nothing");
            return Ok(None);
        }
        let fingerprint = marker.fingerprint(file)?;
        if marker.has_imported(&fingerprint)? {
            tracing::info!("the file of --import has been imported before, and is left alone");
            return Ok(None);
        }
        if is_empty {
            marker.mark_unfinished()?;
        } else {
            tracing::warn!(
                "--import writes all of {} to a data folder that is not empty. Each follow in it that has no time undoes any later unfollow or removal. To import only into an empty folder, use --import-if-empty",
                file.display()
            );
        }
        Ok(Some((file, fingerprint)))
    }

    /// Returns how the file was read, and how it changed the graph.
    async fn import_file(&self, stores: &mut AllInOne, file: &Path) -> Result<(Report, String)> {
        let before = stores.edge_count().await?;
        let write_all =
            async |batches, on_stored: &mut dyn FnMut(u64)| stores.load(batches, on_stored).await;
        let report = input::load(file, &self.reading, write_all).await?;
        input::warn_if_undated(&report, self.fading.half_life);
        Ok((report, input::describe_edge_change(Some((before, stores.edge_count().await?)))))
    }
}

/// Suggests commands to try against the server.
fn hints(address: SocketAddr, page_url: Option<String>, first_user: Option<String>) -> String {
    let program = std::env::args().next().unwrap_or_else(|| "liverank".into());
    let server = if address.to_string() == DEFAULT_ADDRESS {
        String::new()
    } else {
        format!(" --server {address}")
    };
    let user =
        first_user.as_deref().filter(|id| id.chars().all(char::is_alphanumeric)).unwrap_or("USER");
    let commands = [
        "top".into(),
        format!("recommend {user} --measure blend --explain 2"),
        format!("follow newcomer {user}"),
        "status".into(),
    ];
    let lines = commands.map(|command| format!("\n  {program} {command}{server}"));
    let page = page_url.map(|url| format!("\nTo see the graph, open {url}")).unwrap_or_default();
    format!("Serving on {address}. In another terminal, try:{}{page}", lines.concat())
}
