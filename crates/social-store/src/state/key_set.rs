//! A sorted set of keys that can be sampled uniformly in constant time. It is the whole of a list
//! without weights.
//!
//! 8 bytes a member, plus about a tenth in spare capacity. A long list is split into chunks, each
//! at least a quarter full, so that a change moves only a few kilobytes however long the list is.

use liverank_dense::{prefetch_lines, reserve_one, shrink_if_sparse};
use liverank_model::UserKey;
use rand::{Rng, RngExt};

const MAX_CHUNK_LEN: usize = 512;

pub(super) enum KeySet {
    Short(Vec<UserKey>),
    Long(Box<Chunks>),
}

/// At least two chunks, in key order.
pub(super) struct Chunks {
    chunks: Vec<Vec<UserKey>>,
    /// Chunk i + 1 holds the keys from `bounds[i]` up.
    bounds: Vec<UserKey>,
    len: usize,
}

impl Default for KeySet {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl KeySet {
    pub(super) const EMPTY: Self = Self::Short(Vec::new());

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Short(keys) => keys.len(),
            Self::Long(long) => long.len,
        }
    }

    /// The chunk where `key` belongs, and all that follow it.
    fn chunks_from(&self, key: UserKey) -> &[Vec<UserKey>] {
        match self {
            Self::Short(keys) => std::slice::from_ref(keys),
            Self::Long(long) => &long.chunks[long.chunk_of(key)..],
        }
    }

    pub(super) fn contains(&self, key: UserKey) -> bool {
        self.chunks_from(key)[0].binary_search(&key).is_ok()
    }

    /// The keys from `first` up.
    pub(super) fn iter_from(&self, first: UserKey) -> impl Iterator<Item = UserKey> {
        let chunks = self.chunks_from(first);
        let start = chunks[0].partition_point(|&key| key < first);
        chunks[0][start..].iter().chain(chunks[1..].iter().flatten()).copied()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = UserKey> {
        self.slices().flatten().copied()
    }

    pub(super) fn slices(&self) -> impl Iterator<Item = &[UserKey]> {
        self.chunks_from(UserKey(0)).iter().map(Vec::as_slice)
    }

    /// Prefetches for a search for `key`, or for a read that starts there.
    pub(super) fn prefetch(&self, key: UserKey) {
        let keys = &self.chunks_from(key)[0];
        prefetch_lines(&keys[keys.len().saturating_sub(64) / 2..], 8);
    }

    /// The number of slots, for rejection sampling. Each key is in exactly one slot, and at least a
    /// quarter of the slots hold a key.
    pub(super) fn slot_count(&self) -> usize {
        match self {
            Self::Short(keys) => keys.len(),
            Self::Long(long) => long.chunks.len() * MAX_CHUNK_LEN,
        }
    }

    pub(super) fn slot(&self, slot: usize) -> Option<&UserKey> {
        match self {
            Self::Short(keys) => keys.get(slot),
            Self::Long(long) => long.chunks[slot / MAX_CHUNK_LEN].get(slot % MAX_CHUNK_LEN),
        }
    }

    /// A uniformly random member. The list must not be empty.
    pub(super) fn sample(&self, random: &mut impl Rng) -> &UserKey {
        loop {
            if let Some(key) = self.slot(random.random_range(0..self.slot_count())) {
                return key;
            }
        }
    }

    /// Inserts `key` if `present`, and removes it otherwise. Returns whether the list changed.
    pub(super) fn set(&mut self, key: UserKey, present: bool) -> bool {
        match self {
            Self::Short(keys) => {
                let changed = set_in_sorted(keys, key, present);
                if keys.len() > MAX_CHUNK_LEN {
                    let len = keys.len();
                    let mut long =
                        Chunks { chunks: vec![std::mem::take(keys)], bounds: Vec::new(), len };
                    long.rebalance(0);
                    *self = Self::Long(Box::new(long));
                }
                changed
            }
            Self::Long(long) => {
                let chunk = long.chunk_of(key);
                if !set_in_sorted(&mut long.chunks[chunk], key, present) {
                    return false;
                }
                long.len = if present { long.len + 1 } else { long.len - 1 };
                long.rebalance(chunk);
                if let [keys] = &mut long.chunks[..] {
                    *self = Self::Short(std::mem::take(keys));
                }
                true
            }
        }
    }

    /// Adds ascending keys. If they all come after the members, as those of a snapshot do, they are
    /// copied in bulk and get no spare capacity.
    pub(super) fn extend(&mut self, keys: &[UserKey]) {
        let last = self.slices().last().and_then(<[_]>::last);
        if last.zip(keys.first()).is_some_and(|(last, first)| first <= last) {
            return keys.iter().for_each(|&key| _ = self.set(key, true));
        }
        let len = self.len() + keys.len();
        let mut chunks = match std::mem::take(self) {
            Self::Short(short) if len <= MAX_CHUNK_LEN => {
                *self = Self::Short([&short, keys].concat());
                return;
            }
            Self::Short(short) => vec![short],
            Self::Long(long) => long.chunks,
        };
        let tail = [&chunks.pop().unwrap_or_default(), keys].concat();
        let count = tail.len().div_ceil(MAX_CHUNK_LEN);
        let chunk =
            |index| tail[index * tail.len() / count..(index + 1) * tail.len() / count].to_vec();
        chunks.extend((0..count).map(chunk));
        let bounds = chunks[1..].iter().map(|chunk| chunk[0]).collect();
        *self = Self::Long(Box::new(Chunks { chunks, bounds, len }));
    }
}

