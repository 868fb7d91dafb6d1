//! Reads a record as an edge or an event.

use anyhow::{Context, Result, anyhow, bail, ensure};
use foldhash::HashMap;
use liverank_rpc::convert::timestamp;
use prost_types::Timestamp;

use crate::reader::{
    events::row::Row,
    options::{ReadOptions, Repeats},
    report::{Doubt, Report},
    roles::judge::Roles,
    table::cells::{Cell, CellKind, Record, Table},
    values::{
        action::Action, deletion::Standing, id::may_be_misread, list::ListStyle, time, weight,
    },
};

/// The types of this many ids are remembered.
const MAX_TYPED_IDS: usize = 100_000;

pub(super) struct EdgeRows {
    pub(super) roles: Roles,
    /// The value of `--from`.
    account: Option<String>,
    warns_of_odd_ids: bool,
    /// Whether a deleted row can stand as an unfollow. That needs times, since the same edge may
    /// have another row that is current.
    unfollows_deleted: bool,
    types: HashMap<String, String>,
}

/// The users in the cell of one endpoint.
enum End {
    Missing,
    One(String),
    List(Vec<String>),
}

impl EdgeRows {
    pub(super) fn new(table: &Table, options: &ReadOptions, report: &mut Report) -> Result<Self> {
        let roles = Roles::judge(table, options)?;
        roles.describe(table, report);
        Ok(Self {
            account: options.from.clone(),
            warns_of_odd_ids: table.may_be_an_export
                && !options.literal_ids
                && !options.skip_missing,
            unfollows_deleted: roles.time.is_some() && options.repeats == Repeats::Last,
            types: HashMap::default(),
            roles,
        })
    }

    pub(super) fn action(&self, record: &Record) -> Result<Action> {
        for &column in &self.roles.possible_actions {
            let word = record.text(column);
            if Action::parse_word(word).is_some_and(|action| action != Action::Follow) {
                bail!(
                    "{word:?} stands in a column that was not taken for actions; pass --action-column"
                );
            }
        }
        match self.roles.action.map(|column| record.text(column)) {
            None => Ok(Action::Follow),
            Some("") if self.roles.is_gephi => Ok(Action::Follow),
            Some(word) => Action::parse(word).with_context(|| {
                format!(
                    "the action {word:?} is none of follow, unfollow, add_user, remove_user, hide, unhide, block and unblock; \
                     to take every row as a follow, pass --action-column none"
                )
            }),
        }
    }

    /// `None` if the row is skipped, which the report then counts.
    pub(super) fn row(
        &mut self,
        record: Record,
        action: Action,
        report: &mut Report,
    ) -> Result<Option<Row>> {
        let Some((row, standing)) = self.row_and_standing(record, action, report)? else {
            return Ok(None);
        };
        let Standing::Deleted(deleted_at) = standing else { return Ok(Some(row)) };
        report.skipped.deleted += 1;
        let time =
            deleted_at.filter(|_| self.unfollows_deleted && action.is_follow()).map(just_before);
        Ok(time.map(|time| Row { action: Action::Unfollow, time: Some(time), weight: None, ..row }))
    }

    /// The row as if it were current, and whether it is.
    pub(super) fn row_and_standing(
        &mut self,
        mut record: Record,
        action: Action,
        report: &mut Report,
    ) -> Result<Option<(Row, Standing)>> {
        self.check_types(&record)?;
        self.warn_of_doubts(&record, report);
        let Some(mut row) = self.users(&mut record, action, report)? else { return Ok(None) };
        let text = |column: Option<usize>| column.map_or("", |column| record.text(column));
        row.time = time::parse(text(self.roles.time), self.roles.dates)
            .map_err(|cause| anyhow!("{cause}; to read no times, pass --time-column none"))?;
        if !row.others.is_empty() || action.is_about_a_user() {
            row.weight = weight::parse(text(self.roles.weight))?;
        }
        let mut deletion = None;
        for &(column, mark) in
            self.roles.deletions.iter().filter(|_| row.is_follow() || action.is_restriction())
        {
            match mark.read(record.text(column), self.roles.dates)? {
                Standing::Current => {}
                Standing::Deleted(time) => deletion = Some(deletion.flatten().or(time)),
                Standing::Unknown => report.warn_at(record.line, Doubt::UnknownState, || {
                    format!("the state {:?} counts as a follow; if it is none, leave such rows out of the file", record.text(column))
                }),
            }
        }
        Ok(Some((row, deletion.map_or(Standing::Current, Standing::Deleted))))
    }

