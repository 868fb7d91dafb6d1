//! Rates of writing. Each is timed from its first request until the ranks reflect its last.

use anyhow::Result;
use liverank_model::{Edge, UserKey};
use liverank_walks::Random;
use rand::{SeedableRng, seq::SliceRandom};

use super::{runner::BenchRunner, workload::Workload};

/// The last tenth is followed and unfollowed this often, and the medians count.
const ROUNDS: usize = 5;
const CHURN_SAMPLES: u64 = 10;

impl BenchRunner<'_> {
    /// Writes the whole graph, and measures its last tenth by itself.
    pub(super) async fn load(&mut self, workload: &Workload) -> Result<()> {
        if workload.edges.is_empty() {
            return Ok(());
        }
        self.announce("loading the graph");
        let tenth = workload.last_tenth();
        let rate = self.stream(workload.events(0..tenth.start, true)).await?;
        self.record("load_follows_per_s", rate);
        let before = self.client.status(0).await?.work.unwrap_or_default();
        let rate = self.stream(workload.events(tenth.clone(), true)).await?;
        self.record("last_tenth_follows_per_s", rate);
        let status = self.client.status(0).await?;
        let steps = status.work.unwrap_or_default().steps_rewritten - before.steps_rewritten;
        self.record("steps_rewritten_per_follow", steps as f64 / tenth.len() as f64);
        self.record("users", status.users as f64);
        self.record("edges", status.edges as f64);
        Ok(())
    }

    pub(super) async fn ingest(&mut self, workload: &Workload) -> Result<()> {
        self.announce("unfollowing and following the last tenth");
        let mut rates = [Vec::new(), Vec::new()];
        for added in [false, true].repeat(ROUNDS) {
            rates[usize::from(added)]
                .push(self.stream(workload.events(workload.last_tenth(), added)).await?);
        }
        for (name, mut rates) in ["unfollows_per_s", "follows_per_s"].into_iter().zip(rates) {
            rates.sort_unstable_by(f64::total_cmp);
            self.record(name, rates[ROUNDS / 2]);
        }
        Ok(())
    }

    pub(super) async fn star(&mut self) -> Result<()> {
        self.announce("a star");
        let edge =
            |follower, followee| Edge { follower: UserKey(follower), followee: UserKey(followee) };
        let mut edges: Vec<_> =
            (1..=self.options.users.into()).flat_map(|fan| [edge(fan, 0), edge(0, fan)]).collect();
        let (mut random, mut seconds) = (Random::seed_from_u64(self.options.seed), 0.0);
        for added in [true, false] {
            edges.shuffle(&mut random);
            seconds += edges.len() as f64
                / self
                    .stream(Workload::of_edges(edges.clone()).events(0..edges.len(), added))
                    .await?;
        }
        self.record("star_s", seconds);
        Ok(())
    }

    /// Goes round the graph, a hundredth of the edges at a time.
    pub(super) async fn churn(&mut self, workload: &Workload) -> Result<()> {
        self.announce("churn");
        let (edges, mut turns) = (workload.edges.len(), 0);
        let slice = edges.div_ceil(100);
        for sample in 1..=CHURN_SAMPLES {
            let goal =
                (self.options.events / CHURN_SAMPLES * sample).div_ceil(2 * slice as u64) as usize;
            let workload = workload.clone();
            let events = (std::mem::replace(&mut turns, goal)..goal).flat_map(move |turn| {
                let places = (turn * slice..(turn + 1) * slice).map(move |place| place % edges);
                workload.events(places.clone(), false).chain(workload.events(places, true))
            });
            let rate = self.stream(events).await?;
            let mut replicas = self.client.survey().await?.replicas;
            replicas.dedup_by(|a, b| a.address == b.address);
            self.record(
                format!("churn_{}%_memory_mb", 10 * sample),
                replicas.iter().map(|r| r.memory_bytes as f64 / 1e6).sum(),
            );
            self.record("churn_events_per_s", rate);
        }
        Ok(())
    }
}
