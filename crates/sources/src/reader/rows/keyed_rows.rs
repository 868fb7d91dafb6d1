//! The rows of a table in which each record names its own columns, as JSON objects do. Each set of
//! keys gets its own roles, judged from what the first records have under those keys.
//!
//! JSON Lines may come from a slow pipe, so there the evidence for a record ends with the record itself.

use anyhow::{Context, Result, ensure};
use foldhash::HashSet;
use indexmap::IndexMap;
use prost_types::Timestamp;

use super::edge_rows::EdgeRows;
use crate::reader::{
    events::row::{Row, RowSink},
    options::ReadOptions,
    report::Report,
    roles::{direction, judge::Roles, names},
    table::cells::{Cell, MAX_COLUMNS, Record, SAMPLE_BYTES, SAMPLE_ROWS, Table},
    values::{action::Action, deletion::Standing},
};

/// The roles of this many sets of keys are kept.
const MAX_KEY_SETS: usize = 256;

#[derive(Clone)]
pub(crate) struct KeyedRecord {
    /// Empty for a JSON array.
    pub(crate) keys: Vec<String>,
    pub(crate) record: Record,
    pub(crate) event: EventFields,
}

/// What an `Event` of the API has beside its cells.
#[derive(Clone, Default)]
pub(crate) struct EventFields {
    pub(crate) weight: Option<f64>,
    pub(crate) followed_at: Option<Timestamp>,
    pub(crate) labels: Option<Vec<String>>,
}

#[derive(Default)]
pub(crate) struct KeyedRows {
    options: ReadOptions,
    /// Whether the first records wait until the sample is complete.
    looks_ahead: bool,
    sample: Vec<KeyedRecord>,
    sample_bytes: usize,
    is_sample_complete: bool,
    /// The key of the weights, if no flag has selected it.
    default_weight: Option<String>,
    by_keys: IndexMap<Vec<String>, EdgeRows, foldhash::fast::RandomState>,
    has_named_endpoints: bool,
    /// The keys of the first edge's follower and followee.
    endpoint_keys: Option<[String; 2]>,
    /// Keys that got no role. They are dropped, or many optional ones would make countless sets of keys.
    idle_keys: HashSet<String>,
}

impl KeyedRows {
    pub(crate) fn with_look_ahead(options: &ReadOptions) -> Self {
        Self { looks_ahead: true, ..Self::new(options) }
    }

    pub(crate) fn new(options: &ReadOptions) -> Self {
        Self { options: options.clone(), ..Self::default() }
    }

    /// Reads `key` as the weight without a flag, in the records that have it.
    pub(crate) fn weigh_by_default(&mut self, key: &str) {
        if self.options.weight_column.is_none() {
            self.options.weight_column = Some(key.into());
            self.default_weight = Some(key.into());
        }
    }

    pub(crate) fn push(&mut self, keyed: KeyedRecord, sink: &mut dyn RowSink) -> Result<()> {
        let waits = self.looks_ahead && !self.is_sample_complete;
        self.add_to_sample(&keyed);
        if !waits {
            self.read(keyed, sink)?;
        }
        self.flush_if_full(sink)
    }

    fn add_to_sample(&mut self, keyed: &KeyedRecord) {
        if !self.is_sample_complete {
            self.sample_bytes += keyed.record.bytes();
            self.sample.push(keyed.clone());
        }
    }

    /// Ends the sample, and hands on the rows that wait in it.
    pub(crate) fn flush(&mut self, sink: &mut dyn RowSink) -> Result<()> {
        if std::mem::replace(&mut self.is_sample_complete, true) {
            return Ok(());
        }
        for (flag, key) in optional_flags(&self.options)
            .filter(|(_, key)| Some(*key) != self.default_weight.as_ref())
        {
            let has_it = |keyed: &KeyedRecord| names::find(key, &keyed.keys).is_some();
            ensure!(
                self.sample.is_empty() || self.sample.iter().any(has_it),
                "{flag}: none of the first records has the key {key:?}"
            );
        }
        let waiting = if self.looks_ahead { self.sample.clone() } else { Vec::new() };
        waiting.into_iter().try_for_each(|keyed| self.read(keyed, sink))
    }

    /// Reads a record as a follow, and says whether it is marked as deleted. `None` if it names no user.
    pub(super) fn edge(
        &mut self,
        keyed: KeyedRecord,
        report: &mut Report,
    ) -> Result<Option<(Row, Standing)>> {
        self.add_to_sample(&keyed);
        let KeyedRecord { keys, mut record, .. } = keyed;
        self.edges_for(keys, &mut record, report)?.row_and_standing(record, Action::Follow, report)
    }

    /// Ends the sample if it is large enough.
    pub(super) fn flush_if_full(&mut self, sink: &mut dyn RowSink) -> Result<()> {
        if self.sample.len() >= SAMPLE_ROWS || self.sample_bytes >= SAMPLE_BYTES {
            self.flush(sink)
        } else {
            Ok(())
        }
    }

