//! Applies one entry of the log.
//!
//! Untimed events apply in log order. Timed events give the same graph in any order. An edge exists
//! if its latest event is a follow that is later than any removal of its users. A user exists if
//! some event that creates them is later than their latest removal. An edge has the weighting of its
//! latest follow. Hides and blocks follow the rule of edges, and labels that of weightings.

use foldhash::HashMap;
use liverank_dense::STAGE;
use liverank_model::{Direction, Edge, LabelSet, Node, Position, Strength, UserKey, Weighting};

use super::{
    State,
    removals::ForeignEdges,
    restrictions::RestrictionKey,
    stamps::{Stamp, StampKey},
    window::{Effect, EntryEnd},
};
use crate::action::{Action, DecodedEntry, Event};

/// Applies the events of one log entry to the state.
struct EntryApplier<'a> {
    state: &'a mut State,
    entry: &'a DecodedEntry,
    foreign_edges: &'a ForeignEdges,
    /// Those of the events that have yet to be applied.
    label_sets: std::slice::Iter<'a, LabelSet>,
    now: EntryEnd,
}

impl State {
    pub(crate) fn apply(&mut self, position: Position, entry: &DecodedEntry) {
        self.apply_with(position, entry, &self.foreign_edges(entry));
    }

    /// Like [`State::apply`], for a caller who has found the foreign edges under a read lock.
    pub(crate) fn apply_with(
        &mut self,
        position: Position,
        entry: &DecodedEntry,
        foreign_edges: &ForeignEdges,
    ) {
        self.format = self.format.max(entry.format);
        let last = self.window.last();
        let clock_ms = last.clock_ms.max(entry.written_at_ms);
        let now = EntryEnd { position, entry_id: entry.id, clock_ms, ..last };
        let mut applier = EntryApplier {
            state: self,
            entry,
            foreign_edges,
            label_sets: entry.label_sets.iter(),
            now,
        };
        let is_removal = |event: &Event| matches!(event.action, Action::RemoveUser(_));
        for run in entry.events.chunk_by(|a, b| is_removal(a) == is_removal(b)) {
            // Consecutive removals are applied together. The first release does so too, and a
            // reader of the changes may move between replicas of both.
            let stage_len = if is_removal(&run[0]) { run.len() } else { STAGE / 4 };
            for stage in run.chunks(stage_len) {
                applier.state.prefetch(stage);
                applier.apply_events(stage);
            }
        }
        self.window.end_entry(now);
    }

    fn prefetch(&self, events: &[Event]) {
        let ends = events.iter().filter_map(|event| match event.action {
            Action::Follow(edge) | Action::Unfollow(edge) => Some(edge.ends()),
            _ => None,
        });
        let ends = ends.flatten().filter(|(node, _)| self.shard.owns(node.user));
        let adjacencies = self.users.prefetch_adjacencies(ends.clone().map(|(node, _)| node));
        let lists = adjacencies
            .iter()
            .zip(ends)
            .filter_map(|(adjacency, (_, other))| Some((&adjacency.as_ref()?.list, other)));
        lists.clone().for_each(|(list, other)| list.prefetch(other));
        if self.has_weights {
            // Each level of the trees is one more stage.
            let mut trees: Vec<_> =
                lists.filter_map(|(list, other)| Some((list.tree()?, other))).collect();
            while !trees.is_empty() {
                trees.iter().for_each(|(tree, _)| tree.prefetch());
                trees.retain_mut(|(tree, other)| {
                    tree.child_for(*other).map(|child| *tree = child).is_some()
                });
            }
        }
    }

    /// Puts `other` on a list of the user at `index`, or for `None` removes them. Records any change.
    fn set_member(
        &mut self,
        index: u32,
        direction: Direction,
        other: UserKey,
        after: Option<Weighting>,
    ) {
        let adjacency = &mut self.users.records[index as usize].adjacencies[direction as usize];
        let before = adjacency.list.set(other, after, self.half_life);
        let (effect, values) = match (before, after) {
            (None, Some(after)) => (Effect::Added, (after, Strength::ZERO)),
            (Some(before), None) => (Effect::Removed, (before, Strength::ZERO)),
            (Some(before), Some(after)) if before != after => {
                (Effect::Reweighted, (before, self.half_life.strength(after)))
            }
            _ => return,
        };
        self.has_weights |= after.is_some_and(|after| after != Weighting::PLAIN);
        self.window.push(
            &mut adjacency.last_change,
            index,
            Some((direction, other)),
            effect,
            values,
        );
        let total = &mut self.total_list_lens[direction as usize];
        *total = *total + u64::from(after.is_some()) - u64::from(before.is_some());
    }

