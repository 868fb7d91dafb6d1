//! Writes the events of an export as a CSV table of edges.

use std::io::Write;

use anyhow::{Result, bail};
use liverank_rpc::v1::{Event, event::Kind};

use crate::{
    csv::{CsvWriter, EXPORT_HEADER},
    reader::format_time,
};

/// A table whose columns are those that the first follow needs. In the export of a graph with
/// weights, every follow has one.
pub struct EdgeTable {
    has_half_life: bool,
    /// How many columns the header has, once it is written.
    width: Option<usize>,
    /// The users without an edge who came before the first follow.
    waiting_users: Vec<String>,
}

impl EdgeTable {
    /// With a half-life, the table has the time of each follow too.
    pub fn new(has_half_life: bool) -> Self {
        Self { has_half_life, width: None, waiting_users: Vec::new() }
    }

    /// Whether the table has a column of weights.
    pub fn has_weights(&self) -> bool {
        self.width > Some(2)
    }

    /// Adds a row for each event.
    pub fn write(&mut self, events: Vec<Event>, output: &mut impl Write) -> Result<()> {
        let mut csv = CsvWriter::new(output);
        for Event { kind, weight, followed_at, .. } in events {
            match (kind, self.width) {
                (Some(Kind::AddUser(user)), None) => self.waiting_users.push(user),
                (Some(Kind::AddUser(user)), Some(width)) => {
                    write_lone_user(&user, width, &mut csv)?
                }
                (Some(Kind::Follow(edge)), _) => {
                    self.start(weight.is_some(), &mut csv)?;
                    csv.text(&edge.follower).text(&edge.followee);
                    if self.has_weights() {
                        csv.plain(&weight.unwrap_or(1.0).to_string());
                    }
                    if self.has_half_life {
                        csv.plain(&followed_at.map(format_time).transpose()?.unwrap_or_default());
                    }
                    csv.end_row()?;
                }
                (other, _) => {
                    bail!("the server sent an event that is no part of a graph: {other:?}")
                }
            }
        }
        Ok(())
    }

    /// Ends the table. One without a follow gets its header only now.
    pub fn finish(&mut self, output: &mut impl Write) -> Result<()> {
        self.start(false, &mut CsvWriter::new(output))
    }

    /// Writes the header and the waiting rows, unless that has been done.
    fn start(&mut self, has_weights: bool, csv: &mut CsvWriter<impl Write>) -> Result<()> {
        if self.width.is_some() {
            return Ok(());
        }
        let width = *self.width.insert(match (has_weights, self.has_half_life) {
            (_, true) => 4,
            (true, false) => 3,
            (false, false) => 2,
        });
        for name in &EXPORT_HEADER[..width] {
            csv.plain(name);
        }
        csv.end_row()?;
        for user in std::mem::take(&mut self.waiting_users) {
            write_lone_user(&user, width, csv)?;
        }
        Ok(())
    }
}

fn write_lone_user(user: &str, width: usize, csv: &mut CsvWriter<impl Write>) -> Result<()> {
    csv.text(user).text("");
    for _ in 2..width {
        csv.plain("");
    }
    Ok(csv.end_row()?)
}
