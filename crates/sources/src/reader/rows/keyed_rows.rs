//! The rows of a table in which each record names its own columns, as JSON objects do. Each set of
//! keys gets its own roles, judged from what the first records have under those keys.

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
    pub(crate) options: ReadOptions,
    sample: Vec<KeyedRecord>,
    sample_bytes: usize,
    /// Whether the sample is complete, and its rows have been handed on.
    has_started: bool,
    /// The keys that flags select, other than the endpoints. A record may lack them.
    optional_keys: Vec<String>,
    by_keys: IndexMap<Vec<String>, EdgeRows, foldhash::fast::RandomState>,
    has_named_endpoints: bool,
    /// The keys of the first edge's follower and followee.
    endpoint_keys: Option<[String; 2]>,
    /// Keys that got no role. They are dropped, or many optional ones would make countless sets of keys.
    idle_keys: HashSet<String>,
}

impl KeyedRows {
    pub(crate) fn new(options: &ReadOptions) -> Self {
        Self { options: options.clone(), ..Self::default() }
    }

    /// Reads `key` as the weight without a flag, in the records that have it.
    pub(crate) fn weigh_by_default(&mut self, key: &str) {
        if self.options.weight_column.is_none() {
            self.options.weight_column = Some(key.into());
            self.optional_keys.push(key.into());
        }
    }

    pub(crate) fn push(&mut self, keyed: KeyedRecord, sink: &mut dyn RowSink) -> Result<()> {
        if self.has_started {
            return self.read(keyed, sink);
        }
        self.sample_bytes += keyed.record.bytes();
        self.sample.push(keyed);
        if self.sample.len() == SAMPLE_ROWS || self.sample_bytes >= SAMPLE_BYTES {
            self.flush(sink)?;
        }
        Ok(())
    }

    /// Hands on the rows that still wait in the sample.
    pub(crate) fn flush(&mut self, sink: &mut dyn RowSink) -> Result<()> {
        if std::mem::replace(&mut self.has_started, true) {
            return Ok(());
        }
        let ReadOptions { time_column, weight_column, deleted_column, .. } = &self.options;
        let is_sampled = |key: &&String| {
            self.sample
                .iter()
                .flat_map(|keyed| &keyed.keys)
                .any(|found| found.eq_ignore_ascii_case(key))
        };
        let selected =
            [time_column, weight_column, deleted_column].into_iter().flatten().filter(is_sampled);
        self.optional_keys.extend(selected.cloned());
        self.sample.clone().into_iter().try_for_each(|keyed| self.read(keyed, sink))
    }

    fn read(&mut self, keyed: KeyedRecord, sink: &mut dyn RowSink) -> Result<()> {
        let (report, line) = (sink.report(), keyed.record.line);
        let row = self.row(keyed, report).with_context(|| report.unit.place(line))?;
        row.map_or(Ok(()), |row| sink.push(row))
    }

    fn row(
        &mut self,
        KeyedRecord { mut keys, mut record, event }: KeyedRecord,
        report: &mut Report,
    ) -> Result<Option<Row>> {
        let index = self.by_keys.get_index_of(&keys).or_else(|| {
            let mut is_kept = keys.iter().map(|key| !self.idle_keys.contains(key));
            record.cells.retain(|_| is_kept.next().unwrap_or(true));
            keys.retain(|key| !self.idle_keys.contains(key));
            self.by_keys.get_index_of(&keys)
        });
        let index = match index {
            Some(index) => index,
            None => {
                let edges = self.judge(&keys, &record, report)?;
                if self.by_keys.len() == MAX_KEY_SETS {
                    self.by_keys.clear();
                }
                self.by_keys.insert_full(keys, edges).0
            }
        };
        let edges = &mut self.by_keys[index];
        let action = edges.action(&record)?;
        let EventFields { weight, followed_at, labels } = event;
        let row = edges.row(record, action, report)?;
        Ok(row.map(|row| Row { weight: row.weight.or(weight), followed_at, labels, ..row }))
    }

    fn judge(&mut self, keys: &[String], record: &Record, report: &mut Report) -> Result<EdgeRows> {
        let count = record.cells.len();
        ensure!(count <= MAX_COLUMNS, "it has more than {MAX_COLUMNS} values");
        ensure!(
            count > 1 || self.options.from.is_some(),
            "an edge needs a follower and a followee; for the follows of one account, pass --from"
        );
        let mut names = keys.to_vec();
        for key in self.optional_keys.iter().filter(|_| !keys.is_empty()) {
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
