//! Turns events of the API into those of a graph in memory.

use anyhow::{Context, Result};
use foldhash::HashMap;
use liverank_eval::GraphEvent;
use liverank_model::{DataSet, Edge, UserKey};
use liverank_rpc::v1::{self, Event, event::Kind};

/// The ids behind the keys of a graph in memory.
#[derive(Default)]
pub(crate) struct Names(HashMap<UserKey, String>);

impl Names {
    pub(crate) fn id(&self, user: UserKey) -> String {
        self.0.get(&user).cloned().unwrap_or_else(|| user.0.to_string())
    }

    /// The event with keys for its ids, and its time in nanoseconds. `None` for a hide or a block,
    /// which change no score.
    pub(crate) fn convert(&mut self, event: Event) -> Result<Option<(Option<i64>, GraphEvent)>> {
        let (time_ns, weighting) = (event.time_ns()?, event.weighting()?);
        let converted = match event.kind.context("an event of an unknown kind")? {
            Kind::Follow(ends) => GraphEvent::Follow(self.edge(ends), weighting),
            Kind::Unfollow(ends) => GraphEvent::Unfollow(self.edge(ends)),
            Kind::AddUser(id) => GraphEvent::User(self.key(id), true),
            Kind::RemoveUser(id) => GraphEvent::User(self.key(id), false),
            Kind::SetLabels(labels) => GraphEvent::User(self.key(labels.user), true),
            Kind::Hide(_) | Kind::Unhide(_) | Kind::Block(_) | Kind::Unblock(_) => return Ok(None),
        };
        Ok(Some((time_ns, converted)))
    }

    fn edge(&mut self, ends: v1::Edge) -> Edge {
        Edge { follower: self.key(ends.follower), followee: self.key(ends.followee) }
    }

    fn key(&mut self, id: String) -> UserKey {
        let key = DataSet::LOCAL.key_of(&id);
        if key.is_hashed() {
            self.0.entry(key).or_insert(id);
        }
        key
    }
}
