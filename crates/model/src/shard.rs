//! Which shard a user belongs to.

use std::{fmt, str::FromStr};

use crate::{Error, Reason, Result, UserKey};

const MAX_SHARDS: u32 = 1024;

/// Shard `index` of `count`, written `index/count`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ShardId {
    count: u32,
    index: u32,
}

impl ShardId {
    /// The one shard of a store that is not split.
    pub const ONLY: Self = Self { index: 0, count: 1 };

    /// Shard `index` of `count`, counted from 0.
    pub fn new(index: u32, count: u32) -> Result<Self> {
        if index < count && count <= MAX_SHARDS {
            return Ok(Self { index, count });
        }
        Err(Reason::InvalidArgument.because(format!(
            "{index}/{count} is no shard: I/N needs I from 0 to N - 1, and N up to {MAX_SHARDS}"
        )))
    }

    /// This shard's number, from 0.
    pub fn index(self) -> u32 {
        self.index
    }

    /// How many shards the store has.
    pub fn count(self) -> u32 {
        self.count
    }

    /// Whether some user could belong to both. A shard is a range of the users' hashes.
    pub fn overlaps(self, other: Self) -> bool {
        let starts_before_end_of = |a: Self, b: Self| a.index * b.count < (b.index + 1) * a.count;
        starts_before_end_of(self, other) && starts_before_end_of(other, self)
    }

    /// Whether `user` belongs to this shard.
    pub fn owns(self, user: UserKey) -> bool {
        user.shard_among(self.count as usize) == self.index as usize
    }
}

impl UserKey {
    /// The index of this user's shard. Snapshots depend on this function, so it never changes.
    pub fn shard_among(self, shards: usize) -> usize {
        // Numeric ids are often evenly spaced. Two rounds of xor-shift and multiply spread them.
        let mixed = (self.0 ^ (self.0 >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let mixed = (mixed ^ (mixed >> 29)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        ((u128::from(mixed) * shards as u128) >> 64) as usize
    }
}

impl FromStr for ShardId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers = text.split_once('/').and_then(|(i, n)| i.parse().ok().zip(n.parse().ok()));
        let (index, count) =
            numbers.ok_or_else(|| Reason::InvalidArgument.because("expected I/N, such as 0/2"))?;
        Self::new(index, count)
    }
}

impl fmt::Display for ShardId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_and_strides_of_ids_spread_evenly() {
        for stride in [1, 3, 1 << 10, 1 << 22, 1 << 40] {
            let mut sizes = [0_i32; 3];
            (0..30_000).for_each(|i| sizes[UserKey(i * stride).shard_among(3)] += 1);
            // Five standard deviations of a binomial with n = 30,000 and p = 1/3.
            assert!(sizes.iter().all(|size| (size - 10_000).abs() < 410), "{stride}: {sizes:?}");
        }
    }

    #[test]
    fn shards_overlap_exactly_where_they_share_a_user() {
        let shards =
            || (1..6).flat_map(|count| (0..count).map(move |index| ShardId { index, count }));
        for (a, b) in shards().flat_map(|a| shards().map(move |b| (a, b))) {
            let shared = (0..1000).map(UserKey).any(|user| a.owns(user) && b.owns(user));
            assert_eq!(a.overlaps(b), shared, "{a} and {b}");
        }
    }

    #[test]
    fn shards_are_parsed_and_checked() {
        assert_eq!("1/2".parse(), ShardId::new(1, 2));
        for text in ["2/2", "0/0", "1", "a/b", "0/1025"] {
            assert!(text.parse::<ShardId>().is_err(), "{text}");
        }
    }
}
