//! `serve` and `--graph`: the three services in one process, calling each other without gRPC.

use std::{
    convert::Infallible,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use futures::{StreamExt, TryFutureExt};
use liverank_log::{EmbeddedLog, Log};
use liverank_model::{DataSet, Position, ShardId, Wait};
use liverank_pagerank_store::{Feed, PagerankStore};
use liverank_query::{Api, Door, Settings};
use liverank_rpc::Worker;
use liverank_social_store::{LocalSocialShard, LogApplier, SnapshotSettings, SocialStore};
use liverank_sources::{Batches, ReadOptions, Report};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;

use super::{
    DEFAULT_ADDRESS, Offer, ServerOptions,
    imported::Imported,
    options::{ApiOptions, DiskOptions, WalkOptions},
    telemetry::watch_store,
};
use crate::{input, text::note};

/// A start takes as long as the graph needs.
const A_YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(clap::Args)]
pub(crate) struct Serve {
    /// Write the edges or events of this file before serving, unless an earlier start did
    #[arg(long, env = "LIVERANK_IMPORT", value_name = "FILE")]
    import: Option<PathBuf>,
    #[command(flatten)]
    server: ServerOptions,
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
    pub(crate) async fn run(self) -> Result<()> {
        self.server.telemetry.around(self.serve()).await
    }

    async fn serve(self) -> Result<()> {
        let disk = self.disk.lock()?;
        let server = self.server.bind()?;
        let (door, address) = (Door::new(server.stopping.clone()), server.address);
        let work = async {
            let folder = disk.folder.clone();
            let log = Arc::new(Worker::run(|_| EmbeddedLog::open(folder)).await?);
            let mut file = self.import.as_deref();
            let mark = file
                .map(|file| Imported::of(disk.folder.clone(), log.data_set().id, file))
                .transpose()?;
            if mark.as_ref().map_or(Ok(false), Imported::is_done)? {
                tracing::info!("the file of --import has been imported before, and is left alone");
                file = None;
            }
            let opened = |api, imported: Option<(Report, String)>| {
                let telemetry = &self.server.telemetry;
                if let Some(((report, outcome), mark)) = imported.as_ref().zip(mark.as_ref()) {
                    mark.mark_done()?;
                    telemetry.tell(&input::summary(report, outcome));
                }
                if mark.is_some() {
                    telemetry
                        .tell(&hints(address, imported.and_then(|imported| imported.0.first_user)));
                }
                door.open(api);
                Ok(())
            };
            let whole =
                Whole { log, disk: Some(disk), walks: &self.walks, settings: self.api.settings() };
            whole.run(file.map(|file| (file, &self.reading)), opened).await
        };
        server.run(Offer::public(door.routes(), &|| door.is_open()), work).await
    }
}

/// The API over a file, in memory.
pub(crate) async fn load(
    file: &Path,
    reading: &ReadOptions,
    walks: &WalkOptions,
) -> Result<Routes> {
    let log = Arc::new(EmbeddedLog::in_memory(DataSet::LOCAL)?);
    let settings = Settings { time_window: A_YEAR, max_queries: 1, throttles: false };
    let (file, reading, walks) = (file.to_owned(), reading.clone(), walks.clone());
    let (done, loaded) = oneshot::channel();
    let runtime = tokio::runtime::Handle::current();
    let running = tokio::task::spawn_blocking(move || {
        let opened = |api, imported: Option<(Report, String)>| {
            if let Some((report, outcome)) = imported.filter(|imported| imported.0.is_remarkable())
            {
                note(input::summary(&report, &outcome));
            }
            _ = done.send(api);
            Ok(())
        };
        runtime.block_on(
            Whole { log, disk: None, walks: &walks, settings }.run(Some((&file, &reading)), opened),
        )
    });
    let Ok(api) = loaded.await else { match running.await?? {} };
    let door = Door::new(CancellationToken::new());
    door.open(api);
    Ok(door.routes())
}

struct Whole<'a> {
    log: Arc<dyn Log>,
    disk: Option<SnapshotSettings>,
    walks: &'a WalkOptions,
    settings: Settings,
}

impl Whole<'_> {
    /// Recovers, imports the file, grows the walks, hands the API to `opened`, and keeps all current.
    /// The walks grow last: once, on the whole graph, is cheaper than edge by edge.
    async fn run(
        self,
        file: Option<(&Path, &ReadOptions)>,
        opened: impl FnOnce(Arc<Api>, Option<(Report, String)>) -> Result<()>,
    ) -> Result<Infallible> {
        let (log, data_set) = (&self.log, self.log.data_set().id);
        let is_lasting = self.disk.is_some();
        let lists = Arc::new(LocalSocialShard::new(ShardId::ONLY));
        let social = Arc::new(SocialStore::new(vec![lists.clone()], Some(data_set)));
        let feed = Feed::new(
            ShardId::ONLY,
            self.walks.settings(),
            self.walks.seed_or_random(),
            social.clone(),
        );
        let walks = feed.shard();
        let api = |settings| {
            Api::new(
                log.clone(),
                social.clone(),
                PagerankStore::new(vec![walks.clone()], data_set),
                settings,
            )
        };
        let caught_up = async || {
            let wait = Wait { min_position: log.end().await?, deadline: Instant::now() + A_YEAR };
            social.counts(wait).await
        };
        let start = async {
            let before = caught_up().await?.0.edges;
            let loader = api(Settings { throttles: false, ..self.settings });
            let report = match file {
                Some((file, reading)) => {
                    Some(import_into(&loader, file, reading, is_lasting).await?)
                }
                None => None,
            };
            let (counts, position) = caught_up().await?;
            let open = async {
                walks.progress().reach(position, Instant::now() + A_YEAR).await?;
                let outcome = input::change_in_edges(Some((before, counts.edges)));
                opened(Arc::new(api(self.settings)), report.map(|report| (report, outcome)))
            };
            anyhow::Ok(tokio::try_join!(feed.run(position).err_into(), open)?.0)
        };
        let end = async || -> Option<Position> { log.end().await.ok() };
        tokio::select! {
            ended = LogApplier::new(lists.clone(), log.clone(), self.disk).run().err_into() => ended,
            ended = start => ended,
            ended = watch_store("social-store", lists.progress(), end) => ended,
            ended = watch_store("pagerank-store", walks.progress(), end) => ended,
        }
    }
}

async fn import_into(
    api: &Api,
    file: &Path,
    reading: &ReadOptions,
    is_lasting: bool,
) -> Result<Report> {
    let write_all = async |batches: Batches, stored: &mut dyn FnMut(u64)| {
        let (sender, mut positions) = mpsc::channel(1);
        let write = async move { api.write_all(batches.map(Ok), &sender).await };
        let count = async {
            while let Some(position) = positions.recv().await {
                stored(position?.0);
            }
            Ok(())
        };
        let (written, counted) = tokio::join!(write, count);
        Ok(written.and(counted)?)
    };
    input::load(file, reading, write_all)
        .await
        .map_err(|stop| if is_lasting { stop.into() } else { stop.cause })
}

/// What to try next.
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
        format!("recommend {user} --explain 2"),
        format!("follow newcomer {user}"),
        "status".into(),
    ];
    let lines = commands.map(|command| format!("\n  {program} {command}{server}"));
    format!("Serving on {address}. In another terminal, try:{}", lines.concat())
}
