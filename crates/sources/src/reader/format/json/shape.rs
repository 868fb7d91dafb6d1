//! Tells from its first lines whether a text is JSON, and how its edges are laid out.

use anyhow::{Result, ensure};
use serde_json::{Deserializer, Value};

use super::debezium;
use crate::reader::{options::ReadOptions, table::header::names_both_endpoints};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum JsonShape {
    /// An edge on each line.
    Lines,
    /// One edge after another, each over several lines, as jq prints them.
    Sequence,
    /// One value, with a list of edges somewhere in it.
    Document,
}

/// `None` if it is no JSON. `lines` are trimmed, and none is blank.
pub(crate) fn detect(lines: &[&str], options: &ReadOptions) -> Result<Option<JsonShape>> {
    // Kafka's tools print a tombstone so.
    if lines[0] == "null"
        && lines.get(1).is_none_or(|line| *line == "null" || line.starts_with('{'))
        && options.from.is_none()
    {
        return Ok(Some(JsonShape::Lines));
    }
    let start: String = lines[0].chars().filter(|c| !c.is_whitespace()).take(2).collect();
    let text = lines.join("\n");
    let mut values = Deserializer::from_str(&text).into_iter::<Value>();
    let first = values.next().and_then(Result::ok);
    let rest = &text[values.byte_offset()..];
    let is_array_line =
        start.starts_with('[') && first.is_some() && (rest.is_empty() || rest.starts_with('\n'));
    if !matches!(&*start, "{" | "{\"" | "[" | "[{" | "[[" | "[\"") && !is_array_line {
        return Ok(None);
    }
    let is_alone = rest.is_empty();
    let is_edge = match &first {
        Some(Value::Object(object)) => {
            let keys: Vec<_> = object.keys().cloned().collect();
            let is_named = names_both_endpoints(&keys, options)
                || debezium::has_keys(|key| object.contains_key(key));
            let is_error = keys.iter().any(|key| {
                matches!(&*key.to_lowercase(), "error" | "errors" | "message" | "detail")
            });
            let has_lists =
                object.iter().any(|(key, value)| !key.starts_with("set") && holds_a_list(value));
            ensure!(
                !is_alone || is_named || !is_error || object.contains_key("data"),
                "it is a server's error message, {text:.200}; download the file again"
            );
            !is_alone
                || (is_named || !has_lists)
                    && !options.adjacency_list
                    && !object.contains_key("nodes")
        }
        Some(Value::Array(items)) => {
            (!is_alone || items.len() > 1 && options.from.is_none())
                && !items.iter().any(|item| item.is_array() || item.is_object())
        }
        // A bad first line is reported as that, if the second starts an object too.
        _ => {
            start == "{\""
                && lines.get(1).is_some_and(|line| line.starts_with('{'))
                && !lines[0].ends_with('[')
        }
    };
    let is_on_one_line = first.is_none() || values.byte_offset() == lines[0].len();
    Ok(Some(match (is_edge, is_on_one_line) {
        (true, true) => JsonShape::Lines,
        (true, false) => JsonShape::Sequence,
        (false, _) => JsonShape::Document,
    }))
}

fn holds_a_list(value: &Value) -> bool {
    value.is_array() || value.as_object().is_some_and(|object| object.values().any(holds_a_list))
}
