//! From keys to dense indices. About 20 bytes a key.
//!
//! It is a table of our own, with linear probing, for one reason: the place of a key can be
//! prefetched, which no library's map offers. The hash has a random seed, since users choose ids.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::{UserKey, prefetch_at};

const VACANT: u32 = u32::MAX;

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Bucket {
    key: u64,
    index: u32,
}

/// A map from [`UserKey`] to any `u32` but the largest.
pub struct KeyTable {
    /// At most two thirds are taken.
    buckets: Vec<Bucket>,
    len: usize,
    hasher: RandomState,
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
        Self { buckets, len: 0, hasher: RandomState::default() }
    }

    /// How many keys it holds.
    pub fn count(&self) -> usize {
        self.len
    }

    #[inline]
    fn home(&self, key: u64) -> usize {
        // foldhash's high bits alone spread runs of numbers badly under some seeds.
        let hash = self.hasher.hash_one(key).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        ((u128::from(hash) * self.buckets.len() as u128) >> 64) as usize
    }

    #[inline]
    fn after(&self, place: usize) -> usize {
        if place + 1 == self.buckets.len() { 0 } else { place + 1 }
    }

    /// Where `key` is, or would go.
    #[inline]
    fn place(&self, key: u64) -> usize {
        let mut place = self.home(key);
        while self.buckets[place].index != VACANT && self.buckets[place].key != key {
            place = self.after(place);
        }
        place
    }

    /// Announces a lookup of `key`.
    #[inline]
    pub fn prefetch(&self, key: UserKey) {
        prefetch_at(&self.buckets, self.home(key.0));
    }

    /// The index of `key`.
    #[inline]
    pub fn get(&self, key: UserKey) -> Option<u32> {
        Some(self.buckets[self.place(key.0)].index).filter(|&index| index != VACANT)
    }

    /// The index of `key`. `new` gives one to a key that has none.
    #[inline]
    pub fn get_or_insert(&mut self, key: UserKey, new: impl FnOnce() -> u32) -> u32 {
        let place = self.place(key.0);
        let mut index = self.buckets[place].index;
        if index == VACANT {
            index = new();
            self.buckets[place] = Bucket { key: key.0, index };
            self.len += 1;
            if 3 * self.len > 2 * self.buckets.len() {
                self.grow();
            }
        }
        index
    }

    #[cold]
    fn grow(&mut self) {
        let larger = Self::with_capacity(2 * self.len).buckets;
        for bucket in std::mem::replace(&mut self.buckets, larger) {
            if bucket.index != VACANT {
                let place = self.place(bucket.key);
                self.buckets[place] = bucket;
            }
        }
    }

    /// Forgets `key`. The keys behind it move up, so that no search stops at the gap.
    pub fn remove(&mut self, key: UserKey) {
        let mut place = self.place(key.0);
        if std::mem::replace(&mut self.buckets[place], Bucket { key: 0, index: VACANT }).index == VACANT {
            return;
        }
        self.len -= 1;
        loop {
            place = self.after(place);
            let bucket = self.buckets[place];
            if bucket.index == VACANT {
                return;
            }
            self.buckets[place].index = VACANT;
            let new_place = self.place(bucket.key);
            self.buckets[new_place] = bucket;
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
}