impl Chunks {
    fn chunk_of(&self, key: UserKey) -> usize {
        self.bounds.partition_point(|&bound| bound <= key)
    }

    /// Merges a chunk that is under a quarter full with a neighbor, and splits one that is too
    /// long.
    fn rebalance(&mut self, mut chunk: usize) {
        if self.chunks[chunk].len() < MAX_CHUNK_LEN / 4 {
            chunk = chunk.saturating_sub(1);
            let next = self.chunks.remove(chunk + 1);
            self.bounds.remove(chunk);
            self.chunks[chunk].extend(next);
        }
        let keys = &mut self.chunks[chunk];
        if keys.len() > MAX_CHUNK_LEN {
            let upper = keys.split_off(keys.len() / 2);
            keys.shrink_to_fit();
            self.bounds.insert(chunk, upper[0]);
            self.chunks.insert(chunk + 1, upper);
        }
    }
}

fn set_in_sorted(keys: &mut Vec<UserKey>, key: UserKey, present: bool) -> bool {
    match (keys.binary_search(&key), present) {
        (Err(index), true) => {
            reserve_one(keys);
            keys.insert(index, key);
        }
        (Ok(index), false) => {
            keys.remove(index);
            shrink_if_sparse(keys);
        }
        _ => return false,
    }
    true
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    #[test]
    fn it_equals_a_plain_set_as_it_grows_long_and_short_again() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut list, mut set) = (KeySet::default(), BTreeSet::new());
        for (share, is_long) in [(0.9, true), (0.3, true), (0.0, false), (1.0, true)] {
            for _ in 0..30_000 {
                let (key, present) =
                    (UserKey(random.random_range(0..5000)), random.random_bool(share));
                let changed = if present { set.insert(key) } else { set.remove(&key) };
                assert_eq!((list.set(key, present), list.contains(key)), (changed, present));
            }
            assert_eq!((list.len(), matches!(list, KeySet::Long(_))), (set.len(), is_long));
            assert!(list.iter_from(UserKey(777)).eq(set.range(UserKey(777)..).copied()));
            assert!((0..list.slot_count()).filter_map(|slot| list.slot(slot)).eq(&set));
            assert!(list.slot_count() <= 4 * list.len());
        }
    }

    #[test]
    fn keys_that_are_added_in_parts_can_all_be_found_and_removed() {
        let keys: Vec<_> = (0..5000).map(|key| UserKey(3 * key)).collect();
        for part_len in [1, 100, 512, 513, 3000] {
            let mut list = KeySet::default();
            keys.chunks(part_len).for_each(|part| list.extend(part));
            list.extend(&keys[7..20]);
            assert!(list.iter().eq(keys.iter().copied()) && list.len() == keys.len());
            assert!(
                list.slices()
                    .all(|chunk| (MAX_CHUNK_LEN / 4..=MAX_CHUNK_LEN).contains(&chunk.len()))
            );
            assert!(keys.iter().all(|&key| list.set(key, false)) && list.len() == 0);
        }
    }
}
