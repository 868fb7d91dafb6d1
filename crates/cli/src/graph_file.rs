//! Reads a file into a plain in-memory graph, for experiments and benchmarks.

use std::path::Path;

use anyhow::{Result, ensure};
use foldhash::HashMap;
use liverank_eval::{GraphEvent, History};
use liverank_model::{DataSet, Direction, Edge, EdgeChange, UserKey};
use liverank_rpc::{
    convert::nanoseconds,
    v1::{self, event::Kind},
};
use liverank_sources::{ReadOptions, numbers::plural};

use crate::{input, text::note};

/// The ids of hashed keys.
pub(crate) type Names = HashMap<UserKey, String>;

pub(crate) fn read(path: &Path, options: &ReadOptions) -> Result<(History, Names)> {
    let (mut steps, mut names) = (Vec::new(), Names::default());
    let mut key = |id: String| {
        let key = DataSet::LOCAL.key_of(&id);
        if key.is_hashed() {
            names.insert(key, id);
        }
        key
    };
    let report = input::read_all(path, options, |event| {
        let mut edge = |ends: v1::Edge, added| {
            GraphEvent::Edge(EdgeChange {
                edge: Edge { follower: key(ends.follower), followee: key(ends.followee) },
                added,
            })
        };
        let Some(kind) = event.kind else { return };
        let step = match kind {
            Kind::Follow(ends) => edge(ends, true),
            Kind::Unfollow(ends) => edge(ends, false),
            Kind::AddUser(id) => GraphEvent::User(DataSet::LOCAL.key_of(&id), true),
            Kind::RemoveUser(id) => GraphEvent::User(DataSet::LOCAL.key_of(&id), false),
        };
        // The reader has checked that the time is in range.
        let time = event.time.and_then(|time| nanoseconds(time).ok());
        steps.push((time, step));
    })?;
    let untimed = steps.iter().filter(|step| step.0.is_none()).count();
    if untimed > 0 && untimed < steps.len() {
        let events = plural(untimed as u64, "event");
        note(format_args!("{events} without a time: each counts as later than the rows above it."));
    }
    let history = History::of(steps);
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
