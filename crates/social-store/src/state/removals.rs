//! Finds the edges of the users whom an entry removes.
//!
//! A shard has the lists of its own users. The edges of any other user are on the lists of their
//! neighbors, and there is no index to them. So the entry carries that user's lists as of an earlier
//! position. Any edge that they have gained since is in the window, or in the entry itself. Only if
//! the lists are missing, or the window no longer reaches back to them, are all lists scanned.

use foldhash::{HashMap, HashSet};
use liverank_model::{Direction, Edge, Node, UserKey};

use super::{State, window::Effect};
use crate::action::{Action, DecodedEntry, Event};

/// For each user of another shard whom an entry removes: every edge of theirs that this shard may
/// hold while it applies that entry.
#[derive(Default)]
pub(crate) struct ForeignEdges {
    by_user: HashMap<UserKey, Vec<Edge>>,
    /// Whether finding them took a scan of all lists.
    pub(crate) took_scan: bool,
}

impl ForeignEdges {
    fn add(&mut self, edge: Edge) {
        for user in [edge.follower, edge.followee] {
            if let Some(edges) = self.by_user.get_mut(&user) {
                edges.push(edge);
            }
        }
    }
}

impl State {
    /// Call this just before `entry` is applied. It only reads, so it blocks no other reader.
    pub(crate) fn foreign_edges(&self, entry: &DecodedEntry) -> ForeignEdges {
        let mut found = ForeignEdges::default();
        for &Event { action, .. } in &entry.events {
            if let Action::RemoveUser(user) = action
                && !self.owns(user)
            {
                found.by_user.insert(user, Vec::new());
            }
        }
        if found.by_user.is_empty() {
            return found;
        }
        let since = self.window.end_of(entry.removed_lists_position).ok();
        let mut without_lists = HashSet::default();
        for (&user, edges) in &mut found.by_user {
            let Some(lists) = since.and(entry.removed_lists.get(&user)) else {
                without_lists.insert(user);
                continue;
            };
            for (direction, members) in Direction::BOTH.into_iter().zip(lists) {
                let own_members = members.iter().filter(|&&member| self.owns(member));
                edges.extend(own_members.map(|&member| Node { user, direction }.edge_with(member)));
            }
        }
        if let Some(since) = since
            && without_lists.len() < found.by_user.len()
        {
            for (_, change) in self.window.between(since.sequence, self.window.last().sequence) {
                if let Some((direction, member)) = change.member()
                    && change.effect() == Effect::Added
                    && found.by_user.contains_key(&member)
                {
                    let user = self.users.records[change.user as usize].key;
                    found.add(Node { user, direction }.edge_with(member));
                }
            }
        }
        for &Event { action, .. } in &entry.events {
            if let Action::Follow(edge) = action {
                found.add(edge);
            }
        }
        if !without_lists.is_empty() {
            self.scan_for(&without_lists, &mut found);
        }
        found
    }

    fn scan_for(&self, users: &HashSet<UserKey>, found: &mut ForeignEdges) {
        found.took_scan = true;
        for record in &self.users.records {
            for direction in Direction::BOTH {
                let list = record.list(direction);
                let add =
                    |member| found.add(Node { user: record.key, direction }.edge_with(member));
                if list.len() < users.len() {
                    list.keys().filter(|member| users.contains(member)).for_each(add);
                } else {
                    users.iter().copied().filter(|&user| list.contains(user)).for_each(add);
                }
            }
        }
    }

    /// Every edge of `users` in this shard, and perhaps some that are gone. They are sorted, so that
    /// every replica records the same changes in the same order, however it found them.
    pub(super) fn edges_of(
        &self,
        users: impl Iterator<Item = UserKey>,
        foreign: &ForeignEdges,
    ) -> Vec<Edge> {
        let mut edges = Vec::new();
        for user in users {
            edges.extend(foreign.by_user.get(&user).into_iter().flatten());
            for node in Direction::BOTH.map(|direction| Node { user, direction }) {
                edges.extend(self.users.list(node).keys().map(|member| node.edge_with(member)));
            }
        }
        edges.sort_unstable();
        edges.dedup();
        edges
    }
}
