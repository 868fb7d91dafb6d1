//! Tells the format of a text from its first lines, and names what cannot be imported.

use anyhow::{Result, bail};

use super::{
    json::shape::{self, JsonShape},
    printed,
};
use crate::reader::options::ReadOptions;

/// The starts of the first line, in lower case, of texts that are no graph or in no format that is read.
const REFUSED_STARTS: [(&str, &str); 12] = [
    (
        "version https://git-lfs",
        "a Git LFS pointer, and not the file itself; fetch that with git lfs pull",
    ),
    (
        "/annex/objects/",
        "a git-annex pointer, and not the file itself; fetch that with git annex get",
    ),
    ("<!doctype html", WEB_PAGE),
    ("<html", WEB_PAGE),
    ("nodedef>", "GDF; export it from Gephi as GEXF or GraphML"),
    ("dl n=", "a UCINET file; export it as Pajek or as an edge list"),
    ("-[ record ", "psql's expanded output; export the table with \\copy, as CSV"),
    (
        "window.ytd.",
        "a script of a Twitter archive; delete all before its first [, and pass --from with the account's id",
    ),
    ("```", "in a fence of Markdown; remove the lines of backticks"),
    ("graph lr", MERMAID),
    ("graph td", MERMAID),
    ("flowchart ", MERMAID),
];
const WEB_PAGE: &str = "a web page; download the raw file";
const MERMAID: &str = "a Mermaid diagram; keep only its lines of the form a --> b";
const HTTP_ERRORS: [&str; 10] = [
    "not found",
    "forbidden",
    "unauthorized",
    "access denied",
    "bad request",
    "invalid request",
    "too many requests",
    "internal server error",
    "bad gateway",
    "service unavailable",
];
const SQL_STARTS: [&str; 8] = [
    "insert into ",
    "create table ",
    "drop table ",
    "pragma foreign_keys",
    "set statement_timeout",
    "-- mysql dump",
    "-- mariadb dump",
    "-- postgresql database dump",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum TextFormat {
    Delimited,
    /// A table with rules, as a database's shell prints it.
    Printed,
    JsonLines,
    Json(JsonShape),
    /// GraphML or GEXF.
    Xml,
    Gml,
    Pajek,
}

/// The lines that are no comments and not blank, trimmed.
fn lines_of(head: &str) -> Vec<&str> {
    let is_comment = |line: &&str| line.starts_with(['#', '%']) || line.starts_with("// ");
    head.split(['\n', '\r'])
        .map(str::trim)
        .filter(|line| !line.is_empty() && !is_comment(line))
        .collect()
}

/// Whether more lines could not change the format, so that there is no need to wait for them.
pub(super) fn is_settled(head: &[u8], options: &ReadOptions) -> bool {
    let head = String::from_utf8_lossy(head);
    match lines_of(&head)[..] {
        [] => false,
        [first, ..] if !first.starts_with(['{', '[']) && first != "null" => {
            options.delimiter.is_some()
        }
        // Two lines show JSON Lines. Trying more would take long.
        ref lines => {
            lines.len() <= 2
                && shape::detect(lines, options).is_ok_and(|shape| shape == Some(JsonShape::Lines))
        }
    }
}

pub(super) fn text_format(head: &str, options: &ReadOptions) -> Result<TextFormat> {
    let lines = lines_of(head);
    let Some(first) = lines.first() else { return Ok(TextFormat::Delimited) };
    if let Some(shape) = shape::detect(&lines, options)? {
        return Ok(if shape == JsonShape::Lines {
            TextFormat::JsonLines
        } else {
            TextFormat::Json(shape)
        });
    }
    if options.delimiter.is_some() {
        return Ok(TextFormat::Delimited);
    }
    let lower: Vec<_> = lines.iter().map(|line| line.to_lowercase()).collect();
    if let Some(kind) = refused_kind(&lower) {
        bail!("it is {kind}");
    }
    let status = lower[0].trim_start_matches(|c: char| c.is_ascii_digit() || ": -".contains(c));
    if lines.len() == 1
        && HTTP_ERRORS.contains(&status.trim_start_matches("page ").trim_end_matches('.'))
    {
        bail!("it is a server's error message, {first:?}; download the file again");
    }
    let starts = |starts: &[&str]| starts.iter().any(|start| lower[0].starts_with(start));
    Ok(if starts(&["<?xml", "<!--", "<!doctype", "<graphml", "<gexf"]) {
        TextFormat::Xml
    } else if starts(&["*vertices", "*network", "*arcs", "*edges"]) {
        TextFormat::Pajek
    } else if is_gml(&lower) {
        TextFormat::Gml
    } else if printed::has_rules(&lines) {
        TextFormat::Printed
    } else {
        TextFormat::Delimited
    })
}

fn refused_kind(lines: &[String]) -> Option<&'static str> {
    let is_sql = |line: &String| {
        SQL_STARTS.iter().any(|start| line.starts_with(start))
            || line.starts_with("copy ") && line.ends_with("from stdin;")
    };
    if let Some((_, kind)) = REFUSED_STARTS.iter().find(|(start, _)| lines[0].starts_with(start)) {
        Some(kind)
    } else if lines.iter().any(is_sql) {
        Some("SQL; load it into its database, and export the table as CSV")
    } else if lines
        .iter()
        .all(|line| line.contains("->") && !line.contains([' ', '\t', ',', ';', '|']))
    {
        Some("a list of arrows without spaces; put a space on each side of the arrow")
    } else if is_dot(lines) && !is_gml(lines) {
        Some("a Graphviz DOT file; convert it with Graphviz's gv2gml, and import the GML")
    } else {
        None
    }
}

/// Whether it starts like `strict digraph name {`, perhaps after a comment.
fn is_dot(lines: &[String]) -> bool {
    let text = lines.join(" ");
    let text = text
        .strip_prefix("/*")
        .and_then(|rest| rest.split_once("*/"))
        .map_or(&*text, |parts| parts.1);
    let Some((opening, _)) = text.split_once('{') else { return false };
    let opening = opening.trim().trim_start_matches("strict ").trim_start_matches("di");
    opening.strip_prefix("graph").is_some_and(|name| {
        name.is_empty()
            || name.starts_with(' ') && (name.ends_with('"') || !name.trim().contains(' '))
    })
}

/// Whether `graph [` comes first, or after the lines that name the program.
fn is_gml(lines: &[String]) -> bool {
    let is_preamble =
        |line: &&String| ["creator", "version", "comment"].iter().any(|key| line.starts_with(key));
    let start: Vec<_> = lines.iter().skip_while(is_preamble).take(2).map(String::as_str).collect();
    start.concat().strip_prefix("graph").is_some_and(|rest| rest.trim_start().starts_with('['))
}
