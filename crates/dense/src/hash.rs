//! The hash of user keys. It has a random seed, since users choose their ids.

use std::hash::{BuildHasher, RandomState};

const MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

#[derive(Clone, Copy)]
pub(crate) struct KeyHasher {
    seed: u64,
}

impl KeyHasher {
    pub(crate) fn new() -> Self {
        Self { seed: RandomState::new().hash_one(0) }
    }

    #[inline]
    pub(crate) fn hash(self, key: u64) -> u64 {
        // Folding the product makes the order of two keys depend on the seed. The second
        // multiplication scatters consecutive keys.
        let product = u128::from(key ^ self.seed) * u128::from(MULTIPLIER);
        (product as u64 ^ (product >> 64) as u64).wrapping_mul(MULTIPLIER)
    }
}

/// The bucket where a search starts. It comes from the high bits of `hash`.
#[inline]
pub(crate) fn home(hash: u64, buckets: usize) -> usize {
    ((u128::from(hash) * buckets as u128) >> 64) as usize
}
