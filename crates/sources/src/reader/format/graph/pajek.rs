//! Pajek: numbered vertices, and then sections of arcs, which have a direction, and edges, which have none.

use anyhow::{Context, Result, bail, ensure};

use crate::reader::{
    delimiter::Delimiter,
    events::row::RowSink,
    format::delimited::records::Splitter,
    options::ReadOptions,
    rows::graph::{Graph, Item, MAX_NODES, UseLabels},
    table::cells::{Record, is_number},
    text::lines::Lines,
    values::action::Action,
};

#[derive(Clone, Copy)]
enum Section {
    Title,
    Vertices,
    /// Two vertices in each row, and perhaps a weight.
    Pairs(Action),
    /// A vertex and all its neighbours in each row.
    Lists(Action),
    /// With the number of the rows so far.
    Matrix(usize),
}

pub(crate) fn read(lines: &mut Lines, options: &ReadOptions, sink: &mut dyn RowSink) -> Result<()> {
    sink.report().format = "Pajek".into();
    let mut graph = Graph::of_items(UseLabels::Always, options, sink)?;
    let mut splitter = Splitter::new(Delimiter::Space);
    let (mut section, mut vertices) = (Section::Title, None);
    let item = |line, attributes: &[(&str, &str)]| {
        let mut item = Item::at(line);
        attributes.iter().for_each(|(name, value)| item.set(name, value, options));
        item
    };
    // Vertices need not be listed, and then their numbers are their labels.
    let add_unlisted = |graph: &mut Graph, line, count| {
        let mut numbers = (1..=count).map(|number: usize| number.to_string());
        numbers.try_for_each(|id| graph.add_node(&item(line, &[("id", &id), ("label", &id)])))
    };
    while let Some(record) = splitter.next(|| lines.next())? {
        let line = record.line;
        let place = || format!("line {line}");
        let edge = |source: &str, target: &str, weight: &str| {
            item(line, &[("source", source), ("target", target), ("weight", weight)])
        };
        let (first, second) = (record.text(0), record.text(1));
        match &mut section {
            _ if first.starts_with('*') => {
                if let (Section::Vertices, Some(count)) = (section, vertices) {
                    add_unlisted(&mut graph, line, count).with_context(place)?;
                }
                section = start_section(&record, &mut vertices).with_context(place)?;
            }
            Section::Title => bail!("line {line}: it stands in no section"),
            Section::Vertices => {
                let label = if second.is_empty() { first } else { second };
                graph
                    .add_node(&item(line, &[("id", first), ("label", label)]))
                    .with_context(place)?;
            }
            Section::Pairs(action) => {
                let weight = Some(record.text(2)).filter(|text| is_number(text));
                graph.add_edge(
                    &edge(first, second, weight.unwrap_or_default()),
                    *action,
                    &["weight"],
                )?;
            }
            Section::Lists(action) => {
                for target in &record.cells[1..] {
                    graph.add_edge(&edge(first, &target.text, ""), *action, &[])?;
                }
            }
            Section::Matrix(rows) => {
                *rows += 1;
                ensure!(
                    Some(record.cells.len()) == vertices,
                    "line {line}: a row of the matrix needs a number for each vertex"
                );
                for (column, cell) in
                    (1..).zip(&record.cells).filter(|(_, cell)| cell.text.parse() != Ok(0.0))
                {
                    let edge = edge(&rows.to_string(), &usize::to_string(&column), &cell.text);
                    graph.add_edge(&edge, Action::Follow, &["weight"])?;
                }
            }
        }
    }
    if let (Section::Vertices, Some(count)) = (section, vertices) {
        add_unlisted(&mut graph, 1, count)?;
    }
    graph.finish()
}

fn start_section(heading: &Record, vertices: &mut Option<usize>) -> Result<Section> {
    Ok(match &*heading.text(0).to_lowercase() {
        "*network" => Section::Title,
        "*vertices" => {
            let count = heading.text(1).parse().context("*Vertices needs their number")?;
            ensure!(
                count <= MAX_NODES,
                "it has more than {MAX_NODES} nodes; write it as an edge list"
            );
            ensure!(
                vertices.replace(count).is_none(),
                "it has a second network; keep one in each file"
            );
            Section::Vertices
        }
        "*arcs" => Section::Pairs(Action::Follow),
        "*edges" => Section::Pairs(Action::FollowBoth),
        "*arcslist" => Section::Lists(Action::Follow),
        "*edgeslist" => Section::Lists(Action::FollowBoth),
        "*matrix" => Section::Matrix(0),
        other => bail!(
            "the section {other} is no part of a network; save the network alone, as a .net file"
        ),
    })
}
