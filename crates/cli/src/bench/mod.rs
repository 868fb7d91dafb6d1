//! `bench`: load and latency against any server. `docs/performance.md` has the method.

mod ingest;
mod latency;
mod workload;

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use liverank_eval::{Cell, Chart, Scale};
use liverank_sources::{ReadOptions, numbers::plural};

use self::workload::Workload;
use crate::{
    client::{Client, Remote},
    commands::Measure,
    output::{Output, Table},
    text::note,
};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Part {
    /// Follows and unfollows of the last tenth of the edges, until the ranks have them
    Ingest,
    /// The time until one follow shows in the ranks
    Freshness,
    /// The latency and precision of a top 100
    Queries,
    /// The same while follows stream in
    BusyQueries,
    /// A user and their fans follow each other, and then all unfollow. It needs no graph
    Star,
    /// Unfollows and follows at a constant size, with the memory along the way
    Churn,
}

#[derive(clap::Args)]
pub(crate) struct Bench {
    /// What to measure, after the graph is loaded
    #[arg(default_values = ["ingest", "freshness", "queries", "busy-queries"])]
    parts: Vec<Part>,
    /// The graph to load [default: a generated power-law graph]
    #[arg(long, value_name = "FILE")]
    graph: Option<PathBuf>,
    /// The users of the generated graph, or the star's fans
    #[arg(long, value_name = "N", default_value_t = 50_000, value_parser = clap::value_parser!(u32).range(100..=100_000_000))]
    users: u32,
    /// The edges of the generated graph [default: ten for each user]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(100..))]
    edges: Option<u32>,
    /// The events of one request
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u16).range(1..=20_000))]
    batch: u16,
    /// Single writes each second, for freshness
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    write_rate: u32,
    /// Queries each second
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    query_rate: u32,
    /// Follows each second, during the busy queries
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    follow_rate: u32,
    /// The seconds that each latency is measured for
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..=600))]
    seconds: u32,
    /// The efforts to query with; 0 is the server's default
    #[arg(long, value_name = "L,L", value_delimiter = ',', default_value = "0")]
    walk_lengths: Vec<u32>,
    /// Which score to query
    #[arg(long, default_value = "pagerank")]
    measure: Measure,
    /// The events of churn
    #[arg(long, value_name = "N", default_value_t = 5_000_000)]
    events: u64,
    /// Draw precision against latency here
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Seeds the graph, its order and the choice of users
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Run although the server has users. The benchmark's edges stay there
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    reading: ReadOptions,
}

/// One benchmark under way.
struct Run<'a> {
    options: &'a Bench,
    client: Client,
    /// By name, whose end gives the unit.
    figures: Vec<(String, f64)>,
}

impl Bench {
    pub(crate) async fn run(self) -> Result<()> {
        let mut run = Run { options: &self, client: self.remote.connect()?, figures: Vec::new() };
        let users = run.client.current_status().await?.users;
        ensure!(
            users == 0 || self.force,
            "bench writes to the server, and this one has {}; use an empty one, or --force",
            plural(users, "user")
        );
        let workload =
            if self.parts == [Part::Star] { Workload::default() } else { Workload::of(&self)? };
        run.load(&workload).await?;
        for part in &self.parts {
            match part {
                Part::Ingest => run.ingest(&workload).await?,
                Part::Freshness => run.freshness(&workload).await?,
                Part::Queries => self.draw(run.queries(&workload).await?)?,
                Part::BusyQueries => run.busy_queries(&workload).await?,
                Part::Star => run.star().await?,
                Part::Churn => run.churn(&workload).await?,
            }
        }
        for replica in run.client.survey().await?.replicas {
            let name = if replica.address.is_empty() {
                String::new()
            } else {
                format!("{}_{}_{}_", replica.store, replica.shard, replica.address)
            };
            run.record(format!("{name}memory_mb"), replica.memory_bytes as f64 / 1e6);
            run.record(format!("{name}peak_memory_mb"), replica.peak_memory_bytes as f64 / 1e6);
        }
        self.print(run.figures)
    }

    fn draw(&self, curve: Vec<(Duration, f64)>) -> Result<()> {
        let Some(path) = &self.svg else { return Ok(()) };
        let mut chart = Chart::new(
            "A top 100 over gRPC",
            ("median latency, ms", Scale::Log),
            ("precision@100", Scale::Linear),
        );
        chart.line(
            "by walk length",
            curve.iter().map(|&(latency, precision)| (1e3 * latency.as_secs_f64(), precision)),
        );
        std::fs::write(path, liverank_eval::svg(&[chart])?)
            .with_context(|| path.display().to_string())
    }

    fn print(&self, figures: Vec<(String, f64)>) -> Result<()> {
        let rows =
            figures.iter().map(|(name, value)| [Cell::Text(name.clone()), Cell::Number(*value)]);
        let table = Table::new(&["figure", "value"], rows);
        self.output.print_either(&table, || Ok(figures.into_iter().collect()))
    }
}

impl Run<'_> {
    fn record(&mut self, name: impl Into<String>, value: f64) {
        let name = name.into();
        self.figures.retain(|figure| figure.0 != name);
        self.figures.push((name, value));
    }

    fn announce(&self, what: &str) {
        note(format_args!("{what}..."));
    }
}
