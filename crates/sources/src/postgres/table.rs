//! Finds the table in the catalog, and settles which of its columns are read.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::{
    connection::{Connection, literal},
    options::{Meaning, SyncOptions},
};
use crate::reader::guess;

pub(super) struct Table {
    pub(super) oid: u32,
    /// With its schema, and quoted for SQL.
    pub(super) name: String,
    pub(super) is_partitioned: bool,
    pub(super) estimated_rows: u64,
    /// The major version of its PostgreSQL.
    pub(super) server_version: u32,
    columns: Vec<Column>,
}

struct Column {
    name: String,
    kind: ColumnKind,
}

#[derive(Clone, Copy, PartialEq)]
enum ColumnKind {
    Integer,
    /// Or a UUID.
    Text,
    Decimal,
    Time,
    /// Also a generated column, which logical replication leaves out.
    Other,
}

/// What is read, and as what. It is stored in the [record](super::slot::Record).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Source {
    /// As in [`Table::name`].
    pub(super) table: String,
    pub(super) from: String,
    pub(super) to: String,
    pub(super) weight: Option<String>,
    pub(super) time: Option<String>,
    pub(super) condition: Option<String>,
    pub(super) meaning: Meaning,
}

impl Source {
    /// In the order in which [`super::rows`] takes their values.
    pub(super) fn columns(&self) -> [Option<&str>; 4] {
        [Some(&self.from), Some(&self.to), self.weight.as_deref(), self.time.as_deref()]
    }

    /// The line end closes any comment in the condition.
    pub(super) fn where_clause(&self) -> String {
        let end = |condition: &str| if condition.contains("--") { "\n" } else { "" };
        self.condition
            .as_ref()
            .map_or(String::new(), |condition| format!(" WHERE ({condition}{})", end(condition)))
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self.meaning {
            Meaning::Follow => "follows",
            Meaning::Hide => "hides",
            Meaning::Block => "blocks",
        };
        write!(
            f,
            "in {}, {:?} {verb} {:?}{}",
            self.table,
            self.from,
            self.to,
            self.where_clause()
        )?;
        let others = [("weights", &self.weight), ("times", &self.time)];
        others.iter().try_for_each(|(role, column)| {
            column.iter().try_for_each(|name| write!(f, "; {role} in {name:?}"))
        })
    }
}

impl Table {
    /// `name` may be exactly that of the table, or written as in SQL.
    pub(super) async fn find(database: &mut Connection, name: &str) -> Result<Self> {
        let select = "SELECT c.oid, format('%I.%I', nspname, relname), relkind, relpersistence, greatest(reltuples, 0)::bigint, \
            relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid) \
            FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE";
        let text = literal(name);
        let exact = format!(
            "{select} relname = {text} AND pg_table_is_visible(c.oid) OR nspname || '.' || relname = {text}"
        );
        let mut found = database.query(&exact).await?;
        if found.is_empty() {
            found = database
                .query(&format!("{select} c.oid = to_regclass({text})"))
                .await
                .context("--table")?;
        }
        let [oid, name, kind, persistence, rows, has_children] =
            found.pop().with_context(|| format!("--table: there is no table {name:?}"))?;
        ensure!(
            matches!(&*kind, "r" | "p") && persistence == "p",
            "--table: {name} is a view, or a foreign or unlogged table, which has no WAL to follow"
        );
        ensure!(
            has_children == "f",
            "--table: other tables inherit from {name}; sync each of them"
        );

        let [server_version, has_unlogged_part, has_virtual_column] = database.query_one(&format!(
            "SELECT current_setting('server_version_num')::int / 10000, \
             EXISTS (SELECT FROM pg_partition_tree({oid}::oid) JOIN pg_class c ON c.oid = relid WHERE relpersistence <> 'p' OR relkind = 'f'), \
             EXISTS (SELECT FROM pg_attribute WHERE attrelid = {oid} AND attgenerated = 'v')"
        )).await?;
        ensure!(
            has_unlogged_part == "f",
            "--table: a partition of {name} is foreign or unlogged, and has no WAL to follow"
        );
        ensure!(
            has_virtual_column == "f",
            "--table: {name} has a virtual generated column, with which publishing it may fail its deletes; make that column STORED"
        );

        let columns = format!(
            "SELECT attname, CASE WHEN attgenerated <> '' THEN '' WHEN typcategory = 'S' THEN 'text' \
             ELSE coalesce(nullif(typbasetype, 0), atttypid)::regtype::text END \
             FROM pg_attribute JOIN pg_type t ON t.oid = atttypid \
             WHERE attrelid = {oid} AND attnum > 0 AND NOT attisdropped ORDER BY attnum"
        );
        let columns = database
            .query(&columns)
            .await?
            .into_iter()
            .map(|[name, type_name]| Column { name, kind: ColumnKind::of(&type_name) });
        Ok(Self {
            oid: oid.parse()?,
            name,
            is_partitioned: kind == "p",
            estimated_rows: rows.parse()?,
            server_version: server_version.parse()?,
            columns: columns.collect(),
        })
    }

