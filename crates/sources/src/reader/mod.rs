//! Reads a file as a stream of events. `docs/import.md` has the rules. A file is read rightly, or
//! refused with the cause and the flag that settles it.
//!
//! The stages, each a module:
//!
//! 1. `container` takes off compression and archives.
//! 2. `text` finds the encoding, and cuts lines.
//! 3. `format` tells the format, and parses it.
//! 4. `table` is what most formats give: records of cells, perhaps under a header.
//! 5. `roles` judges from a sample what each column holds.
//! 6. `rows` reads each record by those roles, with `values` for the single cells.
//! 7. `events` checks each row, and turns it into events.
//!
//! A graph format says itself what is an edge, and goes from the third stage to the sixth.

mod container;
mod delimiter;
mod events;
mod format;
pub(crate) mod guess;
mod options;
mod report;
mod roles;
mod rows;
mod table;
#[cfg(test)]
mod tests;
mod text;
pub(crate) mod values;

use anyhow::Result;
use indicatif::ProgressBar;

pub(crate) use self::values::time::format_time;
use self::{container::Unpacker, events::Events};
pub use self::{
    container::input::Input,
    events::OnRow,
    options::{LabelColumns, ReadOptions, Repeats},
    report::Report,
    values::time::{DateOrder, parse_time},
};

/// Calls `on_row` with the events of each row, up to the first bad one. `progress` counts the bytes.
pub fn read(
    input: Input,
    progress: &ProgressBar,
    options: &ReadOptions,
    on_row: OnRow,
) -> Result<Report> {
    let mut events = Events::new(options, on_row);
    let read = &mut |content: container::Content, containers| {
        events.report.containers = containers;
        format::read(content, options, &mut events)
    };
    Unpacker { member: options.member.as_deref(), progress, read }.unpack(input, &[])?;
    Ok(events.report)
}
