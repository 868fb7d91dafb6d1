//! This shard's users, under dense indices. About 100 bytes a user, and their name if it is hashed.

use foldhash::HashMap;
use liverank_model::{Direction, Node, UserKey};

use super::{list::List, window::Sequence};

/// One list, with the head of its chain of recent changes.
#[derive(Default)]
pub(super) struct Side {
    pub(super) list: List,
    pub(super) last_change: Sequence,
}

/// A user, or what is left of a removed one until the window has passed their removal.
#[derive(Default)]
pub(super) struct Record {
    pub(super) sides: [Side; 2],
    pub(super) key: UserKey,
    pub(super) present: bool,
}

impl Record {
    pub(super) fn list(&self, direction: Direction) -> &List {
        &self.sides[direction as usize].list
    }
}

#[derive(Default)]
pub(super) struct Users {
    indices: HashMap<UserKey, u32>,
    pub(super) records: Vec<Record>,
    pub(super) names: HashMap<UserKey, Box<str>>,
    vacant: Vec<u32>,
}

impl Users {
    pub(super) fn find(&self, key: UserKey) -> Option<u32> {
        self.indices.get(&key).copied()
    }

    pub(super) fn get(&self, key: UserKey) -> Option<&Record> {
        Some(&self.records[self.find(key)? as usize])
    }

    /// An unknown user's lists are empty.
    pub(super) fn list(&self, node: Node) -> &List {
        static EMPTY: List = List::Short(Vec::new());
        self.get(node.user).map_or(&EMPTY, |record| record.list(node.direction))
    }

    /// The index of `key`. A new record is not yet present.
    pub(super) fn find_or_make(&mut self, key: UserKey) -> u32 {
        *self.indices.entry(key).or_insert_with(|| {
            let index = self.vacant.pop().unwrap_or_else(|| {
                self.records.push(Record::default());
                self.records.len() as u32 - 1
            });
            self.records[index as usize].key = key;
            index
        })
    }

    pub(super) fn forget(&mut self, index: u32) {
        let record = std::mem::take(&mut self.records[index as usize]);
        self.indices.remove(&record.key);
        self.names.remove(&record.key);
        self.vacant.push(index);
    }
}
