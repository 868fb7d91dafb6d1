//! Turns the messages of pgoutput into events. It does no I/O, and holds nothing of a transaction.

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use foldhash::HashSet;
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

const IDENTITY_FULL: u8 = b'f';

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
    is_partitioned: bool,
    /// The table, or those of its partitions, whose replica identity lacks an endpoint.
    without_identity: HashSet<u32>,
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
            is_partitioned: table.is_partitioned,
            without_identity: HashSet::default(),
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
            Message::Relation { relation_id, replica_identity, columns, .. } => {
                self.describe(relation_id, replica_identity, &columns)?
            }
            Message::Insert { relation_id, tuple } if relation_id == self.table_oid => {
                self.change(None, Some(&tuple), emit)
            }
            Message::Update { relation_id, old_tuple, new_tuple, .. }
                if relation_id == self.table_oid =>
            {
                self.ensure_names_its_edge(old_tuple.as_ref())?;
                self.change(old_tuple.as_ref(), Some(&new_tuple), emit);
            }
            Message::Delete { relation_id, old_tuple, .. } if relation_id == self.table_oid => {
                self.ensure_names_its_edge(Some(&old_tuple))?;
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

    /// The rows of a partition come in the form of the table, but with the partition's own identity.
    fn describe(&mut self, oid: u32, identity: u8, columns: &[ColumnInfo]) -> Result<()> {
        let is_key =
            |name: &String| columns.iter().any(|column| *column.name == **name && column.is_key());
        let holds_no_rows = oid == self.table_oid && self.is_partitioned;
        if holds_no_rows
            || identity == IDENTITY_FULL
            || is_key(&self.source.from) && is_key(&self.source.to)
        {
            self.without_identity.remove(&oid);
        } else {
            self.without_identity.insert(oid);
        }
        if oid == self.table_oid { self.find_places(columns) } else { Ok(()) }
    }

    /// `old` has NULL for every column outside the identity.
    fn ensure_names_its_edge(&self, old: Option<&TupleData>) -> Result<()> {
        let has_both_ends = |old| self.cells(old, None)[..2].iter().all(Option::is_some);
        ensure!(
            self.without_identity.is_empty() || old.is_some_and(has_both_ends),
            "an update or a delete does not name its edge, since a replica identity lacked those columns; {PASS_RESYNC}"
        );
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