    /// A row with the users of the record. Where one end is missing, a follow still adds the other.
    fn users(
        &self,
        record: &mut Record,
        action: Action,
        report: &mut Report,
    ) -> Result<Option<Row>> {
        let line = record.line;
        let from = match self.roles.from {
            Some(column) => {
                let end = self.end(record.take(column), self.roles.lists[0]);
                end.context(if action.is_about_a_user() { "the user" } else { "the follower" })?
            }
            None => End::One(self.account.clone().unwrap_or_default()),
        };
        let to = match record.take(self.roles.to) {
            cell if cell.text.is_empty() && action.is_about_a_user() => End::List(Vec::new()),
            cell => self.end(cell, self.roles.lists[1]).context("the followee")?,
        };
        let row = match (from, to) {
            (End::One(user), End::One(other)) => Row::new(line, action, user, vec![other]),
            (End::One(user), End::List(others)) => Row::new(line, action, user, others),
            (End::List(others), End::One(user)) => {
                let row = Row::new(line, action, user, others);
                Row { is_reversed: !row.is_reversed, ..row }
            }
            (End::List(_), End::List(_)) => {
                bail!(
                    "the follower and the followee are both lists; write one edge in each row or object"
                )
            }
            (End::One(user), End::Missing) if action.is_about_a_user() => {
                Row::new(line, action, user, Vec::new())
            }
            (End::One(user), End::Missing) | (End::Missing, End::One(user))
                if action.is_follow() =>
            {
                report.skipped.missing_ids += 1;
                Row::new(line, action, user, Vec::new())
            }
            _ => {
                report.skipped.missing_ids += 1;
                return Ok(None);
            }
        };
        Ok(Some(row))
    }

    fn end(&self, cell: Cell, style: Option<ListStyle>) -> Result<End> {
        let style = if cell.kind == CellKind::List { Some(ListStyle::Bracketed) } else { style };
        let Some(style) = style else {
            return Ok(self.roles.ids.read(cell)?.map_or(End::Missing, End::One));
        };
        let ids =
            style.split(cell)?.into_iter().filter_map(|item| self.roles.ids.read(item).transpose());
        Ok(End::List(ids.collect::<Result<_>>()?))
    }

    /// Refuses a table in which the user 2 and the page 2 would become one.
    fn check_types(&mut self, record: &Record) -> Result<()> {
        for (end, type_column) in
            [self.roles.from, Some(self.roles.to)].into_iter().zip(self.roles.types)
        {
            let (Some(end), Some(type_column)) = (end, type_column) else { continue };
            let (id, kind) = (record.text(end), record.text(type_column));
            match self.types.get(id) {
                _ if id.is_empty() || kind.is_empty() => {}
                Some(earlier) => ensure!(
                    earlier == kind,
                    "the id {id:?} stands for a {earlier:?} and for a {kind:?}; export one type, or put the type in the id. \
                     If they are the same user, pass --literal-ids"
                ),
                None if self.types.len() < MAX_TYPED_IDS && id.len() + kind.len() < 256 => {
                    self.types.insert(id.to_owned(), kind.to_owned());
                }
                None => {}
            }
        }
        Ok(())
    }

    fn warn_of_doubts(&self, record: &Record, report: &mut Report) {
        if self.roles.possible_weight.is_some_and(|column| record.text(column).starts_with('-')) {
            report.warn_at(record.line, Doubt::NegativeWeight, || {
                "a row with a negative number counts as a follow too; to leave such rows out, \
                 pass --weight-column and --skip-non-positive"
                    .into()
            });
        }
        let is_odd = |cell: &&Cell| cell.kind == CellKind::Bare && may_be_misread(&cell.text);
        if self.warns_of_odd_ids
            && let Some(cell) = record.cells.iter().take(2).find(is_odd)
        {
            report.warn_at(record.line, Doubt::OddId, || {
                format!(
                    "{} counts as an id as it is written, since the file has the header of an export; if it is not one, pass --skip-missing",
                    cell.text
                )
            });
        }
    }
}

/// An unfollow wins a tie, and a new follow on the day of the deletion must not lose to it.
fn just_before(time: Timestamp) -> Timestamp {
    let nanoseconds = time.seconds.saturating_mul(1_000_000_000).saturating_add(time.nanos.into());
    timestamp(nanoseconds.saturating_sub(1))
}