    /// Times matter only to a server with a half-life, so only then is their column guessed.
    pub(super) fn source(&self, options: &SyncOptions, has_half_life: bool) -> Result<Source> {
        use ColumnKind::{Decimal, Integer, Text, Time};
        let ids = self.names_of(&[Integer, Text]);
        let from = self.select(
            "--from-column",
            &options.from_column,
            &[Integer, Text],
            "an integer, text or a UUID",
        )?;
        let to = self.select(
            "--to-column",
            &options.to_column,
            &[Integer, Text],
            "an integer, text or a UUID",
        )?;
        let weight = self.select(
            "--weight-column",
            &options.weight_column,
            &[Integer, Decimal],
            "a number",
        )?;
        let mut time = self.select(
            "--time-column",
            &options.time_column,
            &[Time, Integer, Decimal],
            "a timestamp, a date or Unix time",
        )?;
        if options.meaning != Meaning::Follow {
            ensure!(
                weight.is_none() && time.is_none(),
                "only a follow has a weight or a time; leave out those columns"
            );
        } else if has_half_life && options.time_column.is_none() {
            time = guess::time(&self.names_of(&[Time]));
        }
        let [from, to] =
            guess::endpoints(ids, from, to, weight.as_ref()).with_context(|| self.name.clone())?;
        let (table, condition) = (self.name.clone(), options.condition.clone());
        Ok(Source { table, from, to, weight, time, condition, meaning: options.meaning })
    }

    /// A column that may mark rows as deleted or pending.
    pub(super) fn deletion_column(&self) -> Option<&str> {
        self.columns.iter().map(|column| &*column.name).find(|name| guess::marks_deletions(name))
    }

    fn names_of(&self, kinds: &[ColumnKind]) -> Vec<String> {
        self.columns
            .iter()
            .filter(|column| kinds.contains(&column.kind))
            .map(|column| column.name.clone())
            .collect()
    }

    /// The name of the column that `flag` selects, unless it is absent or `none`.
    fn select(
        &self,
        flag: &str,
        selector: &Option<String>,
        kinds: &[ColumnKind],
        expected: &str,
    ) -> Result<Option<String>> {
        let Some(selector) = selector else { return Ok(None) };
        let names: Vec<_> = self.columns.iter().map(|column| column.name.clone()).collect();
        match guess::column(selector, &names).and_then(|index| self.columns.get(index)) {
            Some(column) if kinds.contains(&column.kind) => Ok(Some(column.name.clone())),
            Some(column) => {
                bail!("{flag}: {:?} must be {expected}, and not generated", column.name)
            }
            None if selector == "none" => Ok(None),
            None => bail!("{flag}: there is no column {selector:?}; the columns are {names:?}"),
        }
    }
}

impl ColumnKind {
    fn of(type_name: &str) -> Self {
        match type_name {
            "smallint" | "integer" | "bigint" => Self::Integer,
            "text" | "uuid" => Self::Text,
            "real" | "double precision" | "numeric" => Self::Decimal,
            "date" | "timestamp with time zone" | "timestamp without time zone" => Self::Time,
            _ => Self::Other,
        }
    }
}
