//! `eval`: the paper's experiments on a file.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use liverank_eval::{Findings, Study};
use liverank_sources::ReadOptions;

use super::{choices::MeasureArg, experiment};
use crate::{
    graph_file,
    options::{FadingOptions, WalkOptions},
    output::Output,
    text::note,
};

#[derive(clap::Subcommand)]
pub(crate) enum Eval {
    /// The error against power iteration as R grows, and after churn (Theorem 1)
    Accuracy(MeasureOptions),
    /// Steps rewritten against the bounds, for each order of arrival (Theorems 4 and 6)
    UpdateCost(ExperimentOptions),
    /// Whether edges arrive as if in random order (section 4.2)
    Arrivals(ExperimentOptions),
    /// The exponents of in-degree, PageRank and personalized PageRank (section 4.3)
    PowerLaw(ExperimentOptions),
    /// How much of the true top a short walk finds (section 4.4)
    Precision(MeasureOptions),
    /// Fetches against the walk's length, with the bound (section 4.5)
    Fetches(ExperimentOptions),
    /// Which method finds the most later follows (appendix A)
    LinkPrediction {
        /// The share of the edges that come before the split
        #[arg(long, value_name = "SHARE", default_value_t = 0.6, value_parser = share)]
        split: f64,
        #[command(flatten)]
        options: ExperimentOptions,
    },
}

fn share(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|share| *share > 0.0 && *share < 1.0)
        .context("expected a number between 0 and 1")
}

#[derive(clap::Args)]
pub(crate) struct MeasureOptions {
    /// Which score
    #[arg(long, default_value = "pagerank")]
    measure: MeasureArg,
    #[command(flatten)]
    options: ExperimentOptions,
}

#[derive(clap::Args)]
pub(crate) struct ExperimentOptions {
    /// The graph; - is standard input
    #[arg(long, value_name = "FILE")]
    graph: PathBuf,
    /// How many users a personalized experiment takes
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..=10_000))]
    users: u16,
    /// Where the picture goes [default: EXPERIMENT.svg]
    #[arg(long, visible_alias = "plot", value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    walks: WalkOptions,
    #[command(flatten)]
    fading: FadingOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Eval {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Accuracy(MeasureOptions { measure, options }) => {
                options.run("accuracy", |study| study.accuracy(measure.into()))
            }
            Self::UpdateCost(options) => options.run("update-cost", |study| study.update_cost()),
            Self::Arrivals(options) => options.run("arrivals", |study| study.arrivals()),
            Self::PowerLaw(options) => options.run("power-law", |study| study.power_law()),
            Self::Precision(MeasureOptions { measure, options }) => {
                options.run("precision", |study| study.precision(measure.into()))
            }
            Self::Fetches(options) => options.run("fetches", |study| study.fetches()),
            Self::LinkPrediction { split, options } => {
                options.run("link-prediction", |study| study.link_prediction(split))
            }
        }
    }
}

impl ExperimentOptions {
    fn run(
        self,
        name: &str,
        experiment: impl Fn(&Study) -> liverank_model::Result<Findings>,
    ) -> Result<()> {
        let (history, _) = graph_file::read(&self.graph, &self.reading, self.fading.half_life)?;
        let seed = self.walks.seed_or_random();
        let mut findings =
            experiment::run(&history, self.walks.settings(), seed, self.users, experiment)?;
        findings.notes.push(format!("Repeat it with --seed {seed}."));
        let svg_path = self.svg.unwrap_or_else(|| format!("{name}.svg").into());
        let drawn = fs::write(&svg_path, liverank_eval::svg(&findings.charts)?);
        experiment::print(findings, self.output.format)?;
        drawn.with_context(|| svg_path.display().to_string())?;
        note(format_args!("Drew {}.", svg_path.display()));
        Ok(())
    }
}
