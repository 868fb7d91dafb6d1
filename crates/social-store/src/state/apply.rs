//! Applies one entry of the log.
//!
//! Untimed events apply in log order. Timed ones give the same graph in any order: an edge is there
//! if its latest event is a follow that is later than any removal of its users, and a user is there
//! if some event that creates them is later than their latest removal.

use foldhash::HashMap;
use liverank_dense::STAGE;
use liverank_model::{Direction, Edge, Node, Position, UserKey};

use super::{
    State,
    stamps::{Stamp, Subject},
    window::Mark,
};
use crate::action::{Action, Batch};

/// The entry that is being applied.
struct Applying<'a> {
    state: &'a mut State,
    batch: &'a Batch,
    now: Mark,
}

impl State {
    pub(crate) fn apply(&mut self, position: Position, batch: &Batch) {
        let last = self.window.last();
        let now = Mark { position, clock: last.clock.max(batch.written_at), ..last };
        let mut applying = Applying { state: self, batch, now };
        let is_removal = |event: &(Action, _)| matches!(event.0, Action::RemoveUser(_));
        for run in batch.events.chunk_by(|a, b| is_removal(a) == is_removal(b)) {
            // A run of removals stays whole, since it shares one scan.
            for stage in run.chunks(if is_removal(&run[0]) { run.len() } else { STAGE / 4 }) {
                applying.state.prefetch(stage);
                applying.run(stage);
            }
        }
        self.window.mark(position, now.clock);
    }

    fn prefetch(&self, events: &[(Action, Option<i64>)]) {
        let ends = events.iter().filter_map(|event| match event.0 {
            Action::Follow(edge) | Action::Unfollow(edge) => Some(edge.ends()),
            _ => None,
        });
        let ends = ends.flatten();
        for (side, (_, other)) in
            self.users.sides(ends.clone().map(|end| end.0)).into_iter().zip(ends)
        {
            side.inspect(|side| side.list.prefetch(other));
        }
    }

    /// Makes `other` a member of one list of the user at `index`, or not.
    fn set_entry(&mut self, index: u32, direction: Direction, other: UserKey, present: bool) {
        let side = &mut self.users.records[index as usize].sides[direction as usize];
        if side.list.set(other, present) {
            self.window.push(&mut side.last_change, index, Some((direction, other)), present);
            let entries = &mut self.entries[direction as usize];
            *entries = if present { *entries + 1 } else { *entries - 1 };
        }
    }

    fn set_present(&mut self, index: u32, present: bool) {
        let record = &mut self.users.records[index as usize];
        if std::mem::replace(&mut record.present, present) != present {
            let side = &mut record.sides[Direction::Following as usize];
            self.window.push(&mut side.last_change, index, None, present);
            self.present = if present { self.present + 1 } else { self.present - 1 };
        }
    }

    fn unfollow(&mut self, edge: Edge) {
        for (Node { user, direction }, other) in edge.ends() {
            if let Some(index) = self.users.find(user) {
                self.set_entry(index, direction, other, false);
            }
        }
    }

    /// This shard's edges of the `leavers`, in order, so that every replica records the same.
    ///
    /// Where a leaver is another shard's, that takes a scan of all lists: one for the whole run.
    fn edges_of<T>(&self, leavers: &HashMap<UserKey, T>) -> Vec<Edge> {
        let mut edges = Vec::new();
        let mut found = |user, direction, other| {
            edges.push(match direction {
                Direction::Following => Edge { follower: user, followee: other },
                Direction::Followers => Edge { follower: other, followee: user },
            });
        };
        let (own, foreign): (Vec<_>, Vec<_>) = leavers.keys().partition(|&&user| self.owns(user));
        for direction in Direction::BOTH {
            for &user in &own {
                let list = self.users.list(Node { user, direction });
                list.iter().for_each(|other| found(user, direction, other));
            }
            for record in self.users.records.iter().take_while(|_| !foreign.is_empty()) {
                let list = record.list(direction);
                let found = |other| found(record.key, direction, other);
                if list.len() < foreign.len() {
                    list.iter().filter(|other| leavers.contains_key(other)).for_each(found);
                } else {
                    foreign.iter().copied().filter(|&user| list.contains(user)).for_each(found);
                }
            }
        }
        edges.sort_unstable();
        edges.dedup();
        edges
    }
}

