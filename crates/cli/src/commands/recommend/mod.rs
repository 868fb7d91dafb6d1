//! `recommend`: one list for the given seeds, or a list for each of many users.

mod each;
mod options;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use foldhash::HashSet;
use liverank_rpc::v1::{QueryCost, RecommendRequest, RecommendResponse, Seed};
use liverank_sources::numbers::plural;

use self::{each::Batch, options::ListOptions};
use crate::{
    input,
    output::{Format, Output, Table},
    source::Source,
    text::{escape_for_terminal, note},
};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Recommend {
    /// The seeds
    #[arg(value_name = "USER", required_unless_present_any = ["each", "all"], conflicts_with_all = ["each", "all"])]
    users: Vec<String>,
    /// One weight for each seed [default: equal]
    #[arg(long, visible_alias = "weight", value_name = "W,W", value_delimiter = ',', conflicts_with_all = ["each", "all"])]
    weights: Vec<f64>,
    #[command(flatten)]
    list: ListOptions,
    /// A list for each user of this file, which has one id on each line; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "all")]
    each: Option<PathBuf>,
    /// A list for every user. Like --each, it prints CSV, or JSON Lines with --format json
    #[arg(long)]
    all: bool,
    /// With --each or --all: the requests that are under way at once
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..=1024))]
    concurrency: u16,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

impl Recommend {
    pub(crate) async fn run(self) -> Result<()> {
        let request =
            RecommendRequest { seeds: self.seeds()?, ..self.list.request(self.source.seed())? };
        let standard_input = Some(PathBuf::from("-"));
        ensure!(
            self.each != standard_input || self.source.graph != standard_input,
            "--each and --graph cannot both read standard input"
        );
        let listed_users = self.each.as_deref().map(input::read_ids).transpose()?;
        let (client, min_position) = self.source.connect_with_log_end().await?;
        if request.filter.is_some() {
            client.require_format_2("a filter needs").await?;
        }
        let request = RecommendRequest { min_position, ..request };
        if self.users.is_empty() {
            let batch = Batch { client, request, options: &self.list, format: self.output.format };
            return batch.run(listed_users, self.concurrency.into()).await;
        }
        let response = client.message_of(client.ranks().recommend(request.clone()).await)?;
        let rows = response.recommendations.iter().map(|entry| self.list.row(&[], entry));
        self.output.print(
            "RecommendResponse",
            &response,
            &Table::new(&self.list.headings(&["user"]), rows),
        )?;
        if self.output.format == Format::Table {
            add_notes(&request, &response);
        }
        Ok(())
    }

    fn seeds(&self) -> Result<Vec<Seed>> {
        let (seeds, weights) = (self.users.len(), self.weights.len());
        ensure!(
            weights == 0 || weights == seeds,
            "--weights: {} for {}",
            plural(weights as u64, "weight"),
            plural(seeds as u64, "seed")
        );
        ensure!(
            !self.weights.contains(&0.0),
            "--weights: a weight is above 0; leave that seed out"
        );
        let weights = self.weights.iter().copied().chain(std::iter::repeat(1.0));
        Ok(self
            .users
            .iter()
            .cloned()
            .zip(weights)
            .map(|(user, weight)| Seed { user, weight })
            .collect())
    }
}

/// Names the candidates who are missing from a list that had room for them, and gives the cost.
fn add_notes(request: &RecommendRequest, response: &RecommendResponse) {
    let mut seen: HashSet<_> = response.recommendations.iter().map(|entry| &entry.user).collect();
    let has_room = seen.len() < request.limit as usize;
    let missing: Vec<_> = request
        .candidates
        .iter()
        .filter(|id| seen.insert(id))
        .map(|id| escape_for_terminal(id))
        .collect();
    if has_room && !missing.is_empty() {
        note(format_args!("Unknown, followed, excluded or out of reach: {}", missing.join(", ")));
    }
    if let Some(QueryCost { steps, fetches, rounds }) = response.cost {
        let (steps, users) = (plural(steps, "step"), plural(fetches, "user"));
        note(format_args!("{steps}; fetched {users} in {}", plural(rounds.into(), "round")));
    }
}
