//! Reads an edge list or event file as a stream of events, and detects its format. `docs/import.md`
//! has the rules. An ambiguous file is an error that names the flag which settles it.
//!
//! `lines` turns bytes into lines, `records` splits those into fields, and `table` makes a `row` of
//! each record. From the first lines, `layout` detects the delimiter, the `header` and the `columns`.
//! `json` reads JSON Lines, with each object's keys as the column names, and `label_table` a table of
//! users.

mod delimiter;
mod events;
mod format;
mod options;
mod report;
mod roles;
mod rows;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod values;

use std::{collections::VecDeque, io::Read};

use anyhow::{Context, Result, bail, ensure};
use liverank_model::{Label, MAX_USER_LABELS, Weight, check_id};
use liverank_rpc::v1::{Edge, Event, Labels, event::Kind};

use self::{
    events::row::{Row, RowAction},
    events::sums::Sums,
    format::json_rows::JsonRows,
    rows::label_table::LabelRows,
    rows::table_rows::TableRows,
    text::lines::Lines,
};

pub(crate) use self::values::time::format_time;
pub use self::{
    options::{LabelColumns, ReadOptions, Repeats},
    report::{DistinctCounter, Report},
    values::time::parse_time,
};

enum Rows {
    Table(Box<TableRows>),
    Json(Box<JsonRows>),
    Labels(Box<LabelRows>),
}

/// The events of one file. The iterator ends after the first error.
pub struct Reader {
    lines: Lines,
    rows: Rows,
    undirected: bool,
    skip_non_positive: bool,
    is_for_format_1: bool,
    /// With `--repeats sum`.
    sums: Option<Sums>,
    /// The rest of the current row's events.
    pending: VecDeque<Event>,
    failed: bool,
    report: Report,
}

impl Reader {
    /// Reads the first lines, to detect the format.
    pub fn open(input: impl Read + Send + 'static, options: &ReadOptions) -> Result<Self> {
        let mut report = Report::default();
        let mut lines = Lines::open(Box::new(input), options.encoding.as_deref(), &mut report)?;
        let sample = lines.sample();
        let is_json = format::json_rows::is_json_lines(&sample)?;
        let rows = if let Some(columns) = &options.label_table {
            ensure!(
                !is_json,
                "--labels takes a table; import JSON Lines of setLabels events without that flag"
            );
            Rows::Labels(Box::new(LabelRows::new(
                &mut lines,
                &sample,
                options,
                columns,
                &mut report,
            )?))
        } else if is_json {
            report.format = "JSON Lines".into();
            Rows::Json(Box::new(JsonRows::new(&sample, options)))
        } else {
            Rows::Table(Box::new(TableRows::new(format::delimited::detect(
                &sample,
                options,
                &mut report,
            )?)))
        };
        let undirected = options.undirected || report.is_symmetric;
        Ok(Self {
            lines,
            rows,
            undirected,
            skip_non_positive: options.skip_non_positive,
            is_for_format_1: options.is_for_format_1,
            sums: (options.repeats == Repeats::Sum).then(Sums::default),
            pending: VecDeque::new(),
            failed: false,
            report,
        })
    }

    /// The number of rows whose events have all been returned.
    pub fn completed_rows(&self) -> u64 {
        self.report.rows - u64::from(!self.pending.is_empty())
    }

    /// The report on what has been read so far.
    pub fn into_report(mut self) -> Report {
        self.report.encoding = self.lines.encoding();
        self.report
    }

    /// The next row that is not skipped.
    fn next_row(&mut self) -> Result<Option<Row>> {
        loop {
            let row = match &mut self.rows {
                Rows::Table(table) => table.next(&mut self.lines, &mut self.report)?,
                Rows::Json(json) => json.next(&mut self.lines, &mut self.report)?,
                Rows::Labels(table) => table.next(&mut self.lines, &mut self.report)?,
            };
            if !(self.skip_non_positive && row.as_ref().is_some_and(is_non_positive_follow)) {
                return Ok(row);
            }
            self.report.non_positive_rows += 1;
        }
    }

    /// Queues the events of the next row, if there is one: all of them or none.
    fn read_row(&mut self) -> Result<()> {
        let Some(row) = self.next_row()? else { return Ok(()) };
        let line = row.line;
        check_row(&row).with_context(|| format!("line {line}"))?;
        if self.is_for_format_1 && (row.needs_format_2() || self.sums.is_some()) {
            bail!(
                "line {line}: it needs format 2, and the server reads only format 1; run a newer release there"
            );
        }
        self.report.count_row(&row);
        self.queue_events(row);
        let Some(sums) = &mut self.sums else { return Ok(()) };
        let added = self.pending.iter_mut().try_for_each(|event| sums.add_up(event));
        if added.is_err() {
            self.pending.clear();
            self.report.rows -= 1;
        }
        added.with_context(|| format!("line {line}"))
    }

    fn queue_events(
        &mut self,
        Row { action, user, followees, time, weight, followed_at, labels, .. }: Row,
    ) {
        let mut push =
            |event: Event| self.pending.push_back(Event { time, weight, followed_at, ..event });
        let kind = match (action, labels) {
            (RowAction::RemoveUser, _) => return push(Kind::RemoveUser(user).into()),
            (_, Some(labels)) => return push(Kind::SetLabels(Labels { user, labels }).into()),
            _ if followees.is_empty() => return push(Kind::AddUser(user).into()),
            (RowAction::Unfollow, _) => Kind::Unfollow,
            (RowAction::Hide, _) => Kind::Hide,
            (RowAction::Unhide, _) => Kind::Unhide,
            (RowAction::Block, _) => Kind::Block,
            (RowAction::Unblock, _) => Kind::Unblock,
            _ => Kind::Follow,
        };
        let is_mutual =
            action == RowAction::FollowBoth || (self.undirected && !action.is_restriction());
        for followee in followees {
            if is_mutual && followee != user {
                push(kind(Edge::new(&followee, &user)).into());
            }
            push(kind(Edge::new(&user, followee)).into());
        }
    }
}

fn is_non_positive_follow(row: &Row) -> bool {
    row.is_follow() && row.weight.is_some_and(|weight| weight <= 0.0)
}

fn check_row(row: &Row) -> Result<()> {
    let first = if row.followees.is_empty() { "the user" } else { "the follower" };
    check_id(&row.user).context(first)?;
    row.followees.iter().try_for_each(|id| check_id(id)).context("the followee")?;
    if row.action.is_about_a_user() && !row.followees.is_empty() {
        bail!("it adds or removes a user, but names two");
    }
    ensure!(
        row.is_follow() || row.weight.is_none(),
        "only a follow can have a weight; leave the cell empty"
    );
    ensure!(row.is_follow() || row.followed_at.is_none(), "only a follow can have followedAt");
    if let Some(labels) = &row.labels {
        ensure!(
            labels.len() <= MAX_USER_LABELS,
            "the user has {} labels; the maximum is {MAX_USER_LABELS}",
            labels.len()
        );
        Label::each_of("labels", labels)?;
    }
    let Some(weight) = row.weight else { return Ok(()) };
    if is_non_positive_follow(row) {
        bail!(
            "the weight {weight} is not above zero; to leave such rows out, pass --skip-non-positive"
        );
    }
    Weight::new(weight).context("the weight")?;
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
