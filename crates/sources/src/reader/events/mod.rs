//! The last stage: checks each row, counts it in the report, and turns it into events.

pub(crate) mod row;
mod sums;
mod ties;

use std::iter;

use anyhow::{Context, Result, ensure};
use liverank_rpc::v1::{Edge, Event, Labels, event::Kind};

use self::{
    row::{Row, RowSink},
    sums::Sums,
    ties::Ties,
};
use crate::reader::{
    options::{ReadOptions, Repeats},
    report::{Doubt, Report},
    values::action::Action,
};

const FIRST_EDGES_SHOWN: usize = 3;

/// Gets the events of one row, and may take them out of the list.
pub type OnRow<'a> = &'a mut dyn FnMut(&mut Vec<Event>) -> Result<()>;

pub(crate) struct Events<'a> {
    options: &'a ReadOptions,
    pub(crate) report: Report,
    /// With `--repeats sum`.
    sums: Option<Sums>,
    ties: Ties,
    of_row: Vec<Event>,
    on_row: &'a mut dyn FnMut(&mut Vec<Event>) -> Result<()>,
}

impl RowSink for Events<'_> {
    /// Hands on all the events of the row, or none.
    fn push(&mut self, row: Row) -> Result<()> {
        if self.options.skip_non_positive && row.is_non_positive_follow() {
            self.report.skipped.non_positive += 1;
            return Ok(());
        }
        let (unit, line) = (self.report.unit, row.line);
        self.convert(row).with_context(|| unit.place(line))?;
        (self.on_row)(&mut self.of_row)
    }

    fn report(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl<'a> Events<'a> {
    pub(crate) fn new(
        options: &'a ReadOptions,
        on_row: &'a mut dyn FnMut(&mut Vec<Event>) -> Result<()>,
    ) -> Self {
        let sums = (options.repeats == Repeats::Sum).then(Sums::default);
        let (report, ties, of_row) = Default::default();
        Self { options, report, sums, ties, of_row, on_row }
    }

    fn convert(&mut self, row: Row) -> Result<()> {
        row.check()?;
        ensure!(
            !(self.options.is_for_format_1 && (row.needs_format_2() || self.sums.is_some())),
            "it needs format 2, and the server reads only format 1; run a newer release there"
        );
        let line = row.line;
        let is_undirected = self.options.undirected || self.report.is_symmetric;
        let is_mutual =
            row.action == Action::FollowBoth || (is_undirected && !row.action.is_restriction());
        count_row(&row, is_mutual, &mut self.report);
        self.of_row.clear();
        add_events(row, is_mutual, &mut self.of_row);
        for event in &mut self.of_row {
            if self.ties.observe(event) {
                self.report.warn_at(line, Doubt::Tie, || {
                    "this follow loses to an unfollow or a removal above it, which has the same time; \
                     to go by the order of the rows, pass --time-column none"
                        .into()
                });
            }
            if let Some(sums) = &mut self.sums {
                sums.add_up(event)?;
            }
        }
        Ok(())
    }
}

fn add_events(row: Row, is_mutual: bool, events: &mut Vec<Event>) {
    let Row { action, user, others, is_reversed, time, weight, followed_at, labels, .. } = row;
    let mut push = |kind: Kind| events.push(Event { time, weight, followed_at, ..kind.into() });
    let kind = match (action, labels) {
        (Action::RemoveUser, _) => return push(Kind::RemoveUser(user)),
        (_, Some(labels)) => return push(Kind::SetLabels(Labels { user, labels })),
        _ if others.is_empty() => return push(Kind::AddUser(user)),
        (Action::Unfollow, _) => Kind::Unfollow,
        (Action::Hide, _) => Kind::Hide,
        (Action::Unhide, _) => Kind::Unhide,
        (Action::Block, _) => Kind::Block,
        (Action::Unblock, _) => Kind::Unblock,
        _ => Kind::Follow,
    };
    for (user, other) in iter::repeat_n(user, others.len()).zip(others) {
        let (follower, followee) = if is_reversed { (other, user) } else { (user, other) };
        if is_mutual && follower != followee {
            push(kind(Edge::new(&followee, &follower)));
        }
        push(kind(Edge { follower, followee }));
    }
}

fn count_row(row: &Row, is_mutual: bool, report: &mut Report) {
    report.rows += 1;
    report.has_times |= row.time.is_some() || row.followed_at.is_some();
    report.first_user.get_or_insert_with(|| row.user.clone());
    for (follower, followee) in row.edges().take(FIRST_EDGES_SHOWN - report.first_edges.len()) {
        report.first_edges.push(match row.action {
            Action::Unfollow => format!("{follower} unfollows {followee}"),
            Action::Hide => format!("{follower} hides {followee}"),
            Action::Unhide => format!("{follower} unhides {followee}"),
            Action::Block => format!("{follower} blocks {followee}"),
            Action::Unblock => format!("{follower} unblocks {followee}"),
            _ if is_mutual => format!("{follower} and {followee} follow each other"),
            _ => format!("{follower} follows {followee}"),
        });
    }
    for id in iter::once(&row.user).chain(&row.others) {
        report.users.add(id);
        if looks_rounded(id) {
            report.warn_at(row.line, Doubt::RoundedId, || {
                format!(
                    "the id {id:?} looks like a number that a spreadsheet rounded; \
                     such ids may merge different users, so export that column as text"
                )
            });
        }
    }
}

/// Such as 1.23457E+18.
fn looks_rounded(id: &str) -> bool {
    let Some((mantissa, exponent)) = id.split_once('+') else { return false };
    let mantissa = mantissa.strip_suffix(['E', 'e']).map(|mantissa| mantissa.replace(',', "."));
    mantissa.is_some_and(|mantissa| mantissa.parse::<f64>().is_ok())
        && exponent.parse::<u8>().is_ok()
}
