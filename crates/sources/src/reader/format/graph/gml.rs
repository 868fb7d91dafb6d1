//! GML: keys, each with a number, a string in quotes, or a list of more keys in brackets. A graph is
//! undirected unless it says `directed 1`.

use anyhow::{Context, Result, bail, ensure};

use crate::reader::{
    events::row::RowSink,
    options::ReadOptions,
    rows::graph::{Graph, Item, UseLabels},
    text::{encoding::MAX_LINE_BYTES, lines::Lines},
    values::action::Action,
};

const MAX_DEPTH: usize = 64;

enum Token {
    Open,
    Close,
    Text(String),
}

struct Tokens<'l, 'a> {
    lines: &'l mut Lines<'a>,
    line: u64,
    text: String,
    at: usize,
}

impl Tokens<'_, '_> {
    fn next(&mut self) -> Result<Option<Token>> {
        loop {
            let rest = self.text[self.at..].trim_start();
            self.at = self.text.len() - rest.len();
            let (token, length) = match rest.chars().next() {
                None | Some('#') => {
                    let Some(line) = self.lines.next()? else { return Ok(None) };
                    (self.line, self.text, self.at) = (line.number, line.text, 0);
                    continue;
                }
                Some('[') => (Token::Open, 1),
                Some(']') => (Token::Close, 1),
                Some('"') => {
                    let Some((string, _)) = rest[1..].split_once('"') else {
                        self.read_on_to_a_quote()?;
                        continue;
                    };
                    let unescaped = quick_xml::escape::unescape(string).unwrap_or(string.into());
                    (Token::Text(unescaped.into()), string.len() + 2)
                }
                Some(_) => {
                    let word = rest
                        .split(|c: char| c.is_whitespace() || "[]\"".contains(c))
                        .next()
                        .unwrap_or(rest);
                    (Token::Text(word.into()), word.len())
                }
            };
            self.at += length;
            return Ok(Some(token));
        }
    }

    fn read_on_to_a_quote(&mut self) -> Result<()> {
        while let Some(line) = self.lines.next()?.filter(|_| self.text.len() <= MAX_LINE_BYTES) {
            self.text.extend(["\n", &line.text]);
            if line.text.contains('"') {
                return Ok(());
            }
        }
        bail!("line {}: a quote is not closed", self.line)
    }
}

pub(crate) fn read(lines: &mut Lines, options: &ReadOptions, sink: &mut dyn RowSink) -> Result<()> {
    sink.report().format = "GML".into();
    let mut graph = Graph::of_items(UseLabels::Always, options, sink)?;
    graph.set_directed(false)?;
    let mut tokens = Tokens { lines, line: 0, text: String::new(), at: 0 };
    // The keys of the open lists.
    let mut path: Vec<String> = Vec::new();
    let (mut item, mut has_graph) = (Item::at(0), false);
    while let Some(token) = tokens.next()? {
        let line = tokens.line;
        let place = || format!("line {line}");
        let key = match token {
            Token::Text(key) => key,
            Token::Open => bail!("line {line}: a list has no key"),
            Token::Close => {
                match (
                    &*path.pop().context("a bracket closes no list").with_context(place)?,
                    path.len(),
                ) {
                    ("node", 1) => graph.add_node(&item).with_context(place)?,
                    ("edge", 1) => graph.add_edge(&item, Action::Follow, &["weight", "value"])?,
                    _ => {}
                }
                continue;
            }
        };
        match (tokens.next()?, path.len()) {
            (Some(Token::Open), depth) => {
                ensure!(
                    depth < MAX_DEPTH,
                    "line {line}: its lists are nested more than {MAX_DEPTH} deep"
                );
                ensure!(
                    depth > 0 || !std::mem::replace(&mut has_graph, true),
                    "line {line}: it has a second graph; keep one in each file"
                );
                if depth == 1 {
                    item = Item::at(line);
                }
                path.push(key.to_lowercase());
            }
            (Some(Token::Text(value)), 1) if key == "directed" => {
                graph.set_directed(value != "0").with_context(place)?
            }
            (Some(Token::Text(value)), 2) => item.set(&key, &value, options),
            (Some(Token::Text(_)), _) => {}
            (Some(Token::Close) | None, _) => bail!("line {line}: the key {key:?} has no value"),
        }
    }
    ensure!(path.is_empty(), "the file ends in the middle of a list");
    graph.finish()
}