    fn set_present(&mut self, index: u32, present: bool) {
        let record = &mut self.users.records[index as usize];
        if std::mem::replace(&mut record.present, present) != present {
            let adjacency = &mut record.adjacencies[Direction::Following as usize];
            let effect = if present { Effect::Added } else { Effect::Removed };
            self.window.push(
                &mut adjacency.last_change,
                index,
                None,
                effect,
                (Weighting::PLAIN, Strength::ZERO),
            );
            self.user_count = if present { self.user_count + 1 } else { self.user_count - 1 };
        }
    }

    fn unfollow(&mut self, edge: Edge) {
        for (Node { user, direction }, other) in edge.ends() {
            if let Some(index) = self.users.find(user) {
                self.set_member(index, direction, other, None);
            }
        }
    }
}

impl EntryApplier<'_> {
    fn apply_events(&mut self, events: &[Event]) {
        let mut removals = Vec::new();
        for &Event { action, time_ns, weighting } in events {
            match (action, time_ns) {
                (Action::Follow(edge), None) => self.follow(edge, None, weighting),
                (Action::Follow(edge), Some(time_ns)) => self.follow_at(edge, time_ns, weighting),
                (Action::Unfollow(edge), time_ns) => {
                    if time_ns.is_none_or(|time_ns| self.record_edge_if_latest(edge, time_ns, None))
                    {
                        self.state.unfollow(edge);
                    }
                }
                (Action::AddUser(user), None) => _ = self.create(user),
                (Action::AddUser(user), Some(time_ns)) => self.create_at(user, time_ns),
                (Action::Restrict(kind, edge), time_ns) => {
                    self.restrict((kind, edge), true, time_ns)
                }
                (Action::Lift(kind, edge), time_ns) => self.restrict((kind, edge), false, time_ns),
                (Action::SetLabels(user), time_ns) => {
                    let labels = self.label_sets.next().cloned().unwrap_or_default();
                    match time_ns {
                        _ if !self.state.owns(user) => {}
                        Some(time_ns) => self.set_labels_at(user, &labels, time_ns),
                        None => self.set_labels(user, &labels),
                    }
                }
                (Action::RemoveUser(user), time_ns) => {
                    let key = StampKey::Removed(user);
                    if time_ns.is_none_or(|time_ns| self.record_if_latest(key, time_ns, None)) {
                        removals.push((user, time_ns.unwrap_or(i64::MAX)));
                    }
                }
            }
        }
        if !removals.is_empty() {
            self.remove_users(removals);
        }
    }

    /// If this shard owns `user`, makes them present and returns their index.
    fn create(&mut self, user: UserKey) -> Option<u32> {
        let state = &mut *self.state;
        if !state.owns(user) {
            return None;
        }
        let index = state.users.find_or_insert(user);
        if user.is_hashed()
            && let Some(name) = self.entry.names.get(&user)
        {
            let stored = state.users.names.entry(user).or_insert_with(|| name.as_str().into());
            if **stored != **name {
                tracing::error!(id = name, ?stored, "two ids have one key, and count as one user");
            }
        }
        state.set_present(index, true);
        Some(index)
    }

    fn follow(&mut self, edge: Edge, time_ns: Option<i64>, weighting: Weighting) {
        let now_ns = self.now.clock_ms.saturating_mul(1_000_000);
        let weighting = self.state.half_life.date(weighting, time_ns, now_ns);
        for (Node { user, direction }, other) in edge.ends() {
            if let Some(index) = self.create(user) {
                self.state.set_member(index, direction, other, Some(weighting));
            }
        }
    }

    fn follow_at(&mut self, edge: Edge, time_ns: i64, weighting: Weighting) {
        let users = [edge.follower, edge.followee];
        for user in users {
            self.create_at(user, time_ns);
        }
        let removed_since = users.into_iter().any(|user| self.is_removed_since(user, time_ns));
        if !removed_since && self.record_edge_if_latest(edge, time_ns, Some(weighting)) {
            self.follow(edge, Some(time_ns), weighting);
        }
    }

    fn create_at(&mut self, user: UserKey, time_ns: i64) {
        let applies = self.state.owns(user) && !self.is_removed_since(user, time_ns);
        if applies
            && self.record_if_latest(StampKey::Created(user), time_ns, Some(Weighting::PLAIN))
        {
            self.create(user);
        }
    }

    /// Makes a hide or a block, or lifts it.
    fn restrict(
        &mut self,
        key @ (kind, edge): RestrictionKey,
        is_present: bool,
        time_ns: Option<i64>,
    ) {
        let (users, is_ours) = ([edge.follower, edge.followee], self.state.owns_an_end(edge));
        let applies_at = |time_ns| {
            let is_void =
                is_present && users.into_iter().any(|user| self.is_removed_since(user, time_ns));
            let weighting = is_present.then_some(Weighting::PLAIN);
            !is_void && self.record_if_latest(StampKey::Restriction(kind, edge), time_ns, weighting)
        };
        if !is_ours || !time_ns.is_none_or(applies_at) {
            return;
        }
        for user in users {
            if is_present
                && self.state.owns(user)
                && let Some(id) = self.entry.names.get(&user)
            {
                self.state.restrictions.keep_name(user, id);
            }
        }
        self.state.restrictions.set(key, is_present, self.now.position);
    }

    fn set_labels(&mut self, user: UserKey, labels: &LabelSet) {
        self.create(user);
        let key = StampKey::Labels(user);
        if self.state.labels.set(user, labels, self.now.position)
            && let Some(stamp) = self.stamp(key)
        {
            // These labels are no longer those of the timed event, so they cannot stand for it in a
            // tie. Moving its stamp on leaves no tie for a second delivery of it to win.
            let later = Stamp { time_ns: stamp.time_ns.saturating_add(1), ..stamp };
            self.state.stamps.record_if_latest(key, later, self.now);
        }
    }

    /// In a tie, the set that sorts first wins.
    fn set_labels_at(&mut self, user: UserKey, labels: &LabelSet, time_ns: i64) {
        self.create_at(user, time_ns);
        let key = StampKey::Labels(user);
        let wins_tie = self.stamp(key).is_some_and(|stamp| stamp.time_ns == time_ns)
            && *labels < self.state.labels.of(user);
        if !self.is_removed_since(user, time_ns)
            && (self.record_if_latest(key, time_ns, Some(Weighting::PLAIN)) || wins_tie)
        {
            self.create(user);
            self.state.labels.set(user, labels, self.now.position);
        }
    }

    fn is_removed_since(&self, user: UserKey, time_ns: i64) -> bool {
        self.stamp(StampKey::Removed(user)).is_some_and(|removal| removal.time_ns >= time_ns)
    }

    /// Removes each user as of the given time. Whatever was made later stays.
    fn remove_users(&mut self, mut removals: Vec<(UserKey, i64)>) {
        removals.sort_unstable();
        let removed_at: HashMap<_, _> = removals.iter().copied().collect();
        for edge in self.state.edges_of(removed_at.keys().copied(), self.foreign_edges) {
            let time_ns = removed_at.get(&edge.follower).max(removed_at.get(&edge.followee));
            if !time_ns.is_some_and(|&time_ns| self.is_created_after(StampKey::Edge(edge), time_ns))
            {
                self.state.unfollow(edge);
            }
        }
        for (user, time_ns) in removals {
            let mut lifted: Vec<_> = self.state.restrictions.involving(user).collect();
            lifted.retain(|&(kind, edge)| {
                !self.is_created_after(StampKey::Restriction(kind, edge), time_ns)
            });
            lifted
                .into_iter()
                .for_each(|key| self.state.restrictions.set(key, false, self.now.position));

            let Some(index) = self.state.users.find(user) else { continue };
            let adjacencies = &self.state.users.records[index as usize].adjacencies;
            let has_edges = adjacencies.iter().any(|adjacency| adjacency.list.len() > 0);
            let stays = has_edges || self.is_created_after(StampKey::Created(user), time_ns);
            if !stays || !self.is_created_after(StampKey::Labels(user), time_ns) {
                self.state.labels.set(user, &LabelSet::default(), self.now.position);
            }
            if !stays {
                self.state.set_present(index, false);
            }
        }
    }

    fn is_created_after(&self, key: StampKey, time_ns: i64) -> bool {
        self.stamp(key).is_some_and(|stamp| !stamp.is_removal() && stamp.time_ns > time_ns)
    }

    fn stamp(&self, key: StampKey) -> Option<Stamp> {
        self.state.stamps.get(key, self.now.clock_ms)
    }

    fn record_edge_if_latest(
        &mut self,
        edge: Edge,
        time_ns: i64,
        weighting: Option<Weighting>,
    ) -> bool {
        self.state.owns_an_end(edge)
            && self.record_if_latest(StampKey::Edge(edge), time_ns, weighting)
    }

    /// `weighting` is `None` for an event that undoes or removes something.
    fn record_if_latest(
        &mut self,
        key: StampKey,
        time_ns: i64,
        weighting: Option<Weighting>,
    ) -> bool {
        let stamp = Stamp {
            time_ns,
            weighting,
            expires_at_ms: self.now.clock_ms.saturating_add(self.entry.time_window_ms),
        };
        self.state.stamps.record_if_latest(key, stamp, self.now)
    }
}
