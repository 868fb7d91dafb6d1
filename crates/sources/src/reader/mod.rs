//! Reads a graph or event file as a stream of events, whatever wrote it. `docs/import.md` has the
//! rules. Where a file could mean two things, it stops and says which flag settles it.
//!
//! Bytes become `lines`, and those `records`. The first lines decide the `layout`: the delimiter,
//! the header and the `columns`. JSON Lines take the same columns from each object's keys.

mod columns;
mod header;
mod json;
mod layout;
mod lines;
mod names;
mod records;
mod report;
mod table;
#[cfg(test)]
mod tests;
mod time;

use std::{collections::VecDeque, io::Read};

use anyhow::{Context, Result, bail};
use liverank_model::check_id;
use liverank_rpc::v1::{Event, event::Kind};
use prost_types::Timestamp;

use self::{columns::Verb, json::JsonRows, lines::Lines, table::TableRows};
pub use self::{
    report::{Distinct, Report},
    time::parse_time,
};

/// What a file does not say for itself.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub struct ReadOptions {
    /// Take each edge in both directions
    #[arg(long, env = "LIVERANK_UNDIRECTED")]
    pub undirected: bool,
    /// Each row is a user, and then those whom they follow
    #[arg(long, env = "LIVERANK_ADJACENCY_LIST", visible_alias = "adjacency")]
    #[arg(conflicts_with_all = ["from_column", "to_column", "time_column", "action_column"])]
    pub adjacency_list: bool,
    /// The follower's column: a name, or a number from 1
    #[arg(long, env = "LIVERANK_FROM_COLUMN", value_name = "COLUMN")]
    pub from_column: Option<String>,
    /// The followee's column
    #[arg(long, env = "LIVERANK_TO_COLUMN", value_name = "COLUMN")]
    pub to_column: Option<String>,
    /// The column of times: Unix time, or ISO 8601
    #[arg(long, env = "LIVERANK_TIME_COLUMN", value_name = "COLUMN")]
    pub time_column: Option<String>,
    /// The column of actions, or none
    #[arg(long, env = "LIVERANK_ACTION_COLUMN", value_name = "COLUMN")]
    pub action_column: Option<String>,
    /// Whether the first row names the columns
    #[arg(long, env = "LIVERANK_HEADER", value_name = "yes|no")]
    #[arg(value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true)]
    pub header: Option<bool>,
    /// What separates the columns
    #[arg(long, env = "LIVERANK_DELIMITER")]
    pub delimiter: Option<records::Delimiter>,
    /// The encoding of a file without a byte-order mark, such as utf-8 or windows-1252
    #[arg(long, env = "LIVERANK_ENCODING")]
    pub encoding: Option<String>,
}

/// What one row says.
struct Row {
    line: u64,
    verb: Verb,
    user: String,
    /// None where the row is about the user alone; several in an adjacency list.
    others: Vec<String>,
    time: Option<Timestamp>,
}

enum Rows {
    Table(Box<TableRows>),
    Json(Box<JsonRows>),
}

/// The events of one file. After an error it gives no more.
pub struct Reader {
    lines: Lines,
    rows: Rows,
    undirected: bool,
    /// The rest of the current row's events.
    pending: VecDeque<Event>,
    failed: bool,
    report: Report,
}

impl Reader {
    /// Reads the first lines, to decide what the file is.
    pub fn open(input: impl Read + Send + 'static, options: &ReadOptions) -> Result<Self> {
        let mut report = Report::default();
        let mut lines = Lines::open(Box::new(input), options.encoding.as_deref(), &mut report)?;
        let sample = lines.sample();
        let rows = if json::is_json_lines(&sample)? {
            report.form = "JSON Lines".into();
            Rows::Json(Box::new(JsonRows::new(&sample, options)))
        } else {
            Rows::Table(Box::new(TableRows::new(layout::decide(&sample, options, &mut report)?)))
        };
        let undirected = options.undirected || report.symmetric;
        Ok(Self { lines, rows, undirected, pending: VecDeque::new(), failed: false, report })
    }

    /// The rows whose events have all been given.
    pub fn whole_rows(&self) -> u64 {
        self.report.rows - u64::from(!self.pending.is_empty())
    }

    /// What has been read so far.
    pub fn into_report(mut self) -> Report {
        self.report.encoding = self.lines.encoding();
        self.report
    }

    /// Queues the events of the next row, if there is one: all of them or none.
    fn read_row(&mut self) -> Result<()> {
        let row = match &mut self.rows {
            Rows::Table(table) => table.next(&mut self.lines, &mut self.report)?,
            Rows::Json(json) => json.next(&mut self.lines, &mut self.report)?,
        };
        let Some(row) = row else { return Ok(()) };
        check(&row).with_context(|| format!("line {}", row.line))?;
        self.report.count(&row);
        let Row { verb, user, others, time, .. } = row;
        let mut push = |event: Event| self.pending.push_back(Event { time, ..event });
        match verb {
            Verb::RemoveUser => push(Kind::RemoveUser(user).into()),
            _ if others.is_empty() => push(Kind::AddUser(user).into()),
            _ => {
                let event = if verb == Verb::Unfollow { Event::unfollow } else { Event::follow };
                for other in others {
                    if (self.undirected || verb == Verb::FollowBoth) && other != user {
                        push(event(other.clone(), user.clone()));
                    }
                    push(event(user.clone(), other));
                }
            }
        }
        Ok(())
    }
}

fn check(row: &Row) -> Result<()> {
    let first = if row.others.is_empty() { "the user" } else { "the follower" };
    check_id(&row.user).context(first)?;
    row.others.iter().try_for_each(|id| check_id(id)).context("the followee")?;
    if row.verb.is_about_a_user() && !row.others.is_empty() {
        bail!("it adds or removes a user, but names two");
    }
    Ok(())
}

impl Iterator for Reader {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.pending.is_empty()
            && !self.failed
            && let Err(error) = self.read_row()
        {
            self.failed = true;
            return Some(Err(error));
        }
        self.pending.pop_front().map(Ok)
    }
}
