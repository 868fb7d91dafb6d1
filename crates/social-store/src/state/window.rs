//! The recent changes of one shard. They serve the change feed, and reads as of an earlier position.
//!
//! Each change links to the previous change of the same list, forming a *chain*, so rewinding a
//! list visits only its own changes. The addition or removal of a user is in the chain of their
//! following list. 16 bytes a change.

use std::collections::VecDeque;

use liverank_dense::prefetch;
use liverank_model::{Direction, EntryId, Expired, Position, Result, UserKey};

/// The number of a change, counted from 1. It has no meaning outside this process.
pub(super) type Sequence = u64;

/// Set if a member or a user was added, and clear if one was removed.
const ADDED_FLAG: u32 = 1;
/// Set if the list is the user's followers.
const FOLLOWERS_FLAG: u32 = 2;
/// Set if a list changed, and clear if the user was added or removed.
const MEMBER_FLAG: u32 = 4;
const FLAG_BITS: u32 = 3;

#[derive(Clone, Copy)]
pub(super) struct Change {
    /// The member who was added or removed, if a list changed.
    other: UserKey,
    /// The index of the user whose list it is.
    pub(super) user: u32,
    /// The flags in the low [`FLAG_BITS`] bits. Above them, the distance to the previous change in
    /// the chain, or 0 if there is none.
    packed: u32,
}

impl Change {
    /// The list that changed, and the member who was added or removed. `None` if the change adds or
    /// removes the user.
    pub(super) fn member(self) -> Option<(Direction, UserKey)> {
        let direction = Direction::BOTH[usize::from(self.packed & FOLLOWERS_FLAG != 0)];
        (self.packed & MEMBER_FLAG != 0).then_some((direction, self.other))
    }

    pub(super) fn added(self) -> bool {
        self.packed & ADDED_FLAG != 0
    }
}

/// What a state knows of the log at one position.
#[derive(Clone, Copy, Default)]
pub(crate) struct Checkpoint {
    pub(crate) position: Position,
    pub(crate) entry_id: EntryId,
    /// The log's clock, in milliseconds.
    pub(crate) clock_ms: i64,
}

/// The point in the window at which one log entry ends.
#[derive(Clone, Copy)]
pub(super) struct EntryEnd {
    pub(super) position: Position,
    pub(super) entry_id: EntryId,
    /// The last change of this entry or an earlier one.
    pub(super) sequence: Sequence,
    /// The log's clock, in milliseconds.
    pub(super) clock_ms: i64,
}

impl EntryEnd {
    pub(super) fn checkpoint(self) -> Checkpoint {
        Checkpoint { position: self.position, entry_id: self.entry_id, clock_ms: self.clock_ms }
    }
}

pub(super) struct Window {
    /// Never empty. The first is the earliest position that can be read.
    entry_ends: VecDeque<EntryEnd>,
    /// The changes after the first entry end.
    changes: VecDeque<Change>,
    /// How many changes have been evicted. It equals the sequence of the first entry end.
    evicted: Sequence,
}

impl Window {
    pub(super) fn new(Checkpoint { position, entry_id, clock_ms }: Checkpoint) -> Self {
        let entry_ends = [EntryEnd { position, entry_id, sequence: 0, clock_ms }].into();
        Self { entry_ends, changes: VecDeque::new(), evicted: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.entry_ends.len() + self.changes.len()
    }

    pub(super) fn first(&self) -> EntryEnd {
        self.entry_ends[0]
    }

    pub(super) fn last(&self) -> EntryEnd {
        self.entry_ends[self.entry_ends.len() - 1]
    }

    /// The end of the last entry at or before `position`. Fails if that position is outside the
    /// window.
    pub(super) fn end_of(&self, position: Position) -> Result<EntryEnd> {
        if !(self.first().position..=self.last().position).contains(&position) {
            return Err(Expired::Window
                .because(format!("position {position} is not in the window of recent changes")));
        }
        Ok(self.entry_ends[self.entry_ends.partition_point(|end| end.position <= position) - 1])
    }

    /// The furthest position that is at most `changes` changes after `after`. It includes at least
    /// one entry, if there is one, however large.
    pub(super) fn batch_end(&self, after: Position, changes: usize) -> Result<Position> {
        let limit = self.end_of(after)?.sequence + changes as u64;
        let next = self.entry_ends.partition_point(|end| end.position <= after);
        let last_fitting = self.entry_ends.partition_point(|end| end.sequence <= limit) - 1;
        Ok(self.entry_ends.get(last_fitting.max(next)).map_or(after, |end| end.position))
    }

    /// Adds a change to the chain whose head is `last_change`.
    pub(super) fn push(
        &mut self,
        last_change: &mut Sequence,
        user: u32,
        member: Option<(Direction, UserKey)>,
        added: bool,
    ) {
        let sequence = self.evicted + self.changes.len() as u64 + 1;
        let previous = std::mem::replace(last_change, sequence);
        let distance = if previous > self.evicted { (sequence - previous) as u32 } else { 0 };
        let (flags, other) = match member {
            Some((Direction::Following, other)) => (MEMBER_FLAG, other),
            Some((Direction::Followers, other)) => (MEMBER_FLAG | FOLLOWERS_FLAG, other),
            None => (0, UserKey(0)),
        };
        let packed = (distance << FLAG_BITS) | flags | if added { ADDED_FLAG } else { 0 };
        if self.changes.len() == self.changes.capacity() {
            // Grow by a quarter. A ring buffer eventually touches all its capacity, so doubling it
            // would double the resident memory.
            self.changes.reserve_exact(self.changes.len() / 4 + 64);
        }
        self.changes.push_back(Change { other, user, packed });
    }

    /// Records that the changes of the log entry at `end` are complete.
    pub(super) fn end_entry(&mut self, end: EntryEnd) {
        let sequence = self.evicted + self.changes.len() as u64;
        self.entry_ends.push_back(EntryEnd { sequence, ..end });
    }

    /// The changes after `after`, up to and including `through`.
    pub(super) fn between(
        &self,
        after: Sequence,
        through: Sequence,
    ) -> impl Iterator<Item = Change> {
        let index = |sequence| (sequence - self.evicted) as usize;
        self.changes.range(index(after.min(through))..index(through)).copied()
    }

    pub(super) fn prefetch(&self, sequence: Sequence) {
        if let Some(change) = self.changes.get((sequence - self.evicted - 1) as usize) {
            prefetch(change);
        }
    }

    /// The changes of one chain after `since`, newest first.
    pub(super) fn chain(&self, head: Sequence, since: Sequence) -> impl Iterator<Item = Change> {
        let mut next = head;
        std::iter::from_fn(move || {
            if next <= since {
                return None;
            }
            let change = self.changes[(next - self.evicted - 1) as usize];
            next = match change.packed >> FLAG_BITS {
                0 => 0,
                distance => next - u64::from(distance),
            };
            Some(change)
        })
    }

    /// Evicts the oldest log entry and returns its changes. Returns `None` if there is none, or if
    /// the reader at `held` still needs it.
    pub(super) fn evict_oldest(
        &mut self,
        held: Option<Position>,
    ) -> Option<impl Iterator<Item = (Sequence, Change)>> {
        let next = *self.entry_ends.get(1)?;
        if held.is_some_and(|held| held < next.position) {
            return None;
        }
        self.entry_ends.pop_front();
        let evicted = std::mem::replace(&mut self.evicted, next.sequence);
        Some((evicted + 1..).zip(self.changes.drain(..(next.sequence - evicted) as usize)))
    }
}
