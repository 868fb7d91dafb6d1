//! An index from each vertex to its *arrivals*: the slots that visit it, apart from the starts of its own
//! segments, which its block gives. Only repairs read it, so it lives outside the lock that queries take.
//!
//! It is built bit by bit, between repairs. Until it is complete, they [scan](super::scan) the slots.
//!
//! About 5 bytes an arrival, and 9 a vertex.

use liverank_dense::NumberSets;

use super::{
    segments::Segments,
    slot::{NumberedSlot, Vertex, for_each_arrival_stage},
};

/// The vertices whose sets share an array. Closing up the holes of one takes some milliseconds.
const REGION: usize = if cfg!(test) { 1 << 9 } else { 1 << 18 };

#[derive(Default)]
pub(super) struct StepIndex {
    /// For each region, the slot numbers by vertex.
    regions: Vec<NumberSets>,
    /// While it is incomplete, it holds only the slots below this number.
    built_to: usize,
    is_complete: bool,
}

impl StepIndex {
    pub(super) fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Whether it takes any memory.
    pub(super) fn is_begun(&self) -> bool {
        self.is_complete || !self.regions.is_empty()
    }

    /// Builds about `slots` more of it. This is a counting sort: the counters of `segments` give the size
    /// of each set, and one pass over the slots fills them.
    pub(super) fn build(&mut self, segments: &Segments, slots: usize) {
        let mut reserved = 0;
        while self.regions.len() * REGION < segments.vertices() && self.built_to == 0 {
            if reserved >= slots {
                return;
            }
            let first = self.regions.len() * REGION;
            let counts = (first..segments.vertices().min(first + REGION))
                .map(|index| segments.arrivals(index));
            // Reserving takes about a quarter as long as filling.
            reserved += counts.clone().sum::<usize>() / 4;
            self.regions.push(NumberSets::with_room(counts));
        }
        self.make_room_for(segments.vertices());
        let range = self.built_to..segments.slots().len().min(self.built_to.saturating_add(slots));
        (self.built_to, self.is_complete) = (range.end, range.end == segments.slots().len());
        for_each_arrival_stage(segments.slots(), range, |added| self.update(&[], added));
    }

    /// Takes one stage of arrivals out, and puts another in.
    #[inline]
    pub(super) fn update(&mut self, removed: &[NumberedSlot], added: &[NumberedSlot]) {
        // Both are in the order of their numbers.
        let [removed, added] = [removed, added].map(|stage| {
            let is_held = |&(number, _): &NumberedSlot| (number as usize) < self.built_to;
            if self.is_complete { stage } else { &stage[..stage.partition_point(is_held)] }
        });
        for stage in [removed, added] {
            stage.iter().for_each(|&(_, slot)| self.prefetch(slot.vertex_unchecked()));
        }
        for stage in [removed, added] {
            for &(number, slot) in stage {
                let (region, set) = place_of(slot.vertex_unchecked());
                self.regions[region].prefetch_row(set, number);
            }
        }
        for &(number, slot) in removed {
            let (region, set) = place_of(slot.vertex_unchecked());
            self.regions[region].remove(set, number);
            if self.is_complete {
                self.regions[region].shrink_if_sparse(set);
            }
        }
        for &(number, slot) in added {
            let (region, set) = place_of(slot.vertex_unchecked());
            self.regions[region].insert(set, number);
        }
    }

    /// Whether a repair has anything to update in it.
    pub(super) fn holds_slots(&self) -> bool {
        self.is_complete || self.built_to > 0
    }

    /// Call it after new users have been added.
    pub(super) fn make_room(&mut self, segments: &Segments) {
        if self.holds_slots() {
            self.make_room_for(segments.vertices());
        }
    }

    fn make_room_for(&mut self, vertices: usize) {
        self.regions
            .resize_with(vertices.div_ceil(REGION), || NumberSets::with_room([].into_iter()));
        for (region, sets) in self.regions.iter_mut().enumerate() {
            sets.make_room(REGION.min(vertices - region * REGION));
        }
    }

    #[inline]
    pub(super) fn prefetch(&self, vertex: Vertex) {
        let (region, set) = place_of(vertex);
        self.regions[region].prefetch(set);
    }

    /// The numbers of the slots that arrive at `vertex`, in no order, among buckets that hold
    /// [`liverank_dense::VACANT`].
    pub(super) fn buckets(&self, vertex: Vertex) -> &[u32] {
        let (region, set) = place_of(vertex);
        self.regions[region].buckets(set)
    }

    pub(super) fn count(&self, vertex: Vertex) -> usize {
        let (region, set) = place_of(vertex);
        self.regions[region].count(set)
    }
}

/// The region of `vertex`, and its set there.
fn place_of(vertex: Vertex) -> (usize, usize) {
    (vertex.index() / REGION, vertex.index() % REGION)
}
