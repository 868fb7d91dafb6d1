//! Real NATS servers, and the three roles as processes.

use std::{collections::BTreeMap, path::PathBuf, process::Command};

use async_nats::jetstream::{
    self,
    stream::{Config, Info},
};
use liverank_log::{JetStreamLog, NatsSettings};
use liverank_model::HalfLife;
use tempfile::TempDir;

use super::{
    api::Api,
    checks::eventually,
    command::{BINARY, liverank, release_of},
    environment::{find_tool, repository_root},
    network::Network,
    ports::free_address,
    process::Process,
};

/// Processes by name: `nats-0`, `social-1/2-a`, `pagerank-0/1-b`, `query-a`.
pub(crate) struct Cluster {
    processes: BTreeMap<String, Process>,
    /// Every address is chosen before its process starts, so that they may start in any order.
    addresses: BTreeMap<String, String>,
    /// If set, every connection goes through a relay that can be cut.
    pub(crate) network: Option<Network>,
    /// The binary of the roles that start from now on.
    pub(crate) binary: PathBuf,
    /// Flags for every role that starts from now on.
    pub(crate) common_flags: String,
    nats_servers: usize,
    folder: TempDir,
}

/// A store's number of shards, and the number of replicas of each.
#[derive(Clone, Copy)]
pub(crate) struct Layout(pub(crate) u32, pub(crate) usize);

impl Layout {
    fn shards(self, store: &str) -> Vec<Vec<String>> {
        let Self(count, replicas) = self;
        let shard = |index| {
            ["a", "b"][..replicas]
                .iter()
                .map(|replica| format!("{store}-{index}/{count}-{replica}"))
                .collect()
        };
        (0..count).map(shard).collect()
    }
}

impl Cluster {
    /// A cluster without processes. `None` if `nats-server` is missing.
    pub(crate) fn new(nats_servers: usize, has_relays: bool) -> Option<Self> {
        find_tool("nats-server")?;

        let network = has_relays.then(Network::default);
        Some(Self {
            processes: BTreeMap::new(),
            addresses: BTreeMap::new(),
            network,
            binary: BINARY.into(),
            common_flags: String::new(),
            nats_servers,
            folder: TempDir::new().unwrap(),
        })
    }

    /// One NATS server, both stores in `layout`, and a query service.
    pub(crate) async fn start(
        layout: Layout,
        social_flags: &str,
        walk_flags: &str,
    ) -> Option<(Self, Api)> {
        let mut cluster = Self::new(1, false)?;
        cluster.start_nats("");
        let api = cluster.start_roles(layout, social_flags, walk_flags).await;
        Some((cluster, api))
    }

    /// Starts both stores in `layout` and a query service, in place of any roles that run.
    pub(crate) async fn start_roles(
        &mut self,
        layout: Layout,
        social_flags: &str,
        walk_flags: &str,
    ) -> Api {
        self.processes.retain(|name, _| name.starts_with("nats"));
        self.start_social(layout, social_flags);
        self.start_pagerank(layout, layout, walk_flags);
        self.start_query("query-a", layout, layout);
        self.ready("query-a").await
    }

    pub(crate) fn get(&mut self, name: &str) -> &mut Process {
        self.processes.get_mut(name).unwrap()
    }

    pub(crate) fn names(&self, prefix: &str) -> Vec<String> {
        self.processes.keys().filter(|name| name.starts_with(prefix)).cloned().collect()
    }

    pub(crate) fn stop(&mut self, prefix: &str) {
        self.processes.retain(|name, _| !name.starts_with(prefix));
    }

    /// Waits for every role, and returns a client of one.
    pub(crate) async fn ready(&mut self, name: &str) -> Api {
        for (_, process) in self.processes.iter_mut().filter(|(name, _)| !name.starts_with("nats"))
        {
            process.ready().await;
        }
        self.get(name).api()
    }

    pub(crate) fn folder_of(&self, name: &str) -> PathBuf {
        self.folder.path().join(name.replace('/', "of"))
    }

    pub(crate) fn address(&mut self, name: &str) -> String {
        self.addresses.entry(name.to_owned()).or_insert_with(free_address).clone()
    }

    /// The address at which `from` reaches `to`, which is `process` or `process:purpose`.
    fn route(&mut self, from: &str, to: &str) -> String {
        let (target, process) = (self.address(to), to.split(':').next().unwrap());
        match &self.network {
            Some(network) => network.relay(from, process, &target),
            None => target,
        }
    }

    /// Starts the NATS servers with `deploy/nats.conf`, followed by `config`.
    pub(crate) fn start_nats(&mut self, config: &str) {
        let file = self.folder_of("nats.conf");
        std::fs::write(
            &file,
            std::fs::read_to_string(repository_root().join("deploy/nats.conf")).unwrap() + config,
        )
        .unwrap();
        let names: Vec<_> = (0..self.nats_servers).map(|i| format!("nats-{i}")).collect();
        for name in &names {
            let address = self.address(name);
            let mut command = Command::new(find_tool("nats-server").unwrap());
            command.arg("--config").arg(&file).arg("--store_dir").arg(self.folder_of(name));
            command.args([
                "--name",
                name,
                "--addr",
                "127.0.0.1",
                "--port",
                address.rsplit(':').next().unwrap(),
            ]);
            if names.len() > 1 {
                let others = names.iter().filter(|other| *other != name);
                let routes: Vec<_> = others
                    .map(|other| format!("nats://{}", self.route(name, &format!("{other}:routes"))))
                    .collect();
                command.args(["--cluster_name", "test", "--routes", &routes.join(",")]);
                command.args([
                    "--cluster",
                    &format!("nats://{}", self.address(&format!("{name}:routes"))),
                ]);
                // Advertise a dead address, so that no peer can bypass the relays.
                command.args([
                    "--no_advertise",
                    "--cluster_advertise",
                    &self.address(&format!("{name}:nowhere")),
                ]);
            }
            self.processes.insert(name.clone(), Process::spawn(command, &address));
        }
    }

