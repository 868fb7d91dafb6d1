//! Maps the key of every user in the graph to a dense index. About 30 bytes a user.

use liverank_dense::KeyTable;
use liverank_model::{Reason, Result, UserKey};

/// A slot needs two bits beside the index, and one index stands for "empty".
const MAX_USERS: usize = (1 << 30) - 1;

#[derive(Default)]
pub(super) struct Users {
    indices: KeyTable,
    keys: Vec<UserKey>,
    /// Indices of removed users, to be reused.
    free: Vec<u32>,
}

impl Users {
    pub(super) fn find(&self, key: UserKey) -> Option<u32> {
        self.indices.get(key)
    }

    pub(super) fn prefetch(&self, key: UserKey) {
        self.indices.prefetch(key);
    }

    /// The index of a user who must exist: the Social Store reports users before their edges.
    pub(super) fn require(&self, key: UserKey) -> Result<u32> {
        self.find(key).ok_or_else(|| {
            Reason::Internal.because(format!("user key {} is named before it was added", key.0))
        })
    }

    /// The keys, by index. The key at a free index is stale.
    pub(super) fn keys(&self) -> &[UserKey] {
        &self.keys
    }

    pub(super) fn len(&self) -> usize {
        self.indices.count()
    }

    /// Gives a new user an index.
    pub(super) fn add(&mut self, key: UserKey) -> Result<u32> {
        if self.len() == MAX_USERS {
            return Err(Reason::ShardFull.because(format!("more than {MAX_USERS} users")));
        }
        let index = self.free.pop().unwrap_or_else(|| {
            self.keys.push(key);
            self.keys.len() as u32 - 1
        });
        self.keys[index as usize] = key;
        self.indices.get_or_insert(key, || index);
        Ok(index)
    }

    pub(super) fn remove(&mut self, index: u32) {
        self.indices.remove(self.keys[index as usize]);
        self.free.push(index);
    }
}
