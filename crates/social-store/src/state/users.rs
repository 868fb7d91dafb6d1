//! This shard's users, in a vector with a table from key to index. About 100 bytes a user, plus
//! their id if their key is a hash.

use foldhash::HashMap;
use liverank_dense::{KeyTable, prefetch};
use liverank_model::{Direction, Node, UserKey};

use super::{
    list::{EMPTY_LIST, List},
    window::Sequence,
};

/// One of a user's two lists, with the head of its chain of changes in the window.
#[derive(Default)]
pub(super) struct Adjacency {
    pub(super) list: List,
    pub(super) last_change: Sequence,
}

/// One user. A removed user's record stays, with `present` false, until the removal leaves the
/// window.
#[derive(Default)]
pub(super) struct UserRecord {
    pub(super) adjacencies: [Adjacency; 2],
    pub(super) key: UserKey,
    pub(super) present: bool,
}

impl UserRecord {
    pub(super) fn list(&self, direction: Direction) -> &List {
        &self.adjacencies[direction as usize].list
    }
}

#[derive(Default)]
pub(super) struct Users {
    indices: KeyTable,
    pub(super) records: Vec<UserRecord>,
    pub(super) names: HashMap<UserKey, Box<str>>,
    free_indices: Vec<u32>,
}

impl Users {
    pub(super) fn find(&self, key: UserKey) -> Option<u32> {
        self.indices.get(key)
    }

    pub(super) fn get(&self, key: UserKey) -> Option<&UserRecord> {
        Some(&self.records[self.find(key)? as usize])
    }

    /// An unknown user's lists are empty.
    pub(super) fn list(&self, node: Node) -> &List {
        self.get(node.user).map_or(&EMPTY_LIST, |record| record.list(node.direction))
    }

    /// Looks up and prefetches each node's adjacency. Pass about one prefetch stage of `nodes`.
    pub(super) fn prefetch_adjacencies(
        &self,
        nodes: impl Iterator<Item = Node> + Clone,
    ) -> Vec<Option<&Adjacency>> {
        nodes.clone().for_each(|node| self.indices.prefetch(node.user));
        let adjacency = |node: Node| {
            let record = self.get(node.user)?;
            let adjacency = &record.adjacencies[node.direction as usize];
            prefetch(&adjacency.list);
            prefetch(&record.present);
            Some(adjacency)
        };
        nodes.map(adjacency).collect()
    }

    /// The index of `key`. A newly inserted record has `present` false.
    pub(super) fn find_or_insert(&mut self, key: UserKey) -> u32 {
        self.indices.get_or_insert(key, || {
            let index = self.free_indices.pop().unwrap_or_else(|| {
                self.records.push(UserRecord::default());
                self.records.len() as u32 - 1
            });
            self.records[index as usize].key = key;
            index
        })
    }

    /// Frees a record, so that its index can be used again.
    pub(super) fn forget(&mut self, index: u32) {
        let record = std::mem::take(&mut self.records[index as usize]);
        self.indices.remove(record.key);
        self.names.remove(&record.key);
        self.free_indices.push(index);
    }
}
