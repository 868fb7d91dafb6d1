//! GraphML and GEXF. No entity of a document type is expanded, and nothing is fetched.

use anyhow::{Context, Result, bail, ensure};
use foldhash::HashMap;
use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_predefined_entity,
    events::{BytesStart, Event},
};

use crate::reader::{
    events::row::RowSink,
    options::ReadOptions,
    report::Doubt,
    rows::graph::{Graph, Item, UseLabels},
    text::{
        encoding::{MAX_LINE_BYTES, Text},
        meter::Meter,
    },
    values::action::Action,
};

const MAX_DEPTH: usize = 64;
const MAX_DECLARED_ATTRIBUTES: usize = 10_000;

/// An element that has not ended yet.
enum Open {
    /// With the action of its edges.
    Graph(Action),
    Node(Item),
    Edge(Item, Action),
    /// GraphML's declaration of an attribute, with its name if edges have it.
    Key(Option<String>),
    /// Its text is the value of this attribute.
    Value(String),
    Other,
}

struct Parser<'a> {
    options: &'a ReadOptions,
    graph: Graph<'a>,
    is_gexf: bool,
    open: Vec<Open>,
    has_graph: bool,
    /// The names of the declared attributes, by class and id. Only GEXF has classes.
    names: HashMap<(String, String), String>,
    class: String,
    edge_defaults: Vec<(String, String)>,
    /// Of the open [`Open::Value`].
    text: String,
}

pub(crate) fn read(text: Text, options: &ReadOptions, sink: &mut dyn RowSink) -> Result<()> {
    let meter = Meter::new(MAX_LINE_BYTES as u64, "a tag or a text");
    let mut reader = Reader::from_reader(meter.wrap(text.bytes));
    reader.config_mut().expand_empty_elements = true;
    let mut buffer = Vec::new();
    let place = || format!("line {}", meter.line());
    let is_gexf = loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).with_context(place)? {
            Event::Start(root) => match root.local_name().as_ref() {
                "gexf" => break true,
                "graphml" => break false,
                other => bail!(
                    "it is XML with the root <{other}>; of XML, only GraphML and GEXF are read"
                ),
            },
            Event::Eof => bail!("it is XML without an element"),
            _ => {}
        }
    };
    sink.report().format = if is_gexf { "GEXF" } else { "GraphML" }.into();
    let graph =
        Graph::of_items(UseLabels::IfIdsCount(if is_gexf { "" } else { "n" }), options, sink)?;
    let (names, class, edge_defaults, text) = Default::default();
    let mut parser = Parser {
        options,
        graph,
        is_gexf,
        open: vec![Open::Other],
        has_graph: false,
        names,
        class,
        edge_defaults,
        text,
    };
    while !parser.open.is_empty() {
        buffer.clear();
        meter.restart();
        let event = reader.read_event_into(&mut buffer).with_context(place)?;
        if let Some(Open::Edge(item, action)) =
            parser.handle(event, meter.line()).with_context(place)?
        {
            parser.graph.add_edge(&item, action, &["weight"])?;
        }
    }
    parser.graph.finish()
}

