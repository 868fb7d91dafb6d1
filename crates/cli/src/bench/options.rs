//! The flags of `bench`.

use std::path::PathBuf;

use liverank_sources::ReadOptions;

use crate::{client::Remote, commands::choices::MeasureArg, output::Output};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Part {
    /// Nothing more than the loading of the graph, whose last tenth is timed apart
    Load,
    /// Follows and unfollows of the last tenth of the edges, until the ranks have them
    Ingest,
    /// The time until one follow shows in the ranks
    Freshness,
    /// The latency and precision of a top 100, and the latency of a blended top 10
    Queries,
    /// The latency of a top 100 while follows stream in
    BusyQueries,
    /// The latency of a top 100 with a filter that half the users pass, and for seeds with many hides
    Filters,
    /// A user and their fans follow each other, and then all unfollow. It needs no graph
    Star,
    /// Unfollows and follows at a constant size, with the memory along the way
    Churn,
}

#[derive(clap::Args)]
pub(crate) struct BenchOptions {
    /// What to measure, after the graph is loaded
    #[arg(default_values = ["ingest", "freshness", "queries", "busy-queries"])]
    pub(super) parts: Vec<Part>,
    /// The graph to load [default: a generated power-law graph]
    #[arg(long, value_name = "FILE")]
    pub(super) graph: Option<PathBuf>,
    /// The users of the generated graph, or the star's fans
    #[arg(long, value_name = "N", default_value_t = 50_000, value_parser = clap::value_parser!(u32).range(100..=100_000_000))]
    pub(super) users: u32,
    /// The edges of the generated graph [default: ten for each user]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(100..))]
    pub(super) edges: Option<u32>,
    /// Give each edge a random weight from 1 to 100
    #[arg(long, conflicts_with = "weight_column")]
    pub(super) random_weights: bool,
    /// The events of one request
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u16).range(1..=20_000))]
    pub(super) batch: u16,
    /// Single writes each second, for freshness
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub(super) write_rate: u32,
    /// Queries each second
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub(super) query_rate: u32,
    /// Follows each second, during the busy queries
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    pub(super) follow_rate: u32,
    /// The seconds that each latency is measured for
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..=600))]
    pub(super) seconds: u32,
    /// The efforts to query with; 0 is the server's default
    #[arg(long, value_name = "L,L", value_delimiter = ',', default_value = "0")]
    pub(super) walk_lengths: Vec<u32>,
    /// Which score to query
    #[arg(long, default_value = "pagerank")]
    pub(super) measure: MeasureArg,
    /// The events of churn
    #[arg(long, value_name = "N", default_value_t = 5_000_000)]
    pub(super) events: u64,
    /// Draw precision against latency here
    #[arg(long, value_name = "FILE")]
    pub(super) svg: Option<PathBuf>,
    /// Seeds the graph, its order and the choice of users
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(super) seed: u64,
    /// Run although the server has users. The benchmark's edges stay there
    #[arg(long)]
    pub(super) force: bool,
    #[command(flatten)]
    pub(super) output: Output,
    #[command(flatten)]
    pub(super) remote: Remote,
    #[command(flatten)]
    pub(super) reading: ReadOptions,
}
