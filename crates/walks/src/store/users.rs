//! Maps the key of every user in the graph to a dense index. About 17 bytes a user.

use liverank_dense::{IndexTable, STAGE, prefetch_at};
use liverank_model::{Error, Reason, Result, UserKey};

/// A slot needs two bits beside the index, and one index stands for "empty".
const MAX_USERS: usize = (1 << 30) - 1;

#[derive(Default)]
pub(super) struct Users {
    indices: IndexTable,
    keys: Vec<UserKey>,
    /// Indices of removed users, to be reused.
    free: Vec<u32>,
}

impl Users {
    pub(super) fn find(&self, key: UserKey) -> Option<u32> {
        self.indices.get(key, |index| self.keys[index as usize])
    }

    /// [`Users::find`] for at most one [`STAGE`] of keys. `prefetch` gets each likely index early.
    #[inline]
    pub(super) fn find_stage(
        &self,
        keys: &[UserKey],
        prefetch: impl Fn(u32),
    ) -> [Option<u32>; STAGE] {
        let prefetch = |index| {
            prefetch_at(&self.keys, index as usize);
            prefetch(index);
        };
        self.indices.get_stage(keys, |index| self.keys[index as usize], prefetch)
    }

    /// The index of a user who must exist: the Social Store reports users before their edges.
    pub(super) fn require(&self, key: UserKey) -> Result<u32> {
        self.find(key).ok_or_else(|| never_added(key))
    }

    /// [`Users::require`] for each of `keys`. `prefetch` gets each likely index early.
    pub(super) fn require_all(&self, keys: &[UserKey], prefetch: impl Fn(u32)) -> Result<Vec<u32>> {
        let mut indices = Vec::with_capacity(keys.len());
        for stage in keys.chunks(STAGE) {
            for (&key, index) in stage.iter().zip(self.find_stage(stage, &prefetch)) {
                indices.push(index.ok_or_else(|| never_added(key))?);
            }
        }
        Ok(indices)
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
        self.indices.insert(index, |index| self.keys[index as usize]);
        Ok(index)
    }

    pub(super) fn remove(&mut self, index: u32) {
        self.indices.remove(self.keys[index as usize], |index| self.keys[index as usize]);
        self.free.push(index);
    }
}

#[cold]
fn never_added(key: UserKey) -> Error {
    Reason::Internal.because(format!("user key {} is named before it was added", key.0))
}
