//! Counts distinct values in constant memory.
//!
//! It keeps a hash of each value. Whenever it is full, it halves the share of the hashes that it
//! keeps, and from then on estimates. The standard error is about 0.1%.

use std::hash::{BuildHasher, Hash};

use foldhash::{HashSet, quality::FixedState};

use crate::numbers::plural;

/// They fill a table of 19 MB.
const MAX_HASHES: usize = 1_800_000;

/// Counts distinct values.
#[derive(Debug, Default)]
pub struct DistinctCounter {
    hashes: HashSet<u64>,
    /// A hash is kept if it starts with this many zeros.
    halvings: u32,
}

impl DistinctCounter {
    /// Counts `value`, unless it has been counted.
    pub fn add(&mut self, value: impl Hash) {
        let hash = FixedState::default().hash_one(value);
        if hash.leading_zeros() >= self.halvings
            && self.hashes.insert(hash)
            && self.hashes.len() > MAX_HASHES
        {
            self.halvings += 1;
            // Removing them in place would leave tombstones, which make the table grow.
            let kept: Vec<_> =
                self.hashes.drain().filter(|hash| hash.leading_zeros() >= self.halvings).collect();
            self.hashes.extend(kept);
        }
    }

    /// The count with its noun, such as "3 users" or "about 5,120,000 users".
    pub fn of(&self, noun: &str) -> String {
        let count = (self.hashes.len() as u64) << self.halvings;
        match self.halvings {
            0 => plural(count, noun),
            _ => format!("about {}", plural((count + 5_000) / 10_000 * 10_000, noun)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_exact_until_it_is_full_and_then_close() {
        let mut counter = DistinctCounter::default();
        (0..1000).chain(0..1000).for_each(|value| counter.add(value));
        assert_eq!(counter.of("user"), "1,000 users");
        (0..2_000_000).for_each(|value| counter.add(value));
        assert_eq!(counter.of("user"), "about 2,000,000 users");
        assert!(counter.hashes.len() <= MAX_HASHES);
    }
}