impl Applying<'_> {
    fn run(&mut self, events: &[(Action, Option<i64>)]) {
        let mut leavers = Vec::new();
        for &event in events {
            match event {
                (Action::Follow(edge), None) => self.follow(edge),
                (Action::Follow(edge), Some(time)) => self.follow_at(edge, time),
                (Action::Unfollow(edge), time) => {
                    if time.is_none_or(|time| self.record_edge_if_latest(edge, time, true)) {
                        self.state.unfollow(edge);
                    }
                }
                (Action::AddUser(user), None) => _ = self.create(user),
                (Action::AddUser(user), Some(time)) => self.create_at(user, time),
                (Action::RemoveUser(user), time) => {
                    if time.is_none_or(|time| {
                        self.record_if_latest(Subject::Removed(user), time, true)
                    }) {
                        leavers.push((user, time.unwrap_or(i64::MAX)));
                    }
                }
            }
        }
        if !leavers.is_empty() {
            self.remove(leavers);
        }
    }

    /// The index of `user`, now present, if they are this shard's.
    fn create(&mut self, user: UserKey) -> Option<u32> {
        let state = &mut *self.state;
        let index = state.owns(user).then(|| state.users.find_or_make(user))?;
        if let Some(name) = user.is_hashed().then(|| self.batch.names.get(&user)).flatten() {
            let stored = state.users.names.entry(user).or_insert_with(|| name.as_str().into());
            if **stored != **name {
                tracing::error!(id = name, ?stored, "two ids have one key, and count as one user");
            }
        }
        state.set_present(index, true);
        Some(index)
    }

    fn follow(&mut self, edge: Edge) {
        for (Node { user, direction }, other) in edge.ends() {
            if let Some(index) = self.create(user) {
                self.state.set_entry(index, direction, other, true);
            }
        }
    }

    fn follow_at(&mut self, edge: Edge, time: i64) {
        let users = [edge.follower, edge.followee];
        users.into_iter().for_each(|user| self.create_at(user, time));
        let removed_since = users.into_iter().any(|user| self.is_removed_since(user, time));
        if !removed_since && self.record_edge_if_latest(edge, time, false) {
            self.follow(edge);
        }
    }

    fn create_at(&mut self, user: UserKey, time: i64) {
        let counts = self.state.owns(user) && !self.is_removed_since(user, time);
        if counts && self.record_if_latest(Subject::Created(user), time, false) {
            self.create(user);
        }
    }

    fn is_removed_since(&self, user: UserKey, time: i64) -> bool {
        self.stamp(Subject::Removed(user)).is_some_and(|removal| removal.time >= time)
    }

    /// Removes each user as of their time: what was made later stays.
    fn remove(&mut self, mut leavers: Vec<(UserKey, i64)>) {
        leavers.sort_unstable();
        let times: HashMap<_, _> = leavers.iter().copied().collect();
        for edge in self.state.edges_of(&times) {
            let time = times.get(&edge.follower).max(times.get(&edge.followee));
            if !time.is_some_and(|&time| self.is_made_after(Subject::Edge(edge), time)) {
                self.state.unfollow(edge);
            }
        }
        for (user, time) in leavers {
            let Some(index) = self.state.users.find(user) else { continue };
            let sides = &self.state.users.records[index as usize].sides;
            let has_edges = sides.iter().any(|side| side.list.len() > 0);
            if !has_edges && !self.is_made_after(Subject::Created(user), time) {
                self.state.set_present(index, false);
            }
        }
    }

    fn is_made_after(&self, subject: Subject, time: i64) -> bool {
        self.stamp(subject).is_some_and(|stamp| !stamp.removes && stamp.time > time)
    }

    fn stamp(&self, subject: Subject) -> Option<Stamp> {
        self.state.stamps.get(subject, self.now.clock)
    }

    fn record_edge_if_latest(&mut self, edge: Edge, time: i64, removes: bool) -> bool {
        let is_ours = self.state.owns(edge.follower) || self.state.owns(edge.followee);
        is_ours && self.record_if_latest(Subject::Edge(edge), time, removes)
    }

    fn record_if_latest(&mut self, subject: Subject, time: i64, removes: bool) -> bool {
        let stamp = Stamp {
            time,
            removes,
            expires_at: self.now.clock.saturating_add(self.batch.time_window),
        };
        self.state.stamps.record_if_latest(subject, stamp, self.now)
    }
}
