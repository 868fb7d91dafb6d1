//! Looks up stored steps: those that leave a user, and those that cross given edges.

use liverank_dense::{STAGE, VACANT, prefetch, prefetch_at, prefetch_lines};
use liverank_model::Direction;

use super::{
    diff::{ChangeGroup, ListChange},
    index::StepIndex,
    segments::Segments,
    slot::{Slot, Vertex},
};

/// The steps of one chain in one direction. A step is named by the number of the slot it leaves.
pub(super) struct StoredSteps<'a> {
    pub(super) segments: &'a Segments,
    pub(super) index: &'a StepIndex,
    pub(super) direction: Direction,
}

/// A slot that may be a step. It is none if it ends its segment, or if its bucket is vacant.
#[derive(Clone, Copy)]
pub(super) enum Candidate<'a> {
    /// The number of a slot that starts a segment.
    Start(u32),
    /// A bucket of the index. It is read later, when its prefetch has completed.
    Bucket(&'a u32),
}

impl Candidate<'_> {
    pub(super) fn slot(self) -> Option<u32> {
        match self {
            Self::Start(slot) => Some(slot),
            Self::Bucket(&slot) => (slot != VACANT).then_some(slot),
        }
    }
}

/// The candidates at one vertex, among which each of its W(v) steps is once: the starts of its own
/// segments, and then its arrivals.
pub(super) struct Candidates<'a> {
    segments: &'a Segments,
    next_start: u32,
    starts_left: usize,
    buckets: std::slice::Iter<'a, u32>,
}

impl<'a> Candidates<'a> {
    pub(super) fn is_empty(&self) -> bool {
        self.starts_left + self.buckets.len() == 0
    }

    /// Passes over `skip` candidates, and returns the next. It reads no slot unless that is a start.
    pub(super) fn after_skipping(&mut self, skip: usize) -> Option<Candidate<'a>> {
        if skip >= self.starts_left {
            let bucket = self.buckets.nth(skip - std::mem::take(&mut self.starts_left))?;
            prefetch(bucket);
            return Some(Candidate::Bucket(bucket));
        }
        let start = self.segments.skip_segments(self.next_start, skip);
        self.next_start = self.segments.skip_segments(start, 1);
        self.starts_left -= skip + 1;
        Some(Candidate::Start(start))
    }
}

impl<'a> StoredSteps<'a> {
    /// The candidates for the steps that leave `user`, or wait to.
    pub(super) fn leaving(&self, user: u32) -> Candidates<'a> {
        let Self { segments, index, .. } = *self;
        let (next_start, starts) = (segments.block(self.source(user)))
            .map_or((0, 0), |block| (block.first_slot, segments.segments_per_block));
        let buckets = index.buckets(self.source(user)).iter();
        Candidates { segments, next_start, starts_left: starts as usize, buckets }
    }

    /// Where a step over the edge of `change` arrives.
    pub(super) fn target(&self, change: &ListChange) -> Vertex {
        let chain = self.segments.chain;
        Vertex::new(chain, change.neighbor, chain.after(self.direction))
    }

    /// Calls `found` with each step over one of `edges`, and the index of that edge in the group.
    ///
    /// It searches from the end that has fewer visits. So an edge between a popular user and an
    /// ordinary one costs only as much as the ordinary user's visits.
    pub(super) fn for_each_over(&self, edges: &ChangeGroup, mut found: impl FnMut(u32, u32)) {
        let (slots, source) = (self.segments.slots(), self.source(edges.user));
        let departure = Slot::at(source, false);
        if self.source_has_fewer_visits(edges) {
            let mut check = |number: u32| {
                if slots[number as usize] != departure {
                    return;
                }
                let next = slots[number as usize + 1].vertex();
                let edge = edges.changes.binary_search_by_key(&next, |c| Some(self.target(c)));
                if let Ok(edge) = edge {
                    found(number, edge as u32);
                }
            };
            if let Some(block) = self.segments.block(source) {
                self.segments.segment_starts(block).for_each(&mut check);
            }
            self.for_each_arrival(source, check);
        } else {
            for (edge, change) in edges.changes.iter().enumerate() {
                self.for_each_arrival(self.target(change), |number| {
                    if slots[number as usize - 1] == departure {
                        found(number - 1, edge as u32);
                    }
                });
            }
        }
    }

    /// The first stage for `group`: prefetches where its block and its sets of arrivals are.
    pub(super) fn prefetch_places(&self, group: &ChangeGroup) {
        self.segments.prefetch_block(self.source(group.user));
        self.index.prefetch(self.source(group.user));
        if !group.is_gain {
            for change in group.changes {
                self.index.prefetch(self.target(change));
            }
        }
    }

    /// The second stage: prefetches the first slots and buckets that the rule will read.
    pub(super) fn prefetch_contents(&self, group: &ChangeGroup) {
        const LINES: usize = 4;
        let source = self.source(group.user);
        if !group.is_gain && !self.source_has_fewer_visits(group) {
            return prefetch_lines(self.index.buckets(self.target(&group.changes[0])), LINES);
        }
        if let Some(block) = self.segments.block(source) {
            self.segments.prefetch_slots(block);
        }
        if !group.is_gain {
            prefetch_lines(self.index.buckets(source), LINES);
        }
    }

    fn source(&self, user: u32) -> Vertex {
        Vertex::new(self.segments.chain, user, self.direction)
    }

    fn source_has_fewer_visits(&self, edges: &ChangeGroup) -> bool {
        let at_targets = edges.changes.iter().map(|change| self.index.count(self.target(change)));
        let at_source =
            self.leaving(edges.user).starts_left + self.index.count(self.source(edges.user));
        at_source <= at_targets.sum()
    }

    /// Calls `visit` with the number of each slot that arrives at `vertex`, after prefetching the slots
    /// of its stage.
    fn for_each_arrival(&self, vertex: Vertex, mut visit: impl FnMut(u32)) {
        let (slots, mut numbers) = (self.segments.slots(), [0; STAGE]);
        for buckets in self.index.buckets(vertex).chunks(STAGE) {
            let mut count = 0;
            for &bucket in buckets {
                // Without a branch: always write, and advance only past a member.
                numbers[count % STAGE] = bucket;
                count += usize::from(bucket != VACANT);
            }
            numbers[..count].iter().for_each(|&number| prefetch_at(slots, number as usize));
            numbers[..count].iter().for_each(|&number| visit(number));
        }
    }
}
