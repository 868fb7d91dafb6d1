//! Reads a file into a plain in-memory graph, for experiments and benchmarks.

use std::path::Path;

use anyhow::{Result, ensure};
use liverank_eval::History;
use liverank_model::{Direction, HalfLife};
use liverank_sources::{ReadOptions, Repeats, numbers::plural};

use crate::{graph_events::Names, input, text::note};

pub(crate) fn read(
    path: &Path,
    options: &ReadOptions,
    half_life: HalfLife,
) -> Result<(History, Names)> {
    let (mut steps, mut names) = (Vec::new(), Names::default());
    // The history adds repeats up itself, in the order of time, since it needs each sum as it was.
    let as_written = ReadOptions { repeats: Repeats::Last, ..options.clone() };
    // The reader has checked each event.
    let report = input::read_all(path, &as_written, |event| {
        steps.extend(names.convert(event).ok().flatten())
    })?;
    input::warn_if_undated(&report, half_life);
    let untimed = steps.iter().filter(|step| step.0.is_none()).count();
    if untimed > 0 && untimed < steps.len() {
        let events = plural(untimed as u64, "event");
        note(format_args!("{events} without a time: each counts as later than the rows above it."));
    }
    let history = match options.repeats {
        Repeats::Last => History::of(steps, half_life),
        Repeats::Sum => History::of_sums(steps, half_life),
    };
    let edges: usize = history
        .graph
        .users()
        .iter()
        .map(|&user| history.graph.list(user, Direction::Following).len())
        .sum();
    note(input::summary(&report, &plural(edges as u64, "edge")));
    ensure!(edges > 0, "{}: the graph has no edge", path.display());
    Ok((history, names))
}
