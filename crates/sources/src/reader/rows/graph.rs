//! The rows of a graph format, which lists nodes and edges apart.
//!
//! Edges name nodes by their ids, which may be mere numbers. The users are then the nodes' labels.
//! Nodes and the direction may come after the first edges, so those wait. Every node is kept, at
//! about 100 bytes and its text.

use anyhow::{Context, Result, ensure};
use foldhash::HashSet;
use indexmap::IndexMap;

use crate::reader::{
    events::row::{Row, RowSink},
    options::ReadOptions,
    report::Report,
    values::{action::Action, time, weight},
};

pub(crate) const MAX_NODES: usize = 50_000_000;
const MAX_WAITING_EDGES: usize = 100_000;
/// No id or number is longer.
const MAX_ATTRIBUTE_BYTES: usize = 1024;

/// A node or an edge, with those of its attributes that are read.
pub(crate) struct Item {
    line: u64,
    attributes: Vec<(String, String)>,
}

impl Item {
    pub(crate) fn at(line: u64) -> Self {
        Self { line, attributes: Vec::new() }
    }

    /// Whether an attribute of this name makes any difference.
    pub(crate) fn is_read(name: &str, options: &ReadOptions) -> bool {
        let known = ["id", "source", "target", "label", "name", "weight", "value"];
        let flagged = options.selectors().chain(&options.node_name).map(String::as_str);
        known.into_iter().chain(flagged).any(|wanted| wanted.eq_ignore_ascii_case(name))
    }

    /// The first value of an attribute stays.
    pub(crate) fn set(&mut self, name: &str, value: &str, options: &ReadOptions) {
        if Self::is_read(name, options) && self.get(name).is_none() {
            // A longer value stays too long for an id, and is refused if it is used as one.
            let kept = &value[..value.floor_char_boundary(MAX_ATTRIBUTE_BYTES)];
            self.attributes.push((name.to_owned(), kept.to_owned()));
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|found| found.0.eq_ignore_ascii_case(name))
            .map(|found| &*found.1)
    }
}

/// When the labels of the nodes are the users, provided that each has its own.
#[derive(Clone, Copy)]
pub(crate) enum UseLabels {
    /// The format has only numbers as ids.
    Always,
    /// If the ids count up from 0 or 1, after this prefix.
    IfIdsCount(&'static str),
    Never,
}

/// What the ends of an edge stand for.
#[derive(Clone, Copy, PartialEq)]
struct Naming {
    /// They are places in the list of nodes, and not ids.
    is_by_index: bool,
    is_by_label: bool,
}

struct Node {
    line: u64,
    label: Option<Box<str>>,
    has_edge: bool,
}

pub(crate) struct Graph<'a> {
    options: &'a ReadOptions,
    sink: &'a mut dyn RowSink,
    use_labels: UseLabels,
    nodes: IndexMap<Box<str>, Node, foldhash::fast::RandomState>,
    is_undirected: bool,
    waiting: Vec<Row>,
    /// `None` while the edges wait.
    naming: Option<Naming>,
}

impl<'a> Graph<'a> {
    pub(crate) fn new(
        use_labels: UseLabels,
        options: &'a ReadOptions,
        sink: &'a mut dyn RowSink,
    ) -> Self {
        let (nodes, waiting) = Default::default();
        Self { options, sink, use_labels, nodes, is_undirected: false, waiting, naming: None }
    }

    /// For a format that has no columns.
    pub(crate) fn of_items(
        use_labels: UseLabels,
        options: &'a ReadOptions,
        sink: &'a mut dyn RowSink,
    ) -> Result<Self> {
        let selects_more = [&options.action_column, &options.deleted_column]
            .into_iter()
            .flatten()
            .any(|name| name != "none");
        ensure!(
            options.endpoint_flags() == 0 && !options.adjacency_list && !selects_more,
            "it is {}, which says itself what its edges are; leave out the flags that choose columns",
            sink.report().format
        );
        Ok(Self::new(use_labels, options, sink))
    }

    /// Sets the direction of all edges.
    pub(crate) fn set_directed(&mut self, is_directed: bool) -> Result<()> {
        ensure!(
            self.naming.is_none() || self.is_undirected != is_directed,
            "it says only after {MAX_WAITING_EDGES} edges whether they have a direction; move that to the top"
        );
        self.is_undirected = !is_directed;
        Ok(())
    }

    pub(crate) fn add_node(&mut self, item: &Item) -> Result<()> {
        ensure!(
            self.nodes.len() < MAX_NODES,
            "it has more than {MAX_NODES} nodes; write it as an edge list"
        );
        let label = match &self.options.node_name {
            Some(name) => Some(
                item.get(name).with_context(|| format!("--node-name: the node has no {name:?}"))?,
            ),
            None => item.get("label").or(item.get("name")).filter(|label| !label.is_empty()),
        };
        let id = item.get("id").or(item.get("name")).or(label).context("a node has no id")?;
        let node = Node { line: item.line, label: label.map(Box::from), has_edge: false };
        self.nodes.entry(id.into()).or_insert(node);
        Ok(())
    }

    /// `default_weights` are the attributes that are its weight without a flag.
    pub(crate) fn add_edge(
        &mut self,
        item: &Item,
        action: Action,
        default_weights: &[&str],
    ) -> Result<()> {
        let row = self.edge_row(item, action, default_weights);
        self.push(row.with_context(|| format!("line {}", item.line))?)
    }

