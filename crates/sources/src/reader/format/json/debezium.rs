//! The envelope in which Debezium gives a change of a table, with or without its schema.

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::objects::Objects;
use crate::reader::rows::changes::Change;

#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow)]
    before: Option<&'a RawValue>,
    after: Option<&'a RawValue>,
    op: Option<String>,
    source: Option<Source>,
    payload: Option<Box<Envelope<'a>>>,
}

#[derive(Deserialize)]
struct Source {
    table: Option<String>,
}

/// Whether an object with these keys is an envelope.
pub(super) fn has_keys(has: impl Fn(&str) -> bool) -> bool {
    has("op") && (has("before") || has("after")) || has("schema") && has("payload")
}

#[derive(Default)]
pub(super) struct Envelopes {
    /// That of the first change.
    table: Option<String>,
}

impl Envelopes {
    /// `None` for what changes no row: a tombstone, a heartbeat or a message.
    pub(super) fn change(
        &mut self,
        line: u64,
        text: &str,
        objects: &mut Objects,
    ) -> Result<Option<Change>> {
        let outer: Envelope =
            serde_json::from_str(text).context("it is no envelope of Debezium")?;
        let Envelope { before, after, op, source, .. } = match outer.payload {
            Some(payload) => *payload,
            None => outer,
        };
        let (before, after) = match (op.as_deref(), after) {
            (Some("c" | "r" | "u"), Some(_)) => (before, after),
            (Some("d"), _) => (before, None),
            (Some("t"), _) => {
                bail!("the table was truncated, which does not say what edges it had")
            }
            (Some("m"), _) => return Ok(None),
            (None, None)
                if before.is_none()
                    && (text.contains("\"payload\"") || text.contains("\"ts_ms\"")) =>
            {
                return Ok(None);
            }
            _ => bail!("it is no insert, update or delete"),
        };
        if let Some(table) = source.and_then(|source| source.table) {
            let first = self.table.get_or_insert_with(|| table.clone());
            ensure!(
                *first == table,
                "it is a change of the table {table:?}, and the first was of {first:?}; import one table"
            );
        }
        let mut record =
            |row: Option<&RawValue>| row.map_or(Ok(None), |row| objects.record(line, row.get()));
        Ok(Some(Change {
            line,
            is_update: op.as_deref() == Some("u"),
            before: record(before)?,
            after: record(after)?,
        }))
    }
}
