//! `tune`: fits the blend to a file or to a server's graph, and compares the measures and half-lives.

use std::io::{Write, stdout};

use anyhow::Result;
use liverank_eval::{History, MIN_TUNING_USERS, Tuning};
use liverank_pagerank_store::PagerankStore;
use liverank_walks::WalkSettings;

use super::experiment;
use crate::{
    exported_graph::ExportedGraph,
    graph_file,
    output::{Format, Output},
    source::Source,
};

#[derive(clap::Args)]
pub(crate) struct Tune {
    /// How many users the fit takes, and how many the comparison
    #[arg(long, value_name = "N", default_value_t = 1000)]
    #[arg(value_parser = clap::value_parser!(u16).range(MIN_TUNING_USERS as i64..=10_000))]
    users: u16,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

impl Tune {
    pub(crate) async fn run(self) -> Result<()> {
        let (history, settings) = self.read().await?;
        let seed = self.source.walks.seed_or_random();
        let Tuning { mut findings, gains, weights, half_life } =
            experiment::run(&history, settings, seed, self.users, |study| study.tune())?;
        findings.notes.push(format!("Repeat it with --seed {seed}."));
        if self.output.format == Format::Json {
            let mut json = serde_json::to_value(&findings)?;
            json["gains"] = gains.into();
            json["blend"] = weights.to_string().into();
            if let Some(half_life) = half_life {
                json["half_life"] = half_life.to_string().into();
            }
            return Ok(writeln!(stdout(), "{json:#}")?);
        }
        // The weights stand alone on the last line, which is the one that `--blend` reads.
        findings.notes.push(format!("The weights for --blend:\n{weights}"));
        experiment::print(findings, self.output.format)
    }

    /// The graph, and the settings of the walks: the flags' for a file, and otherwise the server's.
    async fn read(&self) -> Result<(History, WalkSettings)> {
        if let Some(file) = &self.source.graph {
            return Ok((
                graph_file::read(file, &self.source.reading, self.source.fading.half_life)?.0,
                self.source.walks.settings(),
            ));
        }
        let client = self.source.connect().await?;
        let settings = PagerankStore::common_settings([client.status(0).await?.settings])?;
        Ok((ExportedGraph::read(&client, None).await?.into_history(), settings))
    }
}
