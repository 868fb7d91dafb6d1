//! `recommend --each` and `--all`: a list for each of many users, in their order.

use std::{io::Write, time::Instant};

use anyhow::Result;
use futures::{StreamExt, stream};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use liverank_eval::Cell;
use liverank_model::Reason;
use liverank_rpc::{
    status::from_status,
    timeouts::{BATCH_RETRY_TIMEOUT, RETRY_PAUSE},
    v1::{ExportContent, ExportRequest, ExportResponse, RecommendRequest, Recommendation, Seed},
};
use liverank_sources::numbers::plural;

use super::options::ListOptions;
use crate::{
    client::Client,
    output::{Format, Table, json},
    text::{note, standard_output},
};

const FIRST_HEADINGS: [&str; 3] = ["seed", "rank", "user"];

pub(super) struct Batch<'a> {
    pub(super) client: Client,
    /// It lacks only its seed.
    pub(super) request: RecommendRequest,
    pub(super) options: &'a ListOptions,
    pub(super) format: Format,
}

impl Batch<'_> {
    /// Prints the list of each of `users`, or of every user if none are given.
    pub(super) async fn run(&self, users: Option<Vec<String>>, concurrency: usize) -> Result<()> {
        let users = match users {
            Some(users) => users,
            None => self.all_users().await?,
        };
        let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} users {eta}")?;
        let bar = ProgressBar::new(users.len() as u64)
            .with_style(style)
            .with_finish(ProgressFinish::AndClear);
        let (mut output, mut skipped) = (standard_output(), 0);
        if self.format != Format::Json {
            Table::new(&self.options.headings(&FIRST_HEADINGS), Vec::<Vec<Cell>>::new())
                .write_csv(&mut output)?;
        }
        let mut lists = stream::iter(&users)
            .map(async |user| (user, self.ask(user).await))
            .buffered(concurrency);
        while let Some((user, list)) = lists.next().await {
            if let Some(list) = list? {
                self.write(user, &list, &mut output)?;
            } else {
                bar.suspend(|| note(format_args!("warning: there is no user {user:?}; skipped")));
                skipped += 1;
            }
            bar.inc(1);
        }
        output.flush()?;
        drop(bar);
        let lists = plural(users.len() as u64 - skipped, "list");
        note(format_args!("Wrote {lists}, and skipped {}.", plural(skipped, "unknown user")));
        Ok(())
    }

    /// Every user has a score, so the export of the scores names them all.
    async fn all_users(&self) -> Result<Vec<String>> {
        let (content, min_position) = (ExportContent::Scores.into(), self.request.min_position);
        let mut users = Vec::new();
        let take = |response: ExportResponse| {
            users.extend(response.scores.into_iter().map(|score| score.user));
            Ok(())
        };
        self.client
            .export(ExportRequest { content, measure: 0, min_position, format: 0 }, take)
            .await?;
        users.sort_unstable();
        Ok(users)
    }

    /// The list of `user`, or nothing if they are unknown. A busy or restarting server is asked
    /// again, so that it does not end a long run.
    async fn ask(&self, user: &str) -> Result<Option<Vec<Recommendation>>> {
        let seeds = vec![Seed { user: user.to_owned(), weight: 1.0 }];
        let request = RecommendRequest { seeds, ..self.request.clone() };
        let started = Instant::now();
        loop {
            let status = match self.client.ranks().recommend(request.clone()).await {
                Ok(response) => return Ok(Some(response.into_inner().recommendations)),
                Err(status) => status,
            };
            let reason = from_status(status.clone()).reason();
            if reason == Reason::UnknownUser {
                return Ok(None);
            }
            if !reason.is_retryable() || started.elapsed() > BATCH_RETRY_TIMEOUT {
                return Err(self.client.describe_error(status).context(format!("user {user:?}")));
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    fn write(&self, user: &str, list: &[Recommendation], output: &mut impl Write) -> Result<()> {
        if self.format == Format::Json {
            let entries = list.iter().map(|entry| json("Recommendation", entry));
            let entries = entries.collect::<Result<Vec<_>>>()?;
            writeln!(
                output,
                "{}",
                serde_json::json!({ "seed": user, "recommendations": entries })
            )?;
            return Ok(());
        }
        let row = |(entry, rank)| self.options.row(&[user.into(), Cell::Count(rank)], entry);
        Ok(Table::new(&[], list.iter().zip(1..).map(row)).write_csv_rows(output)?)
    }
}
