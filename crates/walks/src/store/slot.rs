//! One visit of one segment, in four bytes.

use std::ops::Range;

use liverank_dense::STAGE;
use liverank_model::{Chain, Direction};

/// A [`liverank_model::Node`], with the user's dense index in place of their key.
///
/// PageRank has one vertex for each user. SALSA has two, with the direction in the lowest bit. So
/// `chain as u32`, which is 0 or 1, is both the width and the mask of the direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Vertex(u32);

impl Vertex {
    pub(super) fn new(chain: Chain, user: u32, direction: Direction) -> Self {
        Self(user << chain as u32 | direction as u32)
    }

    pub(super) fn user(self, chain: Chain) -> u32 {
        self.0 >> chain as u32
    }

    pub(super) fn direction(self, chain: Chain) -> Direction {
        Direction::BOTH[(self.0 & chain as u32) as usize]
    }

    /// The list that a step from here is drawn from.
    pub(super) fn list(self, chain: Chain) -> List {
        (self.user(chain), self.direction(chain))
    }

    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A list: the index of its user, and its direction.
pub(super) type List = (u32, Direction);

/// The directions in which `chain` leaves a user.
pub(super) fn directions(chain: Chain) -> &'static [Direction] {
    match chain {
        Chain::PageRank => &[Direction::Following],
        Chain::Salsa => &Direction::BOTH,
    }
}

/// One visit of a segment. The lowest bit says whether it is the last; the others hold the vertex.
/// A slot is empty if the walk waits at a dead end before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slot(u32);

impl Slot {
    const EMPTY: u32 = u32::MAX >> 1;

    pub(super) fn empty(last: bool) -> Self {
        Self(Self::EMPTY << 1 | u32::from(last))
    }

    pub(super) fn at(vertex: Vertex, last: bool) -> Self {
        Self(vertex.0 << 1 | u32::from(last))
    }

    pub(super) fn vertex(self) -> Option<Vertex> {
        (self.0 >> 1 != Self::EMPTY).then_some(Vertex(self.0 >> 1))
    }

    /// The vertex, without a branch. It is meaningless for an empty slot.
    pub(super) fn vertex_unchecked(self) -> Vertex {
        Vertex(self.0 >> 1)
    }

    pub(super) fn is_last(self) -> bool {
        self.0 & 1 == 1
    }
}

/// A slot with its number: its index in the array of slots.
pub(super) type NumberedSlot = (u32, Slot);

/// At most one [`STAGE`] of slots, gathered without a branch on which are wanted.
pub(super) struct Stage {
    slots: [NumberedSlot; STAGE],
    len: usize,
}

impl Stage {
    pub(super) fn new() -> Self {
        Self { slots: [(0, Slot::empty(true)); STAGE], len: 0 }
    }

    /// Call it at most [`STAGE`] times before each [`Stage::take`].
    #[inline]
    pub(super) fn push_if(&mut self, is_wanted: bool, slot: NumberedSlot) {
        self.slots[self.len % STAGE] = slot;
        self.len += usize::from(is_wanted);
    }

    #[inline]
    pub(super) fn take(&mut self) -> &[NumberedSlot] {
        &self.slots[..std::mem::take(&mut self.len)]
    }
}

/// Calls `visit` with each stage of the *arrivals* in `range`: the slots that are neither empty nor the
/// start of a segment.
#[inline]
pub(super) fn for_each_arrival_stage(
    slots: &[Slot],
    range: Range<usize>,
    mut visit: impl FnMut(&[NumberedSlot]),
) {
    let mut is_start = range.start == 0 || slots[range.start - 1].is_last();
    let mut stage = Stage::new();
    for (part, first) in slots[range.clone()].chunks(STAGE).zip(range.step_by(STAGE)) {
        for (offset, &slot) in part.iter().enumerate() {
            stage.push_if(!is_start & slot.vertex().is_some(), ((first + offset) as u32, slot));
            is_start = slot.is_last();
        }
        visit(stage.take());
    }
}

/// The numbers from `first` up for which `passes` is true. Those are few, and cannot be predicted.
#[inline]
pub(super) fn numbers_where(first: usize, passes: impl Iterator<Item = bool>) -> Vec<u32> {
    let mut passes: Vec<_> = passes.map(u8::from).collect();
    passes.resize(passes.len().next_multiple_of(64), 0);
    let mut numbers = Vec::new();
    for (group, first) in passes.as_chunks::<64>().0.iter().zip((first..).step_by(64)) {
        // The multiplication gathers the lowest bit of each of eight bytes in the highest byte.
        let bits_of =
            |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let mut bits =
            group.as_chunks().0.iter().rev().fold(0, |bits, bytes| bits << 8 | bits_of(bytes));
        while bits != 0 {
            numbers.push(first as u32 + bits.trailing_zeros());
            bits &= bits - 1;
        }
    }
    numbers
}
