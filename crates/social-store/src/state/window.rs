//! The recent changes of one shard. They serve the change feed, and reads as of an earlier position.
//!
//! Each change links to the previous change of the same list, forming a *chain*, so rewinding a
//! list visits only its own changes. The addition or removal of a user is in the chain of their
//! following list. 16 bytes a change, and 8 more each while there are weights, times of follows, and
//! members who are reweighted.

use std::collections::VecDeque;

use liverank_dense::prefetch;
use liverank_model::{
    Direction, EntryId, Expired, HalfLife, Position, Result, Strength, UserKey, Weight, Weighting,
};

use super::tail_column::{TailColumn, push_back};

/// The number of a change, counted from 1. It has no meaning outside this process.
pub(super) type Sequence = u64;

/// What a change does to a member of a list, or to the user.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    Removed,
    Added,
    /// A member who stays gets another weighting.
    Reweighted,
}

/// Every kind of change: the list, or `None` for the user, and the effect.
const KINDS: [(Option<Direction>, Effect); 1 << KIND_BITS] = [
    (Some(Direction::Following), Effect::Removed),
    (Some(Direction::Following), Effect::Added),
    (Some(Direction::Following), Effect::Reweighted),
    (Some(Direction::Followers), Effect::Removed),
    (Some(Direction::Followers), Effect::Added),
    (Some(Direction::Followers), Effect::Reweighted),
    (None, Effect::Removed),
    (None, Effect::Added),
];
const KIND_BITS: u32 = 3;

#[derive(Clone, Copy)]
pub(super) struct Change {
    /// The member, if a list changed.
    other: UserKey,
    /// The index of the user whose list it is.
    pub(super) user: u32,
    /// An index into [`KINDS`] in the low bits. Above them, the distance to the previous change in
    /// the chain, or 0 if there is none.
    packed: u32,
}

impl Change {
    /// The list that changed, and the member. `None` if the change adds or removes the user.
    pub(super) fn member(self) -> Option<(Direction, UserKey)> {
        Some((KINDS[self.packed as usize % KINDS.len()].0?, self.other))
    }

    pub(super) fn effect(self) -> Effect {
        KINDS[self.packed as usize % KINDS.len()].1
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
    /// The weighting of a member who was added, and the earlier one of any other.
    weights: TailColumn<Weight>,
    times: TailColumn<i64>,
    /// The new strength of a member who was reweighted.
    new_strengths: TailColumn<Strength>,
    /// How many changes have been evicted. It equals the sequence of the first entry end.
    evicted: Sequence,
}

impl Window {
    pub(super) fn new(Checkpoint { position, entry_id, clock_ms }: Checkpoint) -> Self {
        let entry_ends = [EntryEnd { position, entry_id, sequence: 0, clock_ms }].into();
        Self {
            entry_ends,
            changes: VecDeque::new(),
            weights: TailColumn::new(Weight::ONE),
            times: TailColumn::new(Weighting::UNDATED),
            new_strengths: TailColumn::new(Strength::ZERO),
            evicted: 0,
        }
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

    /// Adds a change to the chain whose head is `last_change`. `weighting` is that of a member who is
    /// added, and the earlier one of any other. `new_strength` is zero unless they are reweighted.
    pub(super) fn push(
        &mut self,
        last_change: &mut Sequence,
        user: u32,
        member: Option<(Direction, UserKey)>,
        effect: Effect,
        (weighting, new_strength): (Weighting, Strength),
    ) {
        let sequence = self.evicted + self.changes.len() as u64 + 1;
        let previous = std::mem::replace(last_change, sequence);
        let distance = if previous > self.evicted { (sequence - previous) as u32 } else { 0 };
        let (target, other) =
            member.map_or((2, UserKey(0)), |(direction, other)| (direction as u32, other));
        let packed = (distance << KIND_BITS) | (3 * target + effect as u32);
        push_back(&mut self.changes, Change { other, user, packed });
        self.weights.push(weighting.weight);
        self.times.push(weighting.followed_at_ns);
        self.new_strengths.push(new_strength);
    }

    fn changes_after(&self, sequence: Sequence) -> usize {
        (self.evicted + self.changes.len() as u64 - sequence) as usize
    }

    fn weighting(&self, sequence: Sequence) -> Weighting {
        let later = self.changes_after(sequence);
        Weighting { weight: self.weights.get(later), followed_at_ns: self.times.get(later) }
    }

    /// What the member had before the `change` of this `sequence`, if they were on the list.
    pub(super) fn weighting_before(&self, sequence: Sequence, change: Change) -> Option<Weighting> {
        (change.effect() != Effect::Added).then(|| self.weighting(sequence))
    }

    /// The member's strength after the `change` of this `sequence`.
    pub(super) fn strength_after(
        &self,
        sequence: Sequence,
        change: Change,
        half_life: HalfLife,
    ) -> Strength {
        match change.effect() {
            Effect::Removed => Strength::ZERO,
            Effect::Added => half_life.strength(self.weighting(sequence)),
            Effect::Reweighted => self.new_strengths.get(self.changes_after(sequence)),
        }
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
    ) -> impl Iterator<Item = (Sequence, Change)> {
        let index = |sequence| (sequence - self.evicted) as usize;
        (after + 1..).zip(self.changes.range(index(after.min(through))..index(through)).copied())
    }

    pub(super) fn prefetch(&self, sequence: Sequence) {
        if let Some(change) = self.changes.get((sequence - self.evicted - 1) as usize) {
            prefetch(change);
        }
    }

    /// The changes of one chain after `since`, newest first.
    pub(super) fn chain(
        &self,
        head: Sequence,
        since: Sequence,
    ) -> impl Iterator<Item = (Sequence, Change)> {
        let mut next = head;
        std::iter::from_fn(move || {
            if next <= since {
                return None;
            }
            let (sequence, change) = (next, self.changes[(next - self.evicted - 1) as usize]);
            next = match change.packed >> KIND_BITS {
                0 => 0,
                distance => next - u64::from(distance),
            };
            Some((sequence, change))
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
        let count = (next.sequence - evicted) as usize;
        let kept = self.changes.len() - count;
        self.weights.keep_last(kept);
        self.times.keep_last(kept);
        self.new_strengths.keep_last(kept);
        Some((evicted + 1..).zip(self.changes.drain(..count)))
    }
}
