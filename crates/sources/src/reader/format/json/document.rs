//! A JSON document: an array of edges, node-link JSON, or either of them inside other objects. It
//! streams, and holds one item of an array at a time.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Deserializer, value::RawValue};

use super::{
    objects::{Objects, flatten},
    shape::JsonShape,
};
use crate::reader::{
    events::row::{Row, RowSink},
    options::ReadOptions,
    report::Unit,
    rows::{
        graph::{Graph, Item, UseLabels},
        keyed_rows::KeyedRows,
    },
    table::cells::{Cell, CellKind, MAX_COLUMNS},
    text::{
        encoding::{MAX_LINE_BYTES, Text},
        meter::Meter,
    },
    values::{action::Action, id::IdRules, json, words::is_in},
};

const NODE_KEYS: &str = "nodes vertices users";
const EDGE_KEYS: &str = "edges links arcs relationships follows";
/// Nothing under these keys is an edge.
const METADATA_KEYS: &str = "schema meta metadata errors index statistics";

pub(crate) fn read(
    text: Text,
    shape: JsonShape,
    options: &ReadOptions,
    sink: &mut dyn RowSink,
) -> Result<()> {
    let report = sink.report();
    (report.format, report.unit) = ("JSON".into(), Unit::Record);
    let meter = Meter::new(MAX_LINE_BYTES as u64, "a value");
    let mut parser = Deserializer::from_reader(meter.wrap(text.bytes));
    let mut document = Document {
        options,
        meter: &meter,
        graph: Graph::new(UseLabels::Never, options, sink),
        objects: Objects::new(options),
        rows: KeyedRows::with_look_ahead(options),
        has_nodes: false,
        edges_key: None,
        records: 0,
        failure: None,
    };
    let parsed = match shape {
        JsonShape::Document => Value { document: &mut document, key: "", is_ignored: false }
            .deserialize(&mut parser)
            .and_then(|()| parser.end()),
        JsonShape::Lines | JsonShape::Sequence => {
            parser.into_iter::<Box<RawValue>>().try_for_each(|item| {
                let outcome = document.add_item("", &item?);
                document.keep_failure(outcome)
            })
        }
    };
    if let Some(failure) = document.failure {
        return Err(failure);
    }
    parsed.context("it is no valid JSON")?;
    ensure!(
        document.edges_key.is_some(),
        "it has no list of edges; that would be an array, such as one named \"edges\""
    );
    document.rows.flush(&mut document.graph)?;
    document.graph.finish()
}

struct Document<'a> {
    options: &'a ReadOptions,
    meter: &'a Meter,
    graph: Graph<'a>,
    objects: Objects<'a>,
    rows: KeyedRows,
    has_nodes: bool,
    /// The key of the array that has the edges.
    edges_key: Option<String>,
    records: u64,
    /// serde's errors hold only text, so ours waits here while the parser unwinds.
    failure: Option<anyhow::Error>,
}

