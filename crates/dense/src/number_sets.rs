//! Many sets of 32-bit numbers, most of them small, in one array. About 5 bytes a member, and 9 a set.
//!
//! A set is a hash table, whose buckets form rows of 16. A number goes into the first vacant bucket
//! from its home row on. Only members are ever searched for, so a search need not stop at a vacant
//! bucket, and a removal just vacates one.
//!
//! A set that outgrows its buckets, or uses too few of them, moves and leaves a *hole*. The next set of
//! that capacity fills it. Once holes take up a sixteenth of the array, the sets close up.

use std::ops::Range;

use crate::{
    hash::home,
    prefetch::prefetch_at,
    row::{ROW, first_in_row},
};

/// What a bucket without a member holds. It cannot be a member.
pub const VACANT: u32 = u32::MAX;

const CLASSES: usize = 128;

/// The buckets of each class: 0 to 16 in steps of 2, and then four steps to each doubling.
const CAPACITIES: [u64; CLASSES] = {
    let (mut capacities, mut class) = ([0; CLASSES], 0);
    while class < CLASSES {
        let number = class as u64;
        capacities[class] = if class < 8 { 2 * number } else { (4 + number % 4) << (class / 4) };
        class += 1;
    }
    capacities
};

#[inline]
fn capacity_of(class: u8) -> usize {
    CAPACITIES[usize::from(class) % CLASSES] as usize
}

/// The most members for a capacity. Beyond two rows a tenth stays vacant, to keep searches short.
#[inline]
fn max_len(capacity: usize) -> usize {
    if capacity <= 2 * ROW { capacity } else { capacity - capacity / 10 }
}

/// The smallest class that holds `len` members.
fn class_for(len: usize) -> u8 {
    CAPACITIES.partition_point(|&capacity| max_len(capacity as usize) < len) as u8
}

#[derive(Clone, Copy, Default)]
#[repr(C, packed)]
struct Header {
    /// Half the index of its first bucket. Every capacity is even, and 2^32 members need over 2^32 buckets.
    half_start: u32,
    len: u32,
    class: u8,
}

impl Header {
    #[inline]
    fn capacity(self) -> usize {
        capacity_of(self.class)
    }

    #[inline]
    fn start(self) -> usize {
        2 * self.half_start as usize
    }

    #[inline]
    fn range(self) -> Range<usize> {
        self.start()..self.start() + self.capacity()
    }

    /// The offset of the row where a search for `number` starts.
    #[inline]
    fn home(self, number: u32) -> usize {
        home(u64::from(number).wrapping_mul(0x9E37_79B9_7F4A_7C15), self.capacity()) / ROW * ROW
    }
}

/// Sets of numbers, which are themselves numbered from 0. They hold fewer than 2^32 members in all.
pub struct NumberSets {
    headers: Vec<Header>,
    /// The sets and the holes, and then one more row, so that a whole row can be read from any bucket on.
    buckets: Vec<u32>,
    /// By class, the `half_start` of each hole.
    holes: [Vec<u32>; CLASSES],
    buckets_in_holes: usize,
}

impl NumberSets {
    /// An empty set for each of `lens`, with room for that many members.
    pub fn with_room(lens: impl Iterator<Item = usize>) -> Self {
        let mut end = 0;
        let header = |len| {
            let header = Header { half_start: (end / 2) as u32, len: 0, class: class_for(len) };
            end += header.capacity();
            header
        };
        let (headers, holes) = (lens.map(header).collect(), std::array::from_fn(|_| Vec::new()));
        Self { headers, buckets: vec![VACANT; end + ROW], holes, buckets_in_holes: 0 }
    }

    /// Adds empty sets until there are `sets`.
    pub fn make_room(&mut self, sets: usize) {
        self.headers.resize(sets, Header::default());
    }

    /// The number of members of `set`.
    #[inline]
    pub fn count(&self, set: usize) -> usize {
        self.headers[set].len as usize
    }

    /// The buckets of `set`. Each holds a member or [`VACANT`].
    #[inline]
    pub fn buckets(&self, set: usize) -> &[u32] {
        &self.buckets[self.headers[set].range()]
    }

    /// The first stage of any use of `set`.
    #[inline]
    pub fn prefetch(&self, set: usize) {
        prefetch_at(&self.headers, set);
    }

    /// The second stage of an insertion or removal.
    #[inline]
    pub fn prefetch_row(&self, set: usize, number: u32) {
        let header = self.headers[set];
        let (home, last) = (header.home(number), header.capacity().saturating_sub(1));
        // A search often goes on into the next row.
        let further = if home + ROW > last { 0 } else { last.min(home + 2 * ROW - 1) };
        for offset in [home, last.min(home + ROW - 1), further] {
            prefetch_at(&self.buckets, header.start() + offset);
        }
    }

    /// Adds `number`, which must not be a member.
    #[inline]
    pub fn insert(&mut self, set: usize, number: u32) {
        let len = self.count(set);
        if len == max_len(self.headers[set].capacity()) {
            self.resize(set, len + 1);
        }
        self.headers[set].len += 1;
        *self.find(self.headers[set], number, VACANT) = number;
    }

