//! The roles of a database's columns, from their names alone, by the rules for a file's header.

use anyhow::{Result, ensure};

pub(crate) use super::roles::names::find as column;
use super::{
    options::ReadOptions,
    roles::{judge::Roles, names},
    table::cells::Table,
};

/// The follower's column and the followee's, among `names`. The others are those that flags select.
pub(crate) fn endpoints(
    mut names: Vec<String>,
    from: Option<String>,
    to: Option<String>,
    weight: Option<&String>,
) -> Result<[String; 2]> {
    names.retain(|name| Some(name) != weight);
    ensure!(names.len() > 1, "it needs two columns of integers, text or UUIDs");
    let none = || Some("none".to_owned());
    let options = ReadOptions {
        from_column: from,
        to_column: to,
        time_column: none(),
        action_column: none(),
        deleted_column: none(),
        ..Default::default()
    };
    let table = Table { names, ..Table::default() };
    let roles = Roles::judge(&table, &options)?;
    // A file's summary shows a wrong direction before much is stored. Nobody watches a sync.
    ensure!(
        !roles.is_direction_doubtful,
        "the names {:?} give no direction; pass --from-column and --to-column",
        table.names
    );
    Ok([roles.from.unwrap_or_default(), roles.to].map(|index| table.names[index].clone()))
}

/// The column that says when a follow was made, among columns of times.
pub(crate) fn time(names: &[String]) -> Option<String> {
    let mut times = names.iter().filter(|name| {
        (names::is_time(name) || names::may_be_time(name)) && !marks_deletions(name)
    });
    times
        .find(|name| {
            !["updat", "modif", "expir"].iter().any(|stem| name.to_lowercase().contains(stem))
        })
        .cloned()
}

pub(crate) fn marks_deletions(name: &str) -> bool {
    names::deletion_mark(name).is_some()
}