impl Document<'_> {
    fn keep_failure<E: de::Error>(&mut self, outcome: Result<()>) -> Result<(), E> {
        self.meter.restart();
        self.failure = outcome.err();
        if self.failure.is_some() { Err(E::custom("stopped")) } else { Ok(()) }
    }

    /// Reads an item of the array under `key`.
    fn add_item(&mut self, key: &str, item: &RawValue) -> Result<()> {
        let is_scalar = !item.get().starts_with(['{', '[']);
        if self.options.adjacency_list {
            return self.add_adjacent(key, Some(item));
        }
        if is_in(key, NODE_KEYS) && self.options.from.is_none() {
            self.has_nodes = true;
            return self.add_node(item).with_context(|| format!("{key}: {:.100}", item.get()));
        }
        if key == "columns" && is_scalar {
            ensure!(
                self.objects.columns.len() < MAX_COLUMNS,
                "it has more than {MAX_COLUMNS} columns"
            );
            self.objects.columns.push(json::cell(item)?.text.chars().take(256).collect());
            return Ok(());
        }
        let has_edges_elsewhere = self.has_nodes
            || self.edges_key.as_deref().is_some_and(|edges| is_in(edges, EDGE_KEYS));
        if !is_in(key, EDGE_KEYS) && has_edges_elsewhere
            || is_scalar && self.edges_key.as_deref().is_some_and(|edges| edges != key)
        {
            if !is_scalar {
                self.graph.report().ignore_column(format!("the array {key:.100?}"));
            }
            return Ok(());
        }
        // A page of an API has links to other pages.
        if key == "links"
            && self.edges_key.is_none()
            && item.get().contains("\"href\"")
            && !self.has_nodes
        {
            return Ok(());
        }
        ensure!(
            !is_scalar || self.options.from.is_some(),
            "it has a list of single values; pass --adjacency-list if each key is a user with all whom they follow, \
             or --from if it lists the follows of one account"
        );
        // Cytoscape puts an edge's attributes under `data`.
        let is_wrapped = || {
            item.get()
                .trim_start_matches(|c: char| c == '{' || c.is_whitespace())
                .starts_with("\"data\"")
        };
        if self.records == 0 && self.has_nodes && is_wrapped() {
            self.rows.weigh_by_default("data.weight");
        }
        self.start_edges(key)?;
        self.records += 1;
        let text = if is_scalar { &format!("[{item}]") } else { item.get() };
        let record = self
            .objects
            .record(self.records, text)
            .with_context(|| Unit::Record.place(self.records))?;
        record.map_or(Ok(()), |record| self.rows.push(record, &mut self.graph))
    }

    fn start_edges(&mut self, key: &str) -> Result<()> {
        match &self.edges_key {
            Some(first) if first == key => {}
            Some(first) => bail!(
                "it is ambiguous whether {first:?} or {key:?} has the edges; take that array out, as with jq"
            ),
            None => {
                if self.has_nodes || is_in(key, "edges links") {
                    self.rows.weigh_by_default("weight");
                }
                self.edges_key = Some(key.to_owned());
            }
        }
        Ok(())
    }

    /// With `--adjacency-list`, each key is a user, and its array has whom they follow.
    fn add_adjacent(&mut self, user: &str, followee: Option<&RawValue>) -> Result<()> {
        ensure!(!user.is_empty(), "--adjacency-list takes an object with an array for each user");
        self.edges_key.get_or_insert_default();
        self.records += 1;
        let id = |item| IdRules::literal(self.options).read(json::cell(item)?);
        let followee = followee.map(id).transpose().with_context(|| format!("{user:?}"))?.flatten();
        self.graph.push(Row::new(
            self.records,
            Action::Follow,
            user.into(),
            followee.into_iter().collect(),
        ))
    }

    fn add_node(&mut self, node: &RawValue) -> Result<()> {
        let mut cells: Vec<(String, Cell)> = Vec::new();
        if node.get().starts_with('{') {
            flatten(serde_json::from_str(node.get())?, "", 2, &mut cells)?;
        } else {
            cells.push(("id".into(), json::cell(node)?));
        }
        let mut item = Item::at(self.records);
        for (key, cell) in cells.iter().filter(|(_, cell)| cell.kind == CellKind::Literal) {
            // Cytoscape puts a node's attributes under `data`, and Graphology calls its id `key`.
            let key = key.strip_prefix("data.").unwrap_or(key);
            item.set(if key == "key" { "id" } else { key }, &cell.text, self.options);
        }
        self.graph.add_node(&item)
    }
}

/// The value under `key`, of whatever type.
struct Value<'d, 'a> {
    document: &'d mut Document<'a>,
    key: &'d str,
    is_ignored: bool,
}

impl<'de> DeserializeSeed<'de> for Value<'_, '_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        self.document.meter.restart();
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Value<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<(), M::Error> {
        while let Some(key) = map.next_key::<String>()? {
            let is_metadata = is_in(&key, METADATA_KEYS) && !self.document.options.adjacency_list;
            let is_ignored = self.is_ignored || is_metadata || is_in(self.key, NODE_KEYS);
            map.next_value_seed(Value { document: self.document, key: &key, is_ignored })?;
        }
        Ok(())
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut items: S) -> Result<(), S::Error> {
        let Self { document, key, is_ignored } = self;
        let mut is_empty = true;
        while let Some(item) = items.next_element::<Box<RawValue>>()? {
            is_empty = false;
            let outcome = if is_ignored { Ok(()) } else { document.add_item(key, &item) };
            document.keep_failure(outcome)?;
        }
        let outcome = match is_empty && !is_ignored {
            true if document.options.adjacency_list => document.add_adjacent(key, None),
            true if document.edges_key.is_none() && (key.is_empty() || is_in(key, EDGE_KEYS)) => {
                document.start_edges(key)
            }
            _ => Ok(()),
        };
        document.keep_failure(outcome)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<(), E> {
        let is_direction = self.key == "directed" && !self.is_ignored;
        let outcome = if is_direction { self.document.graph.set_directed(value) } else { Ok(()) };
        self.document.keep_failure(outcome)
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<(), E> {
        match (self.key, value) {
            ("type", "undirected") => Self { key: "directed", ..self }.visit_bool(false),
            _ => Ok(()),
        }
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_i64<E>(self, _: i64) -> Result<(), E> {
        Ok(())
    }

    fn visit_u64<E>(self, _: u64) -> Result<(), E> {
        Ok(())
    }

    fn visit_f64<E>(self, _: f64) -> Result<(), E> {
        Ok(())
    }
}
