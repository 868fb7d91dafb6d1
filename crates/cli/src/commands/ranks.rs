//! `top` and `score`: global scores, refined by a server or solved exactly for a file.

use anyhow::{Result, bail};
use foldhash::HashMap;
use liverank_eval::Cell;
use liverank_rpc::v1::{
    self, GetScoresRequest, GetScoresResponse, ListTopRequest, ListTopResponse,
};

use super::{choices::MeasureArg, filter::FilterOptions};
use crate::{
    output::{Format, Output, Table},
    source::Source,
    text::note,
};

const DEFAULT_LIMIT: u32 = 10;

#[derive(clap::Args)]
struct ScoreOptions {
    /// Which score
    #[arg(long, default_value = "pagerank")]
    measure: MeasureArg,
    /// Show the plain share of the stored walks' visits, neither refined nor solved exactly
    #[arg(long)]
    raw: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

impl ScoreOptions {
    async fn exact_scores(&self) -> Result<Option<(Vec<v1::Score>, u64)>> {
        if self.raw { Ok(None) } else { self.source.exact_scores(self.measure.into()).await }
    }
}

#[derive(clap::Args)]
pub(crate) struct Top {
    /// How many to show
    #[arg(long, value_name = "K", default_value_t = DEFAULT_LIMIT)]
    limit: u32,
    #[command(flatten)]
    labels: FilterOptions,
    #[command(flatten)]
    options: ScoreOptions,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Score {
    /// Their ids
    #[arg(required = true, value_name = "USER")]
    users: Vec<String>,
    #[command(flatten)]
    options: ScoreOptions,
}

fn score_table(scores: &[v1::Score]) -> Table {
    let rows =
        scores.iter().map(|score| [Cell::Text(score.user.clone()), Cell::Number(score.score)]);
    Table::new(&["user", "score"], rows)
}

impl Top {
    pub(crate) async fn run(self) -> Result<()> {
        let Self { limit, labels, options } = self;
        let filter = labels.filter();
        let exact = if filter.is_none() { options.exact_scores().await? } else { None };
        let response = if let Some((mut scores, position)) = exact {
            scores.truncate(if limit == 0 { DEFAULT_LIMIT } else { limit } as usize);
            ListTopResponse { scores, position }
        } else {
            let (client, min_position) = options.source.connect_with_log_end().await?;
            if filter.is_some() {
                client.require_format_2("a filter needs").await?;
            }
            let request = ListTopRequest {
                filter,
                limit,
                measure: options.measure.into(),
                min_position,
                refine: !options.raw,
            };
            client.message_of(client.ranks().list_top(request).await)?
        };
        options.output.print("ListTopResponse", &response, &score_table(&response.scores))
    }
}

/// Picks the scores of `users` from those of everyone.
fn select(users: Vec<String>, all: Vec<v1::Score>, position: u64) -> GetScoresResponse {
    let all: HashMap<_, _> = all.into_iter().map(|entry| (entry.user, entry.score)).collect();
    let mut response = GetScoresResponse { position, ..Default::default() };
    for user in users {
        match all.get(&user) {
            Some(&score) => response.scores.push(v1::Score { user, score }),
            None => response.unknown_users.push(user),
        }
    }
    response
}

impl Score {
    pub(crate) async fn run(self) -> Result<()> {
        let Self { users, options } = self;
        let response = if let Some((scores, position)) = options.exact_scores().await? {
            select(users, scores, position)
        } else {
            let (client, min_position) = options.source.connect_with_log_end().await?;
            let request = GetScoresRequest {
                users,
                measure: options.measure.into(),
                min_position,
                refine: !options.raw,
            };
            client.message_of(client.ranks().get_scores(request).await)?
        };
        options.output.print("GetScoresResponse", &response, &score_table(&response.scores))?;
        // JSON output already lists the unknown users.
        if !response.unknown_users.is_empty() && options.output.format != Format::Json {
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
