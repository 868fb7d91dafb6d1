//! Copies the table, as it is at one moment after the slot was made.
//!
//! The slot then replays changes that the copy already has. That ends right, since an event sets an
//! edge or removes it, and the last event of each edge is that of its last change.

use std::hash::BuildHasher;

use anyhow::Result;
use foldhash::quality::RandomState;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use liverank_rpc::v1::ExportContent;

use super::{
    connection::{Connection, identifier},
    options::Meaning,
    rows::Rows,
    server::{Server, failure},
    table::{Source, Table},
};
use crate::numbers::plural;

/// The progress bar moves after this many rows.
const ROWS_PER_TICK: u64 = 10_000;

/// With `removes_others`, it then removes the server's edges that the table lacks. For that it holds a
/// hash of 8 bytes for each row.
pub(super) async fn copy(
    database: &mut Connection,
    table: &Table,
    source: &Source,
    server: &mut Server<impl Default>,
    removes_others: bool,
) -> Result<()> {
    let columns = source.columns().map(|column| column.map_or("NULL".into(), identifier));
    database
        .start(&format!(
            "SELECT {} FROM {}{}",
            columns.join(", "),
            source.table,
            source.where_clause()
        ))
        .await?;
    let bar = progress_bar(table.estimated_rows)?;
    let (mut rows, mut count) = (Rows::new(source.meaning), 0);
    let (hasher, mut hashes) = (RandomState::default(), Vec::new());
    while let Some(values) = database.next_row().await? {
        count += 1;
        if count % ROWS_PER_TICK == 0 {
            bar.set_position(count);
        }
        if let Some(row) = values.try_into().ok().and_then(|cells| rows.read(cells)) {
            hashes.extend(removes_others.then(|| hasher.hash_one(&row.edge)));
            server.push(rows.adding(row)).await?;
        }
    }
    server.finish().await?;
    drop(bar);
    tracing::info!("copied {}", plural(count, "row"));
    if removes_others {
        hashes.sort_unstable();
        let content = if source.meaning == Meaning::Follow {
            ExportContent::Edges
        } else {
            ExportContent::Everything
        };
        let (mut export, mut removed) = (server.export(content).await?, 0);
        while let Some(response) = export.message().await.map_err(failure)? {
            for edge in response.events.into_iter().filter_map(|event| rows.edge_added_by(event)) {
                if hashes.binary_search(&hasher.hash_one(&edge)).is_err() {
                    removed += 1;
                    server.push(rows.removing(edge)).await?;
                }
            }
        }
        server.finish().await?;
        tracing::info!("removed {} that the table lacks", plural(removed, "edge"));
    }
    Ok(())
}

/// It shows only on a terminal. The number of rows is unknown for a table that was never analyzed.
fn progress_bar(estimated_rows: u64) -> Result<ProgressBar> {
    let template = if estimated_rows > 0 {
        "{wide_bar} {human_pos} of about {human_len} rows {eta}"
    } else {
        "{spinner} {human_pos} rows"
    };
    Ok(ProgressBar::new(estimated_rows)
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(ProgressFinish::AndClear))
}
