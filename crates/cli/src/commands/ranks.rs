//! `top`, `score` and `recommend`.

use anyhow::{Result, bail, ensure};
use liverank_eval::Cell;
use liverank_rpc::v1::{self, GetScoresRequest, ListTopRequest, QueryCost, RecommendRequest, Seed};
use liverank_sources::numbers::plural;

use super::choices::{EstimatorArg, MeasureArg};
use crate::{
    client::Source,
    output::{Format, Output, Table},
    text::note,
};

#[derive(clap::Args)]
pub(crate) struct Top {
    /// How many to show
    #[arg(long, value_name = "K", default_value_t = 10)]
    limit: u32,
    /// Which score
    #[arg(long, default_value = "pagerank")]
    measure: MeasureArg,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Score {
    /// Their ids
    #[arg(required = true, value_name = "USER")]
    users: Vec<String>,
    /// Which score
    #[arg(long, default_value = "pagerank")]
    measure: MeasureArg,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Recommend {
    /// The seeds
    #[arg(required = true, value_name = "USER")]
    users: Vec<String>,
    /// One weight for each seed [default: equal]
    #[arg(long, visible_alias = "weight", value_name = "W,W", value_delimiter = ',')]
    weights: Vec<f64>,
    /// How many to show
    #[arg(long, value_name = "K", default_value_t = 10)]
    limit: u32,
    /// Which score
    #[arg(long, default_value = "pagerank")]
    measure: MeasureArg,
    /// Keep the seeds and those whom they follow
    #[arg(long)]
    include_followed: bool,
    /// Leave this user out; may be repeated
    #[arg(long, value_name = "USER")]
    exclude: Vec<String>,
    /// Name up to N users whom a seed follows and who follow each result
    #[arg(long, value_name = "N", default_value_t = 0)]
    explain: u32,
    /// Fill a short list from the global top, and accept unknown seeds
    #[arg(long)]
    fill_from_top: bool,
    /// The effort, in steps [default: by the limit and the graph]
    #[arg(long, value_name = "L")]
    walk_length: Option<u32>,
    /// How to estimate [default: the server's choice]
    #[arg(long)]
    estimator: Option<EstimatorArg>,
    /// The same value on the same stored state gives the same answer
    #[arg(long, value_name = "N")]
    random_seed: Option<u64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

fn score_table(scores: &[v1::Score]) -> Table {
    let rows =
        scores.iter().map(|score| [Cell::Text(score.user.clone()), Cell::Number(score.score)]);
    Table::new(&["user", "score"], rows)
}

impl Top {
    pub(crate) async fn run(self) -> Result<()> {
        let (client, min_position) = self.source.connect_with_log_end().await?;
        let request = ListTopRequest {
            limit: self.limit,
            measure: self.measure.into(),
            min_position,
            refine: false,
        };
        let response = client.message_of(client.ranks().list_top(request).await)?;
        self.output.print("ListTopResponse", &response, &score_table(&response.scores))
    }
}

impl Score {
    pub(crate) async fn run(self) -> Result<()> {
        let (client, min_position) = self.source.connect_with_log_end().await?;
        let request = GetScoresRequest {
            users: self.users,
            measure: self.measure.into(),
            min_position,
            refine: false,
        };
        let response = client.message_of(client.ranks().get_scores(request).await)?;
        self.output.print("GetScoresResponse", &response, &score_table(&response.scores))?;
        // JSON output already lists the unknown users.
        if !response.unknown_users.is_empty() && self.output.format != Format::Json {
            let unknown: Vec<_> =
                response.unknown_users.iter().map(|user| format!("{user:?}")).collect();
            let message = format!("there is no user {}", unknown.join(" or "));
            if response.scores.is_empty() {
                bail!(message);
            }
            note(format_args!("warning: {message}"));
        }
        Ok(())
    }
}

impl Recommend {
    pub(crate) async fn run(self) -> Result<()> {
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
        let (client, min_position) = self.source.connect_with_log_end().await?;
        let weights = self.weights.into_iter().chain(std::iter::repeat(1.0));
        let request = RecommendRequest {
            seeds: self
                .users
                .into_iter()
                .zip(weights)
                .map(|(user, weight)| Seed { user, weight })
                .collect(),
            limit: self.limit,
            measure: self.measure.into(),
            min_position,
            include_followed: self.include_followed,
            exclude: self.exclude,
            walk_length: self.walk_length.unwrap_or(0),
            estimator: self.estimator.map(v1::Estimator::from).unwrap_or_default().into(),
            random_seed: self.random_seed.or(self.source.seed()),
            explain: self.explain,
            fill_from_top: self.fill_from_top,
            ..Default::default()
        };
        let response = client.message_of(client.ranks().recommend(request).await)?;
        let rows = response.recommendations.iter().map(|entry| {
            [
                Cell::Text(entry.user.clone()),
                Cell::Number(entry.score),
                Cell::Text(if entry.from_top { "yes" } else { "no" }.into()),
                Cell::Text(entry.followed_by.join(", ")),
            ]
        });
        let table = Table::new(&["user", "score", "from_top", "followed_by"], rows)
            .keep_column_if("from_top", self.fill_from_top)
            .keep_column_if("followed_by", self.explain > 0);
        self.output.print("RecommendResponse", &response, &table)?;
        if let (Format::Table, Some(QueryCost { steps, fetches, rounds })) =
            (self.output.format, response.cost)
        {
            let (steps, users) = (plural(steps, "step"), plural(fetches, "user"));
            note(format_args!("{steps}; fetched {users} in {}", plural(rounds.into(), "round")));
        }
        Ok(())
    }
}
