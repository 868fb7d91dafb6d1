//! Reads the stamps as of one position, as the events that made them, and loads such events.

use foldhash::{HashMap, HashSet};
use liverank_model::{Direction, Edge, LabelSet, UserKey, Weighting};

use super::{
    State,
    restrictions::RestrictionKey,
    stamps::{Stamp, StampKey},
    window::{Effect, EntryEnd},
};
use crate::{
    Action,
    page::{Cursor, Page, TimedEvent},
};

impl State {
    /// Every stamp among `limit` keys.
    pub(super) fn stamp_page(
        &self,
        as_of: EntryEnd,
        from: Cursor,
        limit: usize,
    ) -> (Page, Option<Cursor>) {
        let (stamps, next) = self.stamps_from(as_of, from, limit);
        let stamps = stamps.into_iter().map(|(key, stamp)| event_of(key, stamp)).collect();
        (Page { stamps, ..Page::default() }, next)
    }

    /// The stamps of the shard's own users among `limit` keys, as events to replay.
    pub(super) fn timed_event_page(
        &self,
        as_of: EntryEnd,
        from: Cursor,
        limit: usize,
    ) -> (Page, Option<Cursor>) {
        let (stamps, next) = self.stamps_from(as_of, from, limit);
        let keys: HashSet<_> = stamps.iter().map(|&(key, _)| key).collect();
        // The changes come newest first, so each map is left with what was there at `as_of`.
        let labels = (self.labels.changes_since(as_of.position))
            .filter(|&(user, _)| keys.contains(&StampKey::Labels(user)))
            .map(|(user, previous)| (user, previous.clone()))
            .collect();
        let restrictions = (self.restrictions.changes_since(as_of.position))
            .filter(|&((kind, edge), _)| keys.contains(&StampKey::Restriction(kind, edge)))
            .collect();
        let event =
            |(key, stamp)| self.as_replayable_event(key, stamp, as_of, &labels, &restrictions);
        (Page { stamps: stamps.into_iter().filter_map(event).collect(), ..Page::default() }, next)
    }

    fn stamps_from(
        &self,
        as_of: EntryEnd,
        from: Cursor,
        limit: usize,
    ) -> (Vec<(StampKey, Stamp)>, Option<Cursor>) {
        let first = Action::from_parts(from.part, from.major, from.minor);
        let Ok((first, _)) = first.map(stamp_key_of) else { return Default::default() };
        let (stamps, next) = self.stamps.page(as_of, first, limit);
        let next = next.map(|key| action_of(key, false).to_parts());
        (stamps, next.map(|(part, major, minor)| Cursor { part, major, minor, ..from }))
    }

    /// The event of a stamp, adjusted so that it creates nothing that was absent at `as_of`. Returns
    /// `None` if the stamp is another shard's to report. The two maps have what has changed since.
    ///
    /// A follow whose edge is gone becomes an unfollow at the same time, which rejects the same late
    /// events, and so for a hide or a block. The latest event that created a user who is gone becomes
    /// their removal.
    fn as_replayable_event(
        &self,
        key: StampKey,
        stamp: Stamp,
        as_of: EntryEnd,
        labels: &HashMap<UserKey, LabelSet>,
        restrictions: &HashMap<RestrictionKey, bool>,
    ) -> Option<TimedEvent> {
        let undone_unless =
            |was_there| Stamp { weighting: stamp.weighting.filter(|_| was_there), ..stamp };
        let was_present = |user| {
            self.users.get(user).is_some_and(|record| self.was_present(record, as_of.sequence))
        };
        Some(match key {
            StampKey::Edge(edge) if self.owns(edge.follower) => {
                event_of(key, undone_unless(self.had_edge(edge, as_of)))
            }
            StampKey::Restriction(kind, edge) if self.owns(edge.follower) => {
                let changed = restrictions.get(&(kind, edge)).copied();
                event_of(
                    key,
                    undone_unless(
                        changed.unwrap_or_else(|| self.restrictions.contains((kind, edge))),
                    ),
                )
            }
            StampKey::Created(user) if was_present(user) => event_of(key, stamp),
            StampKey::Created(user) => event_of(StampKey::Removed(user), undone_unless(false)),
            StampKey::Removed(user) if self.owns(user) => event_of(key, stamp),
            StampKey::Labels(user) if was_present(user) => {
                let labels = labels.get(&user).cloned().unwrap_or_else(|| self.labels.of(user));
                TimedEvent { labels, ..event_of(key, stamp) }
            }
            _ => return None,
        })
    }

    fn had_edge(&self, Edge { follower, followee }: Edge, as_of: EntryEnd) -> bool {
        let Some(record) = self.users.get(follower) else { return false };
        let adjacency = &record.adjacencies[Direction::Following as usize];
        let changes = self.window.chain(adjacency.last_change, as_of.sequence);
        let flips = changes.filter(|(_, change)| {
            change.effect() != Effect::Reweighted
                && change.member().is_some_and(|(_, other)| other == followee)
        });
        adjacency.list.contains(followee) == (flips.count() % 2 == 0)
    }

    /// Loads the stamp of an event, if this shard keeps it.
    pub(super) fn load_stamp(
        &mut self,
        TimedEvent { action, time, weighting, expires_at, .. }: TimedEvent,
    ) {
        let (key, is_removal) = stamp_key_of(action);
        let is_ours = match key {
            StampKey::Edge(edge) | StampKey::Restriction(_, edge) => self.owns_an_end(edge),
            StampKey::Created(user) | StampKey::Labels(user) => self.owns(user),
            StampKey::Removed(_) => true,
        };
        if is_ours {
            let weighting = (!is_removal).then_some(weighting);
            self.stamps.load(key, Stamp { time_ns: time, weighting, expires_at_ms: expires_at });
        }
    }
}

fn event_of(key: StampKey, stamp: Stamp) -> TimedEvent {
    TimedEvent {
        action: action_of(key, stamp.is_removal()),
        time: stamp.time_ns,
        weighting: stamp.weighting.unwrap_or(Weighting::PLAIN),
        labels: LabelSet::default(),
        expires_at: stamp.expires_at_ms,
    }
}

/// The action that made a stamp.
fn action_of(key: StampKey, is_removal: bool) -> Action {
    match key {
        StampKey::Edge(edge) if is_removal => Action::Unfollow(edge),
        StampKey::Edge(edge) => Action::Follow(edge),
        StampKey::Created(user) => Action::AddUser(user),
        StampKey::Removed(user) => Action::RemoveUser(user),
        StampKey::Restriction(kind, edge) if is_removal => Action::Lift(kind, edge),
        StampKey::Restriction(kind, edge) => Action::Restrict(kind, edge),
        StampKey::Labels(user) => Action::SetLabels(user),
    }
}

/// The inverse of [`action_of`].
fn stamp_key_of(action: Action) -> (StampKey, bool) {
    match action {
        Action::Follow(edge) => (StampKey::Edge(edge), false),
        Action::Unfollow(edge) => (StampKey::Edge(edge), true),
        Action::AddUser(user) => (StampKey::Created(user), false),
        Action::RemoveUser(user) => (StampKey::Removed(user), true),
        Action::Restrict(kind, edge) => (StampKey::Restriction(kind, edge), false),
        Action::Lift(kind, edge) => (StampKey::Restriction(kind, edge), true),
        Action::SetLabels(user) => (StampKey::Labels(user), false),
    }
}
