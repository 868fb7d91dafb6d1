//! Looks up stored steps: those that leave a user, and those that cross given edges.

use liverank_dense::{STAGE, prefetch_at, prefetch_lines};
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

impl<'a> StoredSteps<'a> {
    /// The W(v) steps that leave `user`, or wait to.
    pub(super) fn leaving(&self, user: u32) -> &'a [u32] {
        self.index.steps(self.source(user))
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
        let slots = self.segments.slots();
        if self.source_has_fewer_visits(edges) {
            self.for_each_prefetched(self.leaving(edges.user), |number| {
                let next = slots[number as usize + 1].vertex();
                let edge = edges.changes.binary_search_by_key(&next, |c| Some(self.target(c)));
                if let Ok(edge) = edge {
                    found(number, edge as u32);
                }
            });
        } else {
            // The slot before a segment's first is the last of another, and so never matches.
            let departure = Slot::at(self.source(edges.user), false);
            for (edge, change) in edges.changes.iter().enumerate() {
                for visits in self.target_visits(change) {
                    self.for_each_prefetched(visits, |number| {
                        if number > 0 && slots[number as usize - 1] == departure {
                            found(number - 1, edge as u32);
                        }
                    });
                }
            }
        }
    }

    /// Prefetches the address and length of each index list that `group` needs.
    pub(super) fn prefetch_list_headers(&self, group: &ChangeGroup) {
        self.index.prefetch_lists(self.source(group.user));
        if !group.is_gain {
            for change in group.changes {
                self.index.prefetch_lists(self.target(change));
            }
        }
    }

    /// Prefetches the first index entries that [`StoredSteps::for_each_over`] will read.
    pub(super) fn prefetch_search(&self, edges: &ChangeGroup) {
        const LINES: usize = 4;
        if self.source_has_fewer_visits(edges) {
            prefetch_lines(self.leaving(edges.user), LINES);
        } else {
            for visits in self.target_visits(&edges.changes[0]) {
                prefetch_lines(visits, LINES);
            }
        }
    }

    fn source(&self, user: u32) -> Vertex {
        Vertex::new(self.segments.chain, user, self.direction)
    }

    /// The slots that visit the target of `change`: those that go on, and those that end there.
    fn target_visits(&self, change: &ListChange) -> [&'a [u32]; 2] {
        let target = self.target(change);
        [self.index.steps(target), self.index.ends(target)]
    }

    fn source_has_fewer_visits(&self, edges: &ChangeGroup) -> bool {
        let at_targets = edges.changes.iter().flat_map(|change| self.target_visits(change));
        self.leaving(edges.user).len() <= at_targets.map(|visits| visits.len()).sum()
    }

    /// Calls `visit` with each slot number, after prefetching the slots of its stage.
    fn for_each_prefetched(&self, numbers: &[u32], mut visit: impl FnMut(u32)) {
        let slots = self.segments.slots();
        for stage in numbers.chunks(STAGE) {
            stage.iter().for_each(|&number| prefetch_at(slots, number as usize));
            stage.iter().for_each(|&number| visit(number));
        }
    }
}