impl Parser<'_> {
    /// Returns the element that the event has ended.
    fn handle(&mut self, event: Event, line: u64) -> Result<Option<Open>> {
        match event {
            Event::Start(tag) => {
                ensure!(
                    self.open.len() < MAX_DEPTH,
                    "its elements are nested more than {MAX_DEPTH} deep"
                );
                let element = self.start(&tag, line)?;
                self.open.push(element);
            }
            Event::End(_) => return self.end(),
            Event::Text(text) => self.add_text(&text)?,
            Event::CData(text) => self.add_text(&text)?,
            Event::GeneralRef(reference) => match reference.resolve_char_ref()? {
                Some(c) => self.add_text(c.encode_utf8(&mut [0; 4]))?,
                None => self
                    .add_text(resolve_predefined_entity(&reference).with_context(|| {
                        format!("the entity &{}; is not expanded", &*reference)
                    })?)?,
            },
            Event::Eof => bail!("the file ends in the middle of an element"),
            _ => {}
        }
        Ok(None)
    }

    fn add_text(&mut self, text: &str) -> Result<()> {
        if let Some(Open::Value(_)) = self.open.last() {
            self.text.push_str(text);
            ensure!(
                self.text.len() <= MAX_LINE_BYTES,
                "a text is longer than {MAX_LINE_BYTES} bytes"
            );
        }
        Ok(())
    }

    fn start(&mut self, tag: &BytesStart, line: u64) -> Result<Open> {
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute?;
            attributes
                .push((attribute.key.0, attribute.normalized_value(XmlVersion::Implicit1_0)?));
        }
        let get =
            |name: &str| attributes.iter().find(|found| found.0 == name).map(|found| &*found.1);
        let item = || {
            let mut item = Item::at(line);
            attributes.iter().for_each(|(name, value)| item.set(name, value, self.options));
            item
        };
        self.text.clear();
        Ok(match tag.local_name().as_ref() {
            "graph" => {
                let is_top = self.open.len() == 1;
                ensure!(
                    !(is_top && self.has_graph),
                    "it has a second graph; keep one in each file"
                );
                self.has_graph = true;
                if get("mode") == Some("dynamic") {
                    self.graph.report().warn(Doubt::Dynamic, || {
                        "the graph is dynamic, and edges that have ended count as follows too"
                            .into()
                    });
                }
                let default = if self.is_gexf {
                    get("defaultedgetype").or(Some("undirected"))
                } else {
                    get("edgedefault")
                };
                Open::Graph(default.map_or(Ok(Action::Follow), direction)?)
            }
            "node" => Open::Node(item()),
            "edge" => {
                let of_graph = self.open.iter().rev().find_map(|open| {
                    if let Open::Graph(action) = open { Some(*action) } else { None }
                });
                let own = get(if self.is_gexf { "type" } else { "directed" })
                    .map(direction)
                    .transpose()?;
                Open::Edge(item(), own.or(of_graph).context("an edge stands outside a graph")?)
            }
            "hyperedge" => bail!("a hyperedge is no follow"),
            "attributes" => {
                self.class = get("class").unwrap_or_default().chars().take(16).collect();
                Open::Other
            }
            "key" | "attribute" => {
                let id = get("id").unwrap_or_default();
                let name = get("attr.name").or(get("title")).unwrap_or(id);
                ensure!(
                    self.names.len() < MAX_DECLARED_ATTRIBUTES,
                    "it declares more than {MAX_DECLARED_ATTRIBUTES} attributes"
                );
                ensure!(
                    id.len() + name.len() <= 1024,
                    "the name of an attribute is longer than 1024 bytes"
                );
                self.names.insert((self.class.clone(), id.into()), name.into());
                Open::Key((get("for") == Some("edge") || self.class == "edge").then(|| name.into()))
            }
            "default" => match self.open.last() {
                Some(Open::Key(Some(name))) => Open::Value(name.clone()),
                _ => Open::Other,
            },
            "data" => Open::Value(self.name_of(get("key").unwrap_or_default())),
            // yEd keeps a node's label in its drawing.
            "NodeLabel" => Open::Value("label".into()),
            "attvalue" => {
                let name = self.name_of(get("for").or(get("id")).unwrap_or_default());
                self.set(&name, get("value").unwrap_or_default());
                Open::Other
            }
            _ => Open::Other,
        })
    }

    fn end(&mut self) -> Result<Option<Open>> {
        let mut ended = self.open.pop();
        match &mut ended {
            Some(Open::Node(item)) => self.graph.add_node(item)?,
            Some(Open::Edge(item, _)) => self
                .edge_defaults
                .iter()
                .for_each(|(name, value)| item.set(name, value, self.options)),
            Some(Open::Value(name)) => {
                let text = std::mem::take(&mut self.text);
                if !matches!(self.open.last(), Some(Open::Key(_))) {
                    self.set(name, text.trim());
                } else if Item::is_read(name, self.options)
                    && self.edge_defaults.iter().all(|default| default.0 != *name)
                {
                    self.edge_defaults.push((name.clone(), text));
                }
            }
            _ => {}
        }
        Ok(ended)
    }

    /// The name of a declared attribute of the innermost node or edge.
    fn name_of(&self, id: &str) -> String {
        let is_edge = self.open.iter().any(|open| matches!(open, Open::Edge(..)));
        let class = if !self.is_gexf {
            ""
        } else if is_edge {
            "edge"
        } else {
            "node"
        };
        self.names.get(&(class.into(), id.into())).map_or(id, String::as_str).to_owned()
    }

    /// Sets an attribute of the innermost node or edge. One of a graph is dropped.
    fn set(&mut self, name: &str, value: &str) {
        let owner = self
            .open
            .iter_mut()
            .rfind(|open| matches!(open, Open::Node(_) | Open::Edge(..) | Open::Graph(_)));
        if let Some(Open::Node(item) | Open::Edge(item, _)) = owner {
            item.set(name, value, self.options);
        }
    }
}

fn direction(word: &str) -> Result<Action> {
    match word {
        "directed" | "true" | "1" => Ok(Action::Follow),
        "undirected" | "mutual" | "false" | "0" => Ok(Action::FollowBoth),
        _ => bail!("{word:?} is neither directed nor undirected"),
    }
}
