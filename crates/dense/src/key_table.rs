//! From keys to dense indices. About 20 bytes a key.
//!
//! It is a table of our own, with linear probing, for one reason: the place of a key can be
//! prefetched, which no library's map offers. The hash has a random seed, since users choose ids.

use std::hash::{BuildHasher, RandomState};

use liverank_model::UserKey;

use crate::prefetch::{STAGE, prefetch_at};

const VACANT: u32 = u32::MAX;
const SPREAD: u64 = 0x9E37_79B9_7F4A_7C15;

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
    seed: u64,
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
        Self { buckets, len: 0, seed: RandomState::new().hash_one(0) }
    }

    /// How many keys it holds.
    pub fn count(&self) -> usize {
        self.len
    }

    #[inline]
    fn home(&self, key: u64) -> usize {
        // The fold makes the order of two keys depend on the seed, and the second product spreads runs.
        let product = u128::from(key ^ self.seed) * u128::from(SPREAD);
        let hash = (product as u64 ^ (product >> 64) as u64).wrapping_mul(SPREAD);
        ((u128::from(hash) * self.buckets.len() as u128) >> 64) as usize
    }

    #[inline]
    fn after(&self, place: usize) -> usize {
        if place + 1 == self.buckets.len() { 0 } else { place + 1 }
    }

    /// Where `key` is, or would go.
    #[inline]
    fn place(&self, key: u64) -> usize {
        self.place_from(self.home(key), key)
    }

    #[inline]
    fn place_from(&self, mut place: usize, key: u64) -> usize {
        loop {
            // One branch, which is seldom taken. Whether the key is new cannot be predicted.
            let bucket = self.buckets[place];
            if (bucket.key ^ key).min((!bucket.index).into()) == 0 {
                return place;
            }
            place = self.after(place);
        }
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

    /// Appends the index of each key to `indices`. New keys get `next`, which is above every index so
    /// far, and the numbers after it.
    /// Returns the first number that is still free.
    pub fn number_all(&mut self, keys: &[UserKey], mut next: u32, indices: &mut Vec<u32>) -> u32 {
        let mut homes = [0; STAGE];
        for stage in keys.chunks(STAGE) {
            while 3 * (self.len + stage.len()) > 2 * self.buckets.len() {
                self.grow();
            }
            self.announce(stage, &mut homes);
            let first = next;
            indices.extend(stage.iter().zip(homes).map(|(key, home)| {
                let place = self.place_from(home, key.0);
                let found = self.buckets[place].index;
                let index = found.min(next);
                next += u32::from(found == VACANT);
                self.buckets[place] = Bucket { key: key.0, index };
                index
            }));
            self.len += (next - first) as usize;
        }
        next
    }

    /// Appends the index of each key that has one to `indices`.
    pub fn find_all(&self, keys: &[UserKey], indices: &mut Vec<u32>) {
        let (mut homes, mut found) = ([0; STAGE], [0; STAGE]);
        for stage in keys.chunks(STAGE) {
            self.announce(stage, &mut homes);
            let mut count = 0;
            for (key, &home) in stage.iter().zip(&homes) {
                let index = self.buckets[self.place_from(home, key.0)].index;
                found[count % STAGE] = index;
                count += usize::from(index != VACANT);
            }
            indices.extend_from_slice(&found[..count]);
        }
    }

    #[inline]
    fn announce(&self, stage: &[UserKey], homes: &mut [usize; STAGE]) {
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
                let place = self.place(bucket.key);
                self.buckets[place] = bucket;
            }
        }
    }

    /// Forgets `key`. The keys behind it move up, so that no search stops at the gap.
    pub fn remove(&mut self, key: UserKey) {
        let mut place = self.place(key.0);
        if std::mem::replace(&mut self.buckets[place], Bucket { key: 0, index: VACANT }).index
            == VACANT
        {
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

    #[test]
    fn new_keys_are_numbered_in_order() {
        let (mut table, mut indices) = (KeyTable::default(), Vec::new());
        let keys: Vec<_> = (0..1000).map(|i| UserKey(i % 300 * 7)).collect();
        assert_eq!(table.number_all(&keys, 5, &mut indices), 305);
        assert!(indices.into_iter().eq((0..1000).map(|i| 5 + i % 300)) && table.count() == 300);

        let mut found = Vec::new();
        table.find_all(&(0..3000).map(UserKey).collect::<Vec<_>>(), &mut found);
        assert!(found.into_iter().eq(5..305));
    }
}