    pub(crate) fn nats_urls(&mut self, from: &str) -> String {
        (0..self.nats_servers)
            .map(|i| format!("nats://{}", self.route(from, &format!("nats-{i}"))))
            .collect::<Vec<_>>()
            .join(",")
    }

    fn nats_flags(&mut self, from: &str) -> String {
        format!("--nats {} --log-replicas {}", self.nats_urls(from), self.nats_servers)
    }

    /// A caller whose name ends in `b` tries the replicas in the other order.
    fn store_flags(&mut self, from: &str, store: &str, layout: Layout) -> String {
        let flags = layout.shards(store).into_iter().map(|mut replicas| {
            replicas.rotate_left(usize::from(from.ends_with('b')) % layout.1);
            let routes: Vec<_> = replicas.iter().map(|replica| self.route(from, replica)).collect();
            format!(" --{store}-store {}", routes.join(","))
        });
        flags.collect()
    }

    fn spawn(&mut self, name: &str, arguments: &str) {
        let address = self.address(name);
        self.processes.remove(name);
        self.processes.insert(
            name.to_owned(),
            Process::spawn(
                release_of(
                    &self.binary,
                    &format!("{arguments} {} --listen {address}", self.common_flags),
                ),
                &address,
            ),
        );
    }

    pub(crate) fn start_social(&mut self, layout: Layout, flags: &str) {
        for name in layout.shards("social").concat() {
            self.start_one_social(&name, flags);
        }
    }

    pub(crate) fn start_one_social(&mut self, name: &str, flags: &str) {
        let (shard, folder) = (name.split('-').nth(1).unwrap(), self.folder_of(name));
        let (nats, folder) = (self.nats_flags(name), folder.display());
        self.spawn(
            name,
            &format!("social-store --shard {shard} {nats} --data-dir {folder} {flags}"),
        );
    }

    /// A Social Store that the cluster does not manage. `login` goes before the first server's host.
    pub(crate) fn lone_social_store(&mut self, login: &str, flags: &str) -> Process {
        let (nats, folder) = (self.address("nats-0"), self.folder_of("social"));
        let folder = folder.display();
        Process::listen(liverank(&format!(
            "social-store --nats nats://{login}{nats} --data-dir {folder} {flags}"
        )))
    }

    pub(crate) fn start_pagerank(&mut self, layout: Layout, social: Layout, flags: &str) {
        for name in layout.shards("pagerank").concat() {
            self.start_one_pagerank(&name, social, flags);
        }
    }

    pub(crate) fn start_one_pagerank(&mut self, name: &str, social: Layout, flags: &str) {
        let (shard, social) =
            (name.split('-').nth(1).unwrap(), self.store_flags(name, "social", social));
        self.spawn(name, &format!("pagerank-store --shard {shard} {social} --seed 1 {flags}"));
    }

    pub(crate) fn start_query(&mut self, name: &str, social: Layout, pagerank: Layout) {
        self.start_query_with(name, social, pagerank, "");
    }

    pub(crate) fn start_query_with(
        &mut self,
        name: &str,
        social: Layout,
        pagerank: Layout,
        flags: &str,
    ) {
        let addresses = self.query_flags(name, social, pagerank);
        self.spawn(name, &format!("query {addresses} {flags}"));
    }

    /// The addresses of NATS and of both stores.
    pub(crate) fn query_flags(&mut self, from: &str, social: Layout, pagerank: Layout) -> String {
        self.nats_flags(from)
            + &self.store_flags(from, "social", social)
            + &self.store_flags(from, "pagerank", pagerank)
    }

    pub(crate) async fn open_log(&mut self) -> JetStreamLog {
        let urls = self.nats_urls("test");
        let settings = NatsSettings {
            urls,
            stream: "liverank".into(),
            replicas: 1,
            max_bytes: None,
            token: None,
            credentials: None,
            authority: None,
            identity: None,
        };
        eventually("the log opens", async || {
            JetStreamLog::connect(&settings, HalfLife::NONE).await.ok()
        })
        .await
        .0
    }

    pub(crate) async fn jetstream(&mut self) -> jetstream::Context {
        let addresses: Vec<_> =
            (0..self.nats_servers).map(|i| self.address(&format!("nats-{i}"))).collect();
        jetstream::new(
            eventually("NATS listens", async || async_nats::connect(&addresses).await.ok()).await,
        )
    }

    /// The state of the log's stream, once it has a leader.
    pub(crate) async fn log_info(&mut self) -> Info {
        self.stream_info("liverank").await
    }

    /// Changes a stream's settings, as an operator would.
    pub(crate) async fn change_stream(&mut self, name: &str, change: impl FnOnce(&mut Config)) {
        let (mut config, context) = (self.stream_info(name).await.config, self.jetstream().await);
        change(&mut config);
        eventually("the stream is changed", async || context.update_stream(&config).await.ok())
            .await;
    }

    pub(crate) async fn stream_info(&mut self, name: &str) -> Info {
        let context = self.jetstream().await;
        let info = async || Some(context.get_stream(name).await.ok()?.cached_info().clone());
        eventually("the stream has a leader", async || {
            info().await.filter(|info| info.cluster.as_ref().is_none_or(|c| c.leader.is_some()))
        })
        .await
    }

    /// Waits until the log no longer holds `position`.
    pub(crate) async fn wait_until_trimmed_past(&mut self, position: u64) {
        eventually("the log is trimmed", async || {
            (self.log_info().await.state.first_sequence > position).then_some(())
        })
        .await;
    }
}
