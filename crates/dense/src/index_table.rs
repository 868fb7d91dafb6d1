//! A hash table from user keys to dense indices, for a caller who keeps each key at its index anyway.
//! 7 to 10 bytes a key.
//!
//! It uses linear probing. A bucket has four bytes: an index, and in the bits that no index needs, a
//! *tag* from the key's hash. So a search seldom has to look at another key than its own.

use liverank_model::UserKey;

use crate::{
    hash::{KeyHasher, home},
    prefetch::{STAGE, prefetch_at},
};

const VACANT: u32 = u32::MAX;

/// A map from [`UserKey`] to an index. Each index must be below the most keys that the table has held
/// at once. Methods that take `key_at` use it to read the key at an index.
pub struct IndexTable {
    /// At most three fifths are occupied.
    buckets: Vec<u32>,
    /// The bits of a bucket that hold the index.
    index_mask: u32,
    len: usize,
    hasher: KeyHasher,
}

/// Where a search starts, and the tag that it looks for.
#[derive(Clone, Copy, Default)]
struct Search {
    position: usize,
    tag: u32,
}

impl Default for IndexTable {
    fn default() -> Self {
        Self::with_buckets(8)
    }
}

impl IndexTable {
    fn with_buckets(buckets: usize) -> Self {
        let index_mask = u32::try_from(buckets.next_power_of_two() - 1).unwrap_or(u32::MAX);
        Self { buckets: vec![VACANT; buckets], index_mask, len: 0, hasher: KeyHasher::new() }
    }

    /// How many keys it holds.
    pub fn count(&self) -> usize {
        self.len
    }

    #[inline]
    fn search(&self, key: UserKey) -> Search {
        let hash = self.hasher.hash(key.0);
        let position = home(hash, self.buckets.len());
        Search { position, tag: hash as u32 & !self.index_mask }
    }

    /// The index of each of at most [`STAGE`] keys. `prefetch` gets each likely index early, and should
    /// prefetch the key there.
    #[inline]
    pub fn get_stage(
        &self,
        keys: &[UserKey],
        key_at: impl Fn(u32) -> UserKey,
        prefetch: impl Fn(u32),
    ) -> [Option<u32>; STAGE] {
        let (mut searches, mut found) = ([Search::default(); STAGE], [None; STAGE]);
        for (search, &key) in searches.iter_mut().zip(keys) {
            *search = self.search(key);
            prefetch_at(&self.buckets, search.position);
        }
        for (likely, &search) in found.iter_mut().zip(&searches[..keys.len()]) {
            *likely = self.probe(search, |_| true).1.inspect(|&index| prefetch(index));
        }
        for (likely, &key) in found.iter_mut().zip(keys) {
            if likely.is_some_and(|index| key_at(index) != key) {
                *likely = self.get(key, &key_at);
            }
        }
        found
    }

    /// The index of `key`.
    #[inline]
    pub fn get(&self, key: UserKey, key_at: impl Fn(u32) -> UserKey) -> Option<u32> {
        self.probe(self.search(key), |index| key_at(index) == key).1
    }

    /// The first bucket that has the tag and an index that `is_wanted`, or else the first vacant one.
    #[inline]
    fn probe(&self, search: Search, is_wanted: impl Fn(u32) -> bool) -> (usize, Option<u32>) {
        let mut position = search.position;
        loop {
            let bucket = self.buckets[position];
            let index = bucket ^ search.tag;
            if bucket == VACANT {
                return (position, None);
            } else if index <= self.index_mask && is_wanted(index) {
                return (position, Some(index));
            }
            position = self.next_bucket(position);
        }
    }

    #[inline]
    fn next_bucket(&self, position: usize) -> usize {
        if position + 1 == self.buckets.len() { 0 } else { position + 1 }
    }

    /// Adds `index`, whose key the table must not hold yet.
    pub fn insert(&mut self, index: u32, key_at: impl Fn(u32) -> UserKey) {
        if 5 * (self.len + 1) > 3 * self.buckets.len() {
            self.grow(&key_at);
        }
        self.place(index, key_at(index));
        self.len += 1;
    }

    fn place(&mut self, index: u32, key: UserKey) {
        let search = self.search(key);
        let (vacant, _) = self.probe(search, |_| false);
        self.buckets[vacant] = search.tag | index;
    }

    #[cold]
    fn grow(&mut self, key_at: impl Fn(u32) -> UserKey) {
        let mut larger = Self { len: self.len, ..Self::with_buckets(self.buckets.len() * 3 / 2) };
        // In the order of their indices, the keys are read one after another.
        let mut is_used = vec![false; self.buckets.len()];
        for bucket in self.buckets.iter().filter(|&&bucket| bucket != VACANT) {
            is_used[(bucket & self.index_mask) as usize] = true;
        }
        for (index, _) in (0..).zip(is_used).filter(|&(_, is_used)| is_used) {
            larger.place(index, key_at(index));
        }
        *self = larger;
    }

    /// Removes `key`. The keys after it are placed again, so that no search stops at the gap.
    pub fn remove(&mut self, key: UserKey, key_at: impl Fn(u32) -> UserKey) {
        let (mut position, Some(_)) = self.probe(self.search(key), |index| key_at(index) == key)
        else {
            return;
        };
        self.buckets[position] = VACANT;
        self.len -= 1;
        loop {
            position = self.next_bucket(position);
            let bucket = std::mem::replace(&mut self.buckets[position], VACANT);
            if bucket == VACANT {
                return;
            }
            self.place(bucket & self.index_mask, key_at(bucket & self.index_mask));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn a_table_equals_a_map_through_insertions_and_removals() {
        let (mut table, mut map) = (IndexTable::default(), HashMap::new());
        let (mut keys, mut free) = (Vec::new(), Vec::new());
        for turn in 0..200_000_u32 {
            // A fixed scramble, over a range of keys that widens.
            let scrambled = u64::from(turn).wrapping_mul(0x2545_F491_4F6C_DD1D) >> 20;
            let key = UserKey(scrambled % u64::from(3 + turn / 100));
            if scrambled.is_multiple_of(7) || turn.is_multiple_of(3) {
                table.remove(key, |index| keys[index as usize]);
                free.extend(map.remove(&key));
            } else {
                map.entry(key).or_insert_with(|| {
                    let index = free.pop().unwrap_or(keys.len() as u32);
                    keys.resize(keys.len().max(index as usize + 1), key);
                    keys[index as usize] = key;
                    table.insert(index, |index| keys[index as usize]);
                    index
                });
            }
            let found = table.get(key, |index| keys[index as usize]);
            assert_eq!((found, table.count()), (map.get(&key).copied(), map.len()));
            assert_eq!(table.get_stage(&[key], |index| keys[index as usize], |_| ())[0], found);
        }
    }
}
