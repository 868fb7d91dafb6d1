//! A hash table from user keys to dense indices. About 20 bytes a key.
//!
//! It uses linear probing. Library maps cannot prefetch a key's bucket, which is the only reason
//! not to use one.

use liverank_model::UserKey;

use crate::{
    hash::{KeyHasher, home},
    prefetch::{STAGE, prefetch_at},
};

const VACANT: u32 = u32::MAX;

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Bucket {
    key: u64,
    index: u32,
}

/// A map from [`UserKey`] to any `u32` but the largest.
pub struct KeyTable {
    /// At most two thirds are occupied.
    buckets: Vec<Bucket>,
    len: usize,
    hasher: KeyHasher,
}

impl Default for KeyTable {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl KeyTable {
    /// An empty table that takes `keys` without growing.
    pub fn with_capacity(keys: usize) -> Self {
        let buckets = vec![Bucket { key: 0, index: VACANT }; keys * 3 / 2 + 4];
        Self { buckets, len: 0, hasher: KeyHasher::new() }
    }

    /// How many keys it holds.
    pub fn count(&self) -> usize {
        self.len
    }

    /// The bucket where the search for `key` starts.
    #[inline]
    fn home(&self, key: u64) -> usize {
        home(self.hasher.hash(key), self.buckets.len())
    }

    #[inline]
    fn next_bucket(&self, position: usize) -> usize {
        if position + 1 == self.buckets.len() { 0 } else { position + 1 }
    }

    /// The bucket that holds `key`, or the vacant one where it would go.
    #[inline]
    fn probe(&self, key: u64) -> usize {
        self.probe_from(self.home(key), key)
    }

    #[inline]
    fn probe_from(&self, mut position: usize, key: u64) -> usize {
        loop {
            // This tests "the key matches or the bucket is vacant" in a single branch, which is
            // predictable. Which of the two holds is not.
            let bucket = self.buckets[position];
            if (bucket.key ^ key).min((!bucket.index).into()) == 0 {
                return position;
            }
            position = self.next_bucket(position);
        }
    }

    /// Prefetches the bucket for a lookup of `key`.
    #[inline]
    pub fn prefetch(&self, key: UserKey) {
        prefetch_at(&self.buckets, self.home(key.0));
    }

    /// The index of `key`.
    #[inline]
    pub fn get(&self, key: UserKey) -> Option<u32> {
        let index = self.buckets[self.probe(key.0)].index;
        if index == VACANT { None } else { Some(index) }
    }

    /// The index of `key`. An absent key is inserted with the index that `new` returns.
    #[inline]
    pub fn get_or_insert(&mut self, key: UserKey, new: impl FnOnce() -> u32) -> u32 {
        let position = self.probe(key.0);
        let mut index = self.buckets[position].index;
        if index == VACANT {
            index = new();
            self.buckets[position] = Bucket { key: key.0, index };
            self.len += 1;
            if 3 * self.len > 2 * self.buckets.len() {
                self.grow();
            }
        }
        index
    }

    /// Appends the index of each key to `indices`. New keys are inserted and numbered from `next`,
    /// which must be above every index in the table. Returns the next unused number.
    pub fn get_or_insert_all(
        &mut self,
        keys: &[UserKey],
        mut next: u32,
        indices: &mut Vec<u32>,
    ) -> u32 {
        let mut homes = [0; STAGE];
        for stage in keys.chunks(STAGE) {
            while 3 * (self.len + stage.len()) > 2 * self.buckets.len() {
                self.grow();
            }
            self.prefetch_homes(stage, &mut homes);
            let first = next;
            indices.extend(stage.iter().zip(homes).map(|(key, home)| {
                let position = self.probe_from(home, key.0);
                let found = self.buckets[position].index;
                // Without a branch: `VACANT` is above `next`, and every index in use is below it.
                let index = found.min(next);
                next += u32::from(found == VACANT);
                self.buckets[position] = Bucket { key: key.0, index };
                index
            }));
            self.len += (next - first) as usize;
        }
        next
    }

    /// Appends the index of each key that has one to `indices`.
    pub fn get_all(&self, keys: &[UserKey], indices: &mut Vec<u32>) {
        let (mut homes, mut found) = ([0; STAGE], [0; STAGE]);
        for stage in keys.chunks(STAGE) {
            self.prefetch_homes(stage, &mut homes);
            let mut count = 0;
            for (key, &home) in stage.iter().zip(&homes) {
                let index = self.buckets[self.probe_from(home, key.0)].index;
                // Without a branch: always write, and advance only if the key was found.
                found[count % STAGE] = index;
                count += usize::from(index != VACANT);
            }
            indices.extend_from_slice(&found[..count]);
        }
    }

    #[inline]
    fn prefetch_homes(&self, stage: &[UserKey], homes: &mut [usize; STAGE]) {
        for (home, key) in homes.iter_mut().zip(stage) {
            *home = self.home(key.0);
            prefetch_at(&self.buckets, *home);
        }
    }

    #[cold]
    fn grow(&mut self) {
        let larger = Self::with_capacity(self.buckets.len() * 4 / 3).buckets;
        for bucket in std::mem::replace(&mut self.buckets, larger) {
            if bucket.index != VACANT {
                let position = self.probe(bucket.key);
                self.buckets[position] = bucket;
            }
        }
    }

    /// Removes `key`. The keys after it are reinserted, so that no search stops at the gap.
    pub fn remove(&mut self, key: UserKey) {
        let mut position = self.probe(key.0);
        if self.buckets[position].index == VACANT {
            return;
        }
        self.buckets[position] = Bucket { key: 0, index: VACANT };
        self.len -= 1;
        loop {
            position = self.next_bucket(position);
            let bucket = self.buckets[position];
            if bucket.index == VACANT {
                return;
            }
            self.buckets[position].index = VACANT;
            let new_position = self.probe(bucket.key);
            self.buckets[new_position] = bucket;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn a_table_equals_a_map_through_insertions_and_removals() {
        let (mut table, mut map) = (KeyTable::default(), HashMap::new());
        for turn in 0..200_000_u32 {
            // A fixed scramble, over a range of keys that widens.
            let scrambled = u64::from(turn).wrapping_mul(0x2545_F491_4F6C_DD1D) >> 20;
            let key = UserKey(scrambled % u64::from(3 + turn / 100));
            if scrambled.is_multiple_of(7) || turn.is_multiple_of(3) {
                table.remove(key);
                map.remove(&key);
            } else {
                assert_eq!(table.get_or_insert(key, || turn), *map.entry(key).or_insert(turn));
            }
            assert_eq!((table.get(key), table.count()), (map.get(&key).copied(), map.len()));
        }
    }

    #[test]
    fn new_keys_are_numbered_in_order() {
        let (mut table, mut indices) = (KeyTable::default(), Vec::new());
        let keys: Vec<_> = (0..1000).map(|i| UserKey(i % 300 * 7)).collect();
        assert_eq!(table.get_or_insert_all(&keys, 5, &mut indices), 305);
        assert!(indices.into_iter().eq((0..1000).map(|i| 5 + i % 300)) && table.count() == 300);

        let mut found = Vec::new();
        table.get_all(&(0..3000).map(UserKey).collect::<Vec<_>>(), &mut found);
        assert!(found.into_iter().eq(5..305));
    }
}
