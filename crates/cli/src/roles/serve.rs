//! `serve`: runs everything in one process, after importing a file if one is given.

use std::{
    convert::Infallible,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Result;
use liverank_log::{EmbeddedLog, Log};
use liverank_rpc::Worker;
use liverank_server::{AllInOne, GrpcService, ImportMarker, Services};
use liverank_social_store::SnapshotSettings;
use liverank_sources::{ReadOptions, Report};

use super::listen::ServerOptions;
use crate::{
    input,
    options::{ApiOptions, DEFAULT_ADDRESS, DiskOptions, WalkOptions},
};

#[derive(clap::Args)]
pub(crate) struct Serve {
    /// Write the edges or events of this file before serving, unless an earlier start did
    #[arg(long, env = "LIVERANK_IMPORT", value_name = "FILE")]
    import: Option<PathBuf>,
    #[command(flatten)]
    pub(super) server: ServerOptions,
    #[command(flatten)]
    disk: DiskOptions,
    #[command(flatten)]
    walks: WalkOptions,
    #[command(flatten)]
    api: ApiOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Serve {
    pub(super) async fn run(self) -> Result<()> {
        let snapshots = self.disk.lock()?;
        let (listener, _) = self.server.bind()?;
        let service = GrpcService::new(self.api.max_queries.into(), listener.stopping());
        let background = self.start(snapshots, &service, listener.address());
        let services = Services::public(service.routes(), Arc::new(service.clone()));
        listener.serve(services, background).await
    }

    /// Recovers, imports, grows the walks, opens `service`, and then keeps the stores current.
    async fn start(
        &self,
        snapshots: SnapshotSettings,
        service: &GrpcService,
        address: SocketAddr,
    ) -> Result<Infallible> {
        let (folder, log_folder) = (snapshots.folder.clone(), snapshots.folder.clone());
        let log = Arc::new(Worker::run(|_| EmbeddedLog::open(log_folder)).await?);
        let mut to_import = None;
        if let Some(file) = &self.import {
            let marker = ImportMarker::new(folder, log.data_set().id, file)?;
            if marker.is_done()? {
                tracing::info!("the file of --import has been imported before, and is left alone");
            } else {
                to_import = Some((file, marker));
            }
        }

        let (walks, seed) = (self.walks.settings(), self.walks.seed_or_random());
        let mut stores = AllInOne::recover(log, Some(snapshots), walks, seed, self.api.settings());
        let mut imported = None;
        if let Some((file, marker)) = to_import {
            imported = Some((self.import_file(&mut stores, file).await?, marker));
        }
        let (api, mut tasks) = stores.grow_walks().await?;

        let mut first_user = None;
        if let Some(((report, outcome), marker)) = imported {
            marker.mark_done()?;
            self.server.telemetry.show(&input::summary(&report, &outcome));
            first_user = report.first_user;
        }
        if self.import.is_some() {
            self.server.telemetry.show(&hints(address, first_user));
        }
        service.open(api);
        Err(tasks.failure().await)
    }

    /// Returns how the file was read, and how it changed the graph.
    async fn import_file(&self, stores: &mut AllInOne, file: &Path) -> Result<(Report, String)> {
        let before = stores.edge_count().await?;
        let write_all =
            async |batches, on_stored: &mut dyn FnMut(u64)| stores.load(batches, on_stored).await;
        let report = input::load(file, &self.reading, write_all).await?;
        Ok((report, input::describe_edge_change(Some((before, stores.edge_count().await?)))))
    }
}

/// Suggests commands to try against the server.
fn hints(address: SocketAddr, first_user: Option<String>) -> String {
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
    format!("Serving on {address}. In another terminal, try:{}", lines.concat())
}
