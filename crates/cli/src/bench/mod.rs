//! `bench`: measures the ingest rate, latency and memory of any server. `docs/performance.md`
//! describes the method.

mod filters;
mod ingest;
mod latency;
mod memory;
mod options;
mod runner;
mod workload;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use liverank_eval::{Cell, Chart, Scale};
use liverank_sources::numbers::plural;

pub(crate) use self::options::BenchOptions;
use self::{options::Part, runner::BenchRunner, workload::Workload};
use crate::output::Table;

pub(crate) async fn run(options: BenchOptions) -> Result<()> {
    let mut runner =
        BenchRunner { options: &options, client: options.remote.connect()?, figures: Vec::new() };
    let users = runner.client.current_status().await?.users;
    ensure!(
        users == 0 || options.force,
        "bench writes to the server, and this one has {}; use an empty one, or --force",
        plural(users, "user")
    );
    let workload =
        if options.parts == [Part::Star] { Workload::default() } else { Workload::new(&options)? };
    runner.load(&workload).await?;
    for part in &options.parts {
        match part {
            Part::Load => {}
            Part::Ingest => runner.ingest(&workload).await?,
            Part::Freshness => runner.freshness(&workload).await?,
            Part::Queries => draw(&options, runner.queries(&workload).await?)?,
            Part::BusyQueries => runner.busy_queries(&workload).await?,
            Part::Filters => runner.filters(&workload).await?,
            Part::Star => runner.star().await?,
            Part::Churn => runner.churn(&workload).await?,
        }
    }
    runner.memory().await?;
    print(&options, runner.figures)
}

fn draw(options: &BenchOptions, curve: Vec<(Duration, f64)>) -> Result<()> {
    let Some(path) = &options.svg else { return Ok(()) };
    let mut chart = Chart::new(
        "A top 100 over gRPC",
        ("median latency, ms", Scale::Log),
        ("precision@100", Scale::Linear),
    );
    chart.line(
        "by walk length",
        curve.iter().map(|&(latency, precision)| (1e3 * latency.as_secs_f64(), precision)),
    );
    std::fs::write(path, liverank_eval::svg(&[chart])?).with_context(|| path.display().to_string())
}

fn print(options: &BenchOptions, figures: Vec<(String, f64)>) -> Result<()> {
    let rows = figures.iter().map(|(name, value)| [Cell::Text(name.clone()), Cell::Number(*value)]);
    let table = Table::new(&["figure", "value"], rows);
    options.output.print_with_json(&table, || Ok(figures.into_iter().collect()))
}
