//! The changes of a table, each with its row before and after. Their order decides which edges exist,
//! so a time goes only into `followed_at`.

use anyhow::{Context, Result, ensure};

use super::keyed_rows::{KeyedRecord, KeyedRows};
use crate::reader::{
    events::row::{Row, RowSink},
    options::ReadOptions,
    report::Doubt,
    values::{action::Action, deletion::Standing},
};

pub(crate) struct Change {
    pub(crate) line: u64,
    pub(crate) is_update: bool,
    /// An insert has none, and an update need not have it.
    pub(crate) before: Option<KeyedRecord>,
    /// A delete has none.
    pub(crate) after: Option<KeyedRecord>,
}

pub(crate) struct Changes(KeyedRows);

impl Changes {
    pub(crate) fn new(options: &ReadOptions) -> Self {
        let none = || Some("none".to_owned());
        let time_column = options.time_column.clone().or_else(none);
        Self(KeyedRows::new(&ReadOptions { action_column: none(), time_column, ..options.clone() }))
    }

    pub(crate) fn push(
        &mut self,
        Change { line, is_update, before, after }: Change,
        sink: &mut dyn RowSink,
    ) -> Result<()> {
        let (report, is_delete) = (sink.report(), after.is_none());
        let mut edge = |record: Option<KeyedRecord>| {
            record.map_or(Ok(None), |record| self.0.edge(record, report))
        };
        let new =
            edge(after).with_context(|| format!("line {line}"))?.filter(|(row, _)| row.is_follow());
        // A column that the database did not send is null, 0 or empty. That is no edge.
        let old = edge(before).ok().flatten().map(|(row, _)| row);
        let old = old.filter(|row| row.user != "0" || row.others.iter().any(|other| other != "0"));
        ensure!(
            !is_delete || old.is_some(),
            "line {line}: the delete does not name its follower and followee; set the table's REPLICA IDENTITY to FULL"
        );
        if is_update && old.is_none() {
            report.warn_at(line, Doubt::UpdateWithoutBefore, || {
                "the update lacks its row before, so if it changed an end, the old edge stays; set the table's REPLICA IDENTITY to FULL".into()
            });
        }
        let unfollow = |row: Row| Row { action: Action::Unfollow, time: None, weight: None, ..row };
        let has_left = |old: &Row| new.as_ref().is_none_or(|(new, _)| !new.edges().eq(old.edges()));
        if let Some(old) = old.filter(|old| old.is_follow() && has_left(old)) {
            sink.push(unfollow(old))?;
        }
        match new {
            Some((row, Standing::Deleted(_))) => sink.push(unfollow(row))?,
            Some((row, _)) => sink.push(Row { time: None, followed_at: row.time, ..row })?,
            None => {}
        }
        self.0.flush_if_full(sink)
    }
}