    fn read(&mut self, keyed: KeyedRecord, sink: &mut dyn RowSink) -> Result<()> {
        let (report, line) = (sink.report(), keyed.record.line);
        let row = self.row(keyed, report).with_context(|| report.unit.place(line))?;
        row.map_or(Ok(()), |row| sink.push(row))
    }

    fn row(
        &mut self,
        KeyedRecord { keys, mut record, event }: KeyedRecord,
        report: &mut Report,
    ) -> Result<Option<Row>> {
        let edges = self.edges_for(keys, &mut record, report)?;
        let action = edges.action(&record)?;
        let EventFields { weight, followed_at, labels } = event;
        let row = edges.row(record, action, report)?;
        Ok(row.map(|row| Row { weight: row.weight.or(weight), followed_at, labels, ..row }))
    }

    /// What reads the records with these keys. It may first drop idle cells from `record`.
    fn edges_for(
        &mut self,
        mut keys: Vec<String>,
        record: &mut Record,
        report: &mut Report,
    ) -> Result<&mut EdgeRows> {
        let index = self.by_keys.get_index_of(&keys).or_else(|| {
            let mut is_kept = keys.iter().map(|key| !self.idle_keys.contains(key));
            record.cells.retain(|_| is_kept.next().unwrap_or(true));
            keys.retain(|key| !self.idle_keys.contains(key));
            self.by_keys.get_index_of(&keys)
        });
        let index = match index {
            Some(index) => index,
            None => {
                let edges = self.judge(&keys, record, report)?;
                if self.by_keys.len() == MAX_KEY_SETS {
                    self.by_keys.clear();
                }
                self.by_keys.insert_full(keys, edges).0
            }
        };
        Ok(&mut self.by_keys[index])
    }

    fn judge(&mut self, keys: &[String], record: &Record, report: &mut Report) -> Result<EdgeRows> {
        let count = record.cells.len();
        ensure!(count <= MAX_COLUMNS, "it has more than {MAX_COLUMNS} values");
        ensure!(
            count > 1 || self.options.from.is_some(),
            "an edge needs a follower and a followee; for the follows of one account, pass --from"
        );
        let mut names = keys.to_vec();
        for (_, key) in optional_flags(&self.options).filter(|_| !keys.is_empty()) {
            if names::find(key, &names).is_none() {
                names.push(key.clone());
            }
        }
        let under_these_keys = |other: &KeyedRecord| {
            let cell = |key| {
                other
                    .keys
                    .iter()
                    .position(|found| found == key)
                    .map_or(Cell::NULL, |at| other.record.cell(at).clone())
            };
            let cells = if keys.is_empty() {
                other.record.cells.clone()
            } else {
                keys.iter().map(cell).collect()
            };
            Record { line: other.record.line, cells }
        };
        let mut sample: Vec<_> = self.sample.iter().map(under_these_keys).collect();
        if sample.last().is_none_or(|last| last.line < record.line) {
            sample.push(record.clone());
        }
        let mut edges =
            EdgeRows::new(&Table { names, sample, ..Table::default() }, &self.options, report)?;
        ensure!(
            !(edges.roles.is_by_order && self.has_named_endpoints),
            "it lacks the follower or the followee: its keys are {keys:?}"
        );
        self.has_named_endpoints |= !edges.roles.is_by_order;
        self.align_with_earlier(keys, &mut edges.roles);
        Ok(edges)
    }

    /// The order of an object's keys means nothing, so the first edge settles the direction.
    fn align_with_earlier(&mut self, keys: &[String], roles: &mut Roles) {
        let Some((from, to)) = roles.from.and_then(|from| keys.get(from)).zip(keys.get(roles.to))
        else {
            return;
        };
        let first = self.endpoint_keys.get_or_insert_with(|| [from.clone(), to.clone()]);
        if (&first[0], &first[1]) == (to, from) {
            roles.turn_round();
        }
        let may_get_a_role = |key: &String| {
            direction::is_generic(key)
                || direction::is_plain_endpoint(key)
                || names::is_time(key)
                || names::may_be_time(key)
        };
        let idle = keys
            .iter()
            .enumerate()
            .filter(|(column, key)| !roles.is_needed(*column) && !may_get_a_role(key));
        let room = MAX_COLUMNS.saturating_sub(self.idle_keys.len());
        self.idle_keys.extend(idle.map(|(_, key)| key.clone()).take(room));
    }
}

/// The flags that select a key which some records may lack, each with that key.
fn optional_flags(options: &ReadOptions) -> impl Iterator<Item = (&'static str, &String)> {
    let flags = [
        ("--time-column", &options.time_column),
        ("--weight-column", &options.weight_column),
        ("--deleted-column", &options.deleted_column),
    ];
    flags
        .into_iter()
        .filter_map(|(flag, key)| Some((flag, key.as_ref().filter(|key| *key != "none")?)))
}
