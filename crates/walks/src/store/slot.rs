//! One visit of one segment, in four bytes.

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

    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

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

    /// The index of the visited user, without a branch. It is meaningless for an empty slot.
    pub(super) fn user_unchecked(self, chain: Chain) -> u32 {
        Vertex(self.0 >> 1).user(chain)
    }

    pub(super) fn is_last(self) -> bool {
        self.0 & 1 == 1
    }

    /// Which list of the step index holds this slot. For an empty slot it is out of range.
    pub(super) fn list_index(self) -> usize {
        self.0 as usize
    }
}

/// A slot that a repair changes.
#[derive(Clone, Copy)]
pub(super) struct Rewrite {
    /// Its index in the array of slots.
    pub(super) number: u32,
    pub(super) old: Slot,
    pub(super) new: Slot,
}
