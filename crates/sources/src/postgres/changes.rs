//! Turns the messages of pgoutput into events. It does no I/O, and holds nothing of a transaction.

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use liverank_rpc::v1::Event;
use pg_walstream::{
    ColumnInfo, LogicalReplicationMessage as Message, LogicalReplicationParser, TupleData,
};
use pgwire_replication::{Lsn, protocol::pg_to_unix_timestamp};

use super::{
    connection::now_us,
    rows::{Cells, Rows, edge_of},
    setup::PASS_RESYNC,
    table::{Source, Table},
};

/// How far the stream has been turned into events.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    /// Every transaction that ends by here has given all its events.
    pub(super) position: Lsn,
    /// Of the latest transaction that has begun, in Unix microseconds.
    pub(super) commit_time_us: i64,
}

pub(super) struct Changes<'a> {
    source: &'a Source,
    table_oid: u32,
    parser: LogicalReplicationParser,
    rows: Rows,
    /// Where each of [`Source::columns`] stands in a tuple. It changes when the table is altered.
    places: [Option<usize>; 4],
    pub(super) progress: Progress,
    pub(super) is_in_transaction: bool,
}

impl<'a> Changes<'a> {
    pub(super) fn new(table: &Table, source: &'a Source, position: Lsn) -> Self {
        Self {
            source,
            table_oid: table.oid,
            parser: LogicalReplicationParser::with_protocol_version(1),
            rows: Rows::new(source.meaning),
            places: [None; 4],
            progress: Progress { position, commit_time_us: now_us() },
            is_in_transaction: false,
        }
    }

    /// A keepalive says that every transaction before `position` has been sent, also those of other tables.
    pub(super) fn skip_to(&mut self, position: Lsn) {
        if !self.is_in_transaction {
            self.progress.position = self.progress.position.max(position);
        }
    }

    pub(super) fn read(&mut self, data: Bytes, emit: &mut impl FnMut(Event)) -> Result<()> {
        match self.parser.parse_wal_message_bytes(data)?.message {
            Message::Begin { timestamp, .. } => {
                (self.is_in_transaction, self.progress.commit_time_us) =
                    (true, pg_to_unix_timestamp(timestamp));
            }
            Message::Commit { end_lsn, .. } => {
                self.is_in_transaction = false;
                self.skip_to(end_lsn.into());
            }
            // A partition is described too, but its rows come in the form of the table.
            Message::Relation { relation_id, columns, .. } if relation_id == self.table_oid => {
                self.find_places(&columns)?
            }
            Message::Insert { relation_id, tuple } if relation_id == self.table_oid => {
                self.change(None, Some(&tuple), emit)
            }
            Message::Update { relation_id, old_tuple, new_tuple, .. }
                if relation_id == self.table_oid =>
            {
                self.change(old_tuple.as_ref(), Some(&new_tuple), emit);
            }
            Message::Delete { relation_id, old_tuple, key_type }
                if relation_id == self.table_oid =>
            {
                // A key has NULL for every column that is not part of it.
                ensure!(
                    key_type == 'O'
                        || self.cells(&old_tuple, None)[..2].iter().all(Option::is_some),
                    "a delete does not name its edge, since a replica identity lacks those columns; {PASS_RESYNC}"
                );
                self.change(Some(&old_tuple), None, emit);
            }
            Message::Truncate { relation_ids, .. } if relation_ids.contains(&self.table_oid) => {
                bail!(
                    "{} was truncated, which does not say what rows it had; {PASS_RESYNC}",
                    self.source.table
                );
            }
            _ => {}
        }
        Ok(())
    }

    fn find_places(&mut self, columns: &[ColumnInfo]) -> Result<()> {
        for (place, name) in self.places.iter_mut().zip(self.source.columns()) {
            let find = |name| {
                let found = columns.iter().position(|column| &*column.name == name);
                found.with_context(|| format!("the column {name:?} has been renamed or dropped; with the right flags, {PASS_RESYNC}"))
            };
            *place = name.map(find).transpose()?;
        }
        Ok(())
    }

    /// A large value that an update has left alone comes only in `old`.
    fn cells(&self, tuple: &TupleData, old: Option<&TupleData>) -> Cells {
        self.places.map(|place| {
            let value = tuple.get_column(place?)?;
            if value.is_unchanged() {
                old?.get_column(place?)?.as_string()
            } else {
                value.as_string()
            }
        })
    }

    /// An update has no `old` if it leaves the replica identity as it was.
    fn change(
        &mut self,
        old: Option<&TupleData>,
        new: Option<&TupleData>,
        emit: &mut impl FnMut(Event),
    ) {
        let (old, new) =
            (old.map(|tuple| self.cells(tuple, None)), new.map(|tuple| self.cells(tuple, old)));
        if old == new {
            return;
        }
        let former = old.as_ref().or(new.as_ref()).and_then(edge_of);
        let row = new.and_then(|cells| self.rows.read(cells));
        if let Some(former) =
            former.filter(|former| row.as_ref().is_none_or(|row| row.edge != *former))
        {
            emit(self.rows.removing(former));
        }
        if let Some(row) = row {
            emit(self.rows.adding(row));
        }
    }
}
