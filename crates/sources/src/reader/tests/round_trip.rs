//! Any graph, written in any form, reads back the same. `tests/python/test_files.py` does this for
//! the forms that other programs write, among them Parquet, workbooks and xz.

use std::collections::BTreeSet;

use proptest::{prelude::*, sample::select, test_runner::RngSeed};
use quick_xml::escape::escape;
use serde_json::json;

use super::{
    containers::{bzip2, gzip, tar, zip},
    read,
};
use crate::csv::CsvWriter;

#[derive(Debug)]
struct Graph {
    users: Vec<String>,
    /// By the users' places.
    edges: BTreeSet<(usize, usize)>,
}

impl Graph {
    fn each_user(&self, line: impl Fn(usize, &str) -> String) -> String {
        self.users.iter().enumerate().map(|(place, user)| line(place, user) + "\n").collect()
    }

    fn each_edge(&self, line: impl Fn(usize, usize) -> String) -> String {
        self.edges.iter().map(|&(from, to)| line(from, to) + "\n").collect()
    }

    fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.edges.iter().map(|&(from, to)| (&*self.users[from], &*self.users[to]))
    }

    fn quoted(&self, place: usize) -> String {
        format!("\"{}\"", self.users[place].replace('"', "\"\""))
    }
}

fn export(graph: &Graph) -> String {
    let mut bytes = b"follower,followee\n".to_vec();
    let mut writer = CsvWriter::new(&mut bytes);
    graph.pairs().for_each(|(from, to)| writer.text(from).text(to).end_row().unwrap());
    String::from_utf8(bytes).unwrap()
}

fn table_with_an_index(graph: &Graph) -> String {
    let rows = graph.edges.iter().zip(1..);
    let rows = rows.map(|(&(from, to), row)| {
        format!("\"{row}\";{};{}\r\n", graph.quoted(to), graph.quoted(from))
    });
    format!("\"\";\"followed_id\";\"follower_id\"\r\n{}", rows.collect::<String>())
}

fn json_lines(graph: &Graph) -> String {
    graph
        .pairs()
        .map(|(from, to)| format!("{}\n", json!({"target": {"id": to}, "source": {"id": from}})))
        .collect()
}

fn json_array(graph: &Graph) -> String {
    format!(
        "{:#}",
        json!(graph.pairs().map(|(from, to)| json!({"from": from, "to": to})).collect::<Vec<_>>())
    )
}

fn node_link(graph: &Graph) -> String {
    let nodes: Vec<_> = graph.users.iter().map(|user| json!({"id": user})).collect();
    let edges: Vec<_> =
        graph.pairs().map(|(from, to)| json!({"source": from, "target": to})).collect();
    json!({"directed": true, "nodes": nodes, "edges": edges}).to_string()
}

fn graphml(graph: &Graph) -> String {
    let id = |place: usize| escape(&graph.users[place]);
    let nodes = graph.each_user(|place, _| format!("<node id=\"{}\"/>", id(place)));
    let edges = graph
        .each_edge(|from, to| format!("<edge source=\"{}\" target=\"{}\"/>", id(from), id(to)));
    format!("<graphml><graph edgedefault=\"directed\">{nodes}{edges}</graph></graphml>")
}

fn gexf(graph: &Graph) -> String {
    let nodes =
        graph.each_user(|place, user| format!("<node id=\"{place}\" label=\"{}\"/>", escape(user)));
    let edges = graph.each_edge(|from, to| format!("<edge source=\"{from}\" target=\"{to}\"/>"));
    format!(
        "<gexf><graph defaultedgetype=\"directed\"><nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>"
    )
}

fn gml(graph: &Graph) -> String {
    let nodes =
        graph.each_user(|place, user| format!("node [ id {place} label \"{}\" ]", escape(user)));
    let edges = graph.each_edge(|from, to| format!("edge [ source {from} target {to} ]"));
    format!("graph [ directed 1\n{nodes}{edges}]")
}

fn pajek(graph: &Graph) -> String {
    let nodes = graph.each_user(|place, _| format!("{} {}", place + 1, graph.quoted(place)));
    let edges = graph.each_edge(|from, to| format!("{} {}", from + 1, to + 1));
    format!("*Vertices {}\n{nodes}*Arcs\n{edges}", graph.users.len())
}

type Writer = fn(&Graph) -> String;

/// Each with whether it holds the users without an edge.
const FORMS: [(Writer, bool); 9] = [
    (export, false),
    (table_with_an_index, false),
    (json_lines, false),
    (json_array, false),
    (node_link, true),
    (graphml, true),
    (gexf, true),
    (gml, true),
    (pajek, true),
];

fn pack(text: &str, container: u8) -> Vec<u8> {
    let bytes = text.as_bytes();
    match container {
        0 => gzip(bytes),
        1 => zstd::encode_all(bytes, 1).unwrap(),
        2 => zip(&[("README", b"A graph"), ("graph", bytes)]),
        3 => bzip2(&tar(&[("graph", bytes)])),
        4 => format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => bytes.to_vec(),
    }
}

fn any_graph() -> impl Strategy<Value = Graph> {
    let odd = [
        "NULL", "NA", "2.0", "2", "007", "1e+05", "follow", "follower", "source", "->", "[1,2]",
        "a;b", "#a", "true",
    ];
    let id = prop_oneof![
        "[0-9]{1,2}",
        "[a-c]{1,2}",
        "[ -~é語]{1,6}",
        select(odd.to_vec()).prop_map(String::from)
    ];
    prop::collection::hash_set(id, 2..8).prop_flat_map(|users| {
        let users: Vec<_> = BTreeSet::from_iter(users).into_iter().collect();
        let edges = prop::collection::btree_set((0..users.len(), 0..users.len()), 1..12);
        edges.prop_map(move |edges| Graph { users: users.clone(), edges })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 500, ..Default::default() })]

    #[test]
    fn any_graph_in_any_form_reads_back_the_same(graph in any_graph(), container in 0..12_u8) {
        for (write, has_lone_users) in FORMS {
            let mut expected: Vec<_> = graph.pairs().map(|(from, to)| format!("+{from}>{to}")).collect();
            let is_lone = |user: &&String| has_lone_users && graph.pairs().all(|(from, to)| from != *user && to != *user);
            expected.extend(graph.users.iter().filter(is_lone).map(|user| format!("+{user}")));
            let text = write(&graph);
            let events = read(pack(&text, container), "").map(|read| read.0).map_err(|error| format!("{error:#}"));
            prop_assert_eq!(events, Ok(expected), "{}", text);
        }
    }

    /// A file with one byte changed, or cut off, is read or refused.
    #[test]
    fn damage_never_causes_a_panic(graph in any_graph(), container in 0..12_u8, at: prop::sample::Index, byte: Option<u8>) {
        for (write, _) in FORMS {
            let mut file = pack(&write(&graph), container);
            let at = at.index(file.len());
            match byte {
                Some(byte) => file[at] = byte,
                None => file.truncate(at),
            }
            if let Ok((events, report)) = read(file, "") {
                prop_assert!(events.len() as u64 >= report.rows);
            }
        }
    }
}
