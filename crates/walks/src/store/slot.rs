//! One visit of one segment, in four bytes.

use liverank_model::{Chain, Direction};

/// A [`liverank_model::Node`] under the store's dense indices.
///
/// PageRank has one for each user and SALSA two, so that each chain's numbers have no gaps.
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

/// A vertex, or nothing where the walk waits before it, and whether the segment ends here.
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

    /// A number below twice the count of vertices, the same for all equal slots that are not empty.
    pub(super) fn list_index(self) -> usize {
        self.0 as usize
    }
}

/// A slot that a repair changes.
#[derive(Clone, Copy)]
pub(super) struct Rewrite {
    pub(super) number: u32,
    pub(super) old: Slot,
    pub(super) new: Slot,
}