    fn edge_row(&self, item: &Item, action: Action, default_weights: &[&str]) -> Result<Row> {
        let end = |name| {
            item.get(name).map(str::to_owned).with_context(|| format!("an edge has no {name}"))
        };
        let weight = match &self.options.weight_column {
            Some(name) => item.get(name),
            None => default_weights.iter().find_map(|name| item.get(name)),
        };
        let time = self.options.time_column.as_ref().and_then(|name| item.get(name));
        Ok(Row {
            weight: weight::parse(weight.unwrap_or_default().trim())?,
            time: time::parse(time.unwrap_or_default().trim(), self.options.date_order)?,
            ..Row::new(item.line, action, end("source")?, vec![end("target")?])
        })
    }

    /// Hands on the edges that wait, and then the users without an edge.
    pub(crate) fn finish(mut self) -> Result<()> {
        let naming = self.release()?;
        ensure!(
            naming.is_by_label == self.are_labels_the_users(),
            "its later nodes are named in another way than the first; pass --node-name id or --node-name label"
        );
        for (id, node) in self.nodes.into_iter().filter(|(_, node)| !node.has_edge) {
            let user = node.label.filter(|_| naming.is_by_label).unwrap_or(id);
            self.sink.push(Row::new(node.line, Action::AddUser, user.into(), Vec::new()))?;
        }
        Ok(())
    }

    fn are_labels_the_users(&self) -> bool {
        let counts_from = |prefix: &str, first: usize| {
            let number =
                |id: &str| id.strip_prefix(prefix)?.parse::<usize>().ok()?.checked_sub(first);
            self.nodes.keys().all(|id| number(id).is_some_and(|number| number < self.nodes.len()))
        };
        let are_ids_numbers = match self.use_labels {
            _ if self.options.node_name.is_some() => {
                return self.options.node_name.as_deref() != Some("id");
            }
            UseLabels::Always => true,
            UseLabels::IfIdsCount(prefix) => counts_from(prefix, 0) || counts_from(prefix, 1),
            UseLabels::Never => false,
        };
        let mut labels = HashSet::default();
        let has_own_label =
            |node: &'_ Node| node.label.clone().is_some_and(|label| labels.insert(label));
        are_ids_numbers && !self.nodes.is_empty() && self.nodes.values().all(has_own_label)
    }

    /// Decides how nodes are named, unless that is done, and hands on the edges that wait.
    fn release(&mut self) -> Result<Naming> {
        if let Some(naming) = self.naming {
            return Ok(naming);
        }
        let ends = || self.waiting.iter().flat_map(|row| row.others.iter().chain([&row.user]));
        let is_by_index = ends().any(|end| !self.nodes.contains_key(&**end))
            && ends().all(|end| end.parse().is_ok_and(|index: usize| index < self.nodes.len()));
        let naming = Naming { is_by_index, is_by_label: self.are_labels_the_users() };
        self.naming = Some(naming);
        self.describe(naming)?;
        std::mem::take(&mut self.waiting).into_iter().try_for_each(|row| self.push(row))?;
        Ok(naming)
    }

    fn describe(&mut self, naming: Naming) -> Result<()> {
        let has_weights = self.waiting.iter().any(|row| row.weight.is_some());
        let has_times = self.waiting.iter().any(|row| row.time.is_some());
        let flags = [
            ("--weight-column", &self.options.weight_column, has_weights),
            ("--time-column", &self.options.time_column, has_times),
        ];
        for (flag, name, is_found) in flags {
            let name = name.as_deref().unwrap_or("none");
            ensure!(
                is_found || name == "none" || self.waiting.is_empty(),
                "{flag}: no edge has the attribute {name:?}"
            );
        }
        let mut parts = Vec::new();
        if !self.nodes.is_empty() {
            parts.push(if naming.is_by_label {
                "the users are the nodes' labels"
            } else {
                "the users are the nodes' ids"
            });
        }
        if self.waiting.iter().any(|row| row.weight.is_some_and(|weight| weight != 1.0)) {
            parts.push("with weights");
        }
        let report = self.sink.report();
        parts.insert(0, &report.roles);
        parts.retain(|part| !part.is_empty());
        report.roles = parts.join("; ");
        Ok(())
    }

    /// Replaces the end of an edge by its user.
    fn rename(&mut self, end: &mut String, naming: Naming) -> Result<()> {
        let index =
            if naming.is_by_index { end.parse().ok() } else { self.nodes.get_index_of(&**end) };
        let Some((id, node)) = index.and_then(|index| self.nodes.get_index_mut(index)) else {
            ensure!(
                !naming.is_by_index && !naming.is_by_label,
                "the edge names the node {end:?}, which the file does not have"
            );
            return Ok(());
        };
        node.has_edge = true;
        if naming.is_by_label {
            *end = node
                .label
                .as_deref()
                .with_context(|| format!("the node {id:?} has no label; pass --node-name id"))?
                .into();
        } else if naming.is_by_index {
            *end = id.to_string();
        }
        Ok(())
    }
}

impl RowSink for Graph<'_> {
    fn push(&mut self, mut row: Row) -> Result<()> {
        let Some(naming) = self.naming else {
            self.waiting.push(row);
            return if self.waiting.len() < MAX_WAITING_EDGES {
                Ok(())
            } else {
                self.release().map(drop)
            };
        };
        let unit = self.sink.report().unit;
        for end in row.others.iter_mut().chain([&mut row.user]) {
            self.rename(end, naming).with_context(|| unit.place(row.line))?;
        }
        if self.is_undirected && row.action == Action::Follow {
            row.action = Action::FollowBoth;
        }
        // Many programs write 1 for every edge of a graph without weights.
        row.weight = row.weight.filter(|&weight| weight != 1.0);
        self.sink.push(row)
    }

    fn report(&mut self) -> &mut Report {
        self.sink.report()
    }
}