    /// Removes `number`, which must be a member.
    #[inline]
    pub fn remove(&mut self, set: usize, number: u32) {
        self.headers[set].len -= 1;
        *self.find(self.headers[set], number, number) = VACANT;
    }

    /// Gives memory back once a third of the buckets of `set` are vacant.
    #[inline]
    pub fn shrink_if_sparse(&mut self, set: usize) {
        // The margin keeps a set whose size wavers from moving to and fro.
        let len = self.count(set);
        if len + len / 2 + 4 < self.headers[set].capacity() {
            self.resize(set, len + len / 16 + 1);
        }
    }

    /// The first bucket of a set that holds `wanted`, from the home row of `number` on.
    #[inline(always)]
    fn find(&mut self, header: Header, number: u32, wanted: u32) -> &mut u32 {
        let (start, capacity, home) = (header.start(), header.capacity(), header.home(number));
        let mut offset = home;
        loop {
            let row = self.buckets[start + offset..].first_chunk().expect("a spare row follows");
            let found = offset + first_in_row(row, wanted);
            if found < capacity.min(offset + ROW) {
                return &mut self.buckets[start + found];
            }
            offset = if offset + ROW < capacity { offset + ROW } else { 0 };
            assert!(offset != home, "a set has its members, and room for a new one");
        }
    }

    /// Moves `set` to buckets that have room for `len` members.
    #[cold]
    fn resize(&mut self, set: usize, len: usize) {
        let old = std::mem::take(&mut self.headers[set]);
        let members = self.buckets[old.range()].to_vec();
        if old.class > 0 {
            self.holes[usize::from(old.class)].push(old.half_start);
            self.buckets_in_holes += old.capacity();
        }
        let class = class_for(len);
        let new = Header { half_start: self.allocate(class), class, len: old.len };
        self.headers[set] = new;
        self.buckets[new.range()].fill(VACANT);
        if new.capacity() <= ROW && members.len() <= new.capacity() {
            // In a single row, any bucket will do.
            self.buckets[new.start()..][..members.len()].copy_from_slice(&members);
        } else {
            for number in members.into_iter().filter(|&bucket| bucket != VACANT) {
                *self.find(new, number, VACANT) = number;
            }
        }
    }

    /// The `half_start` of unused buckets for a set of `class`.
    fn allocate(&mut self, class: u8) -> u32 {
        if let Some(hole) = self.holes[usize::from(class)].pop() {
            self.buckets_in_holes -= capacity_of(class);
            return hole;
        }
        if self.buckets_in_holes > self.headers.len().max(self.buckets.len() / 16) {
            self.close_up();
        }
        let start = self.buckets.len() - ROW;
        let len = start + capacity_of(class) + ROW;
        if len > self.buckets.capacity() {
            self.buckets.reserve_exact(len + len / 16 - self.buckets.len());
        }
        self.buckets.resize(len, VACANT);
        (start / 2) as u32
    }

    /// Lays the sets out in order, without holes.
    fn close_up(&mut self) {
        let len = self.buckets.len() - self.buckets_in_holes;
        let mut buckets = Vec::with_capacity(len + len / 16);
        for header in &mut self.headers {
            let half_start = (buckets.len() / 2) as u32;
            buckets.extend_from_slice(&self.buckets[header.range()]);
            header.half_start = half_start;
        }
        buckets.extend([VACANT; ROW]);
        (self.buckets, self.buckets_in_holes) = (buckets, 0);
        self.holes.fill(Vec::new());
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_sets_equal_plain_ones_as_they_grow_and_shrink() {
        const SETS: usize = 60;
        let mut sets = NumberSets::with_room((0..SETS / 2).map(|set| set * set));
        sets.make_room(SETS);
        let (mut plain, mut state) = (vec![BTreeSet::new(); SETS], 1_u64);
        let mut random = |below: usize| {
            state = state.wrapping_mul(0x2545_F491_4F6C_DD1D).wrapping_add(1);
            (state >> 33) as usize % below
        };
        for tenths_present in [9, 2, 10, 0] {
            for _ in 0..300_000 {
                let set = random(SETS);
                let number = 50 * random(1 + set * set / 4) as u32;
                if random(10) >= tenths_present {
                    if plain[set].remove(&number) {
                        sets.remove(set, number);
                        sets.shrink_if_sparse(set);
                    }
                } else if plain[set].insert(number) {
                    sets.insert(set, number);
                }
            }
            assert!(
                sets.buckets.len() - sets.buckets_in_holes
                    == ROW + (0..SETS).map(|set| sets.buckets(set).len()).sum::<usize>()
            );
            for (set, plain) in plain.iter().enumerate() {
                let mut members = sets.buckets(set).to_vec();
                members.retain(|&bucket| bucket != VACANT);
                members.sort_unstable();
                assert!(members.iter().eq(plain) && sets.count(set) == plain.len());
                assert!(sets.buckets(set).len() <= 2 * plain.len() + 4);
            }
        }
    }
}
