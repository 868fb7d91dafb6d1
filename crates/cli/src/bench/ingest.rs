//! Measures write rates. Each is timed from the first request until the ranks reflect the last.

use anyhow::Result;
use liverank_model::{Edge, UserKey};
use liverank_walks::Random;
use rand::{SeedableRng, seq::SliceRandom};

use super::{runner::BenchRunner, workload::Workload};

/// How often the last tenth is unfollowed and followed again. The median rates are reported.
const ROUNDS: usize = 5;
/// How often the memory is recorded during churn.
const CHURN_SAMPLES: u64 = 10;

impl BenchRunner<'_> {
    /// Writes the whole graph, and measures its last tenth separately.
    pub(super) async fn load(&mut self, workload: &Workload) -> Result<()> {
        if workload.edges.is_empty() {
            return Ok(());
        }
        self.announce("loading the graph");
        let tenth = workload.last_tenth();
        let rate = self.stream(workload.events(0..tenth.start, true)).await?;
        self.record("load_follows_per_s", rate);
        let before = self.client.status(0).await?.work.unwrap_or_default();
        self.announce("following its last tenth");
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
        let (mut unfollow_rates, mut follow_rates) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            unfollow_rates.push(self.stream(workload.events(workload.last_tenth(), false)).await?);
            follow_rates.push(self.stream(workload.events(workload.last_tenth(), true)).await?);
        }
        for (name, mut rates) in
            [("unfollows_per_s", unfollow_rates), ("follows_per_s", follow_rates)]
        {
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
        for is_follow in [true, false] {
            edges.shuffle(&mut random);
            let events = Workload::from_edges(edges.clone()).events(0..edges.len(), is_follow);
            seconds += edges.len() as f64 / self.stream(events).await?;
        }
        self.record("star_s", seconds);
        Ok(())
    }

    /// Cycles through the edges. Each round unfollows a hundredth of them, and follows them again.
    pub(super) async fn churn(&mut self, workload: &Workload) -> Result<()> {
        self.announce("churn");
        let edge_count = workload.edges.len();
        let edges_per_round = edge_count.div_ceil(100);
        let mut rounds_done = 0;
        for sample in 1..=CHURN_SAMPLES {
            let events_due = self.options.events / CHURN_SAMPLES * sample;
            let rounds_due = events_due.div_ceil(2 * edges_per_round as u64) as usize;
            let rounds = rounds_done..rounds_due;
            rounds_done = rounds_due;
            let workload = workload.clone();
            let events = rounds.flat_map(move |round| {
                let first = round * edges_per_round;
                let indices = (first..first + edges_per_round).map(move |index| index % edge_count);
                workload.events(indices.clone(), false).chain(workload.events(indices, true))
            });
            let rate = self.stream(events).await?;
            let mut replicas = self.client.status_with_replicas().await?.replicas;
            // The two stores of `serve` share a process, whose memory must count only once.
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
