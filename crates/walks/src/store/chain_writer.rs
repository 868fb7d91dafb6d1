//! What only the writer needs of one chain. It decides whether the index is worth keeping.
//!
//! Keeping the index costs about as much for each rewritten slot as a scan does for 40 slots. So while
//! the batches are very large, as in an import, it is dropped, and repairs scan. Afterwards it is built again.

use liverank_model::Result;

use super::{
    diff::{Degrees, GraphDiff},
    gate::{self, Hit},
    index::StepIndex,
    lookup,
    reroute::Reroute,
    scan,
    segments::{Block, Segments},
    slot::{Vertex, directions},
    steps::StoredSteps,
};
use crate::random::Random;

/// The index is dropped above this load. It is begun again once the load is below a third of that.
const MAX_LOAD_WITH_INDEX: f64 = 1.0 / 40.0;
/// The weight of the latest batch in the load. A single batch drops the index only if it rewrites a tenth
/// of the slots.
const LATEST_BATCH_WEIGHT: f64 = 0.25;
/// Under a steady stream of small batches, the index is complete after about this many.
const BATCHES_TO_BUILD: usize = 8;
/// Fewer slots are indexed within milliseconds, so they never go without.
const MIN_SLOTS_TO_SCAN: usize = 1 << 20;

pub(super) struct ChainWriter {
    pub(super) index: StepIndex,
    pub(super) min_slots_to_scan: usize,
    /// A moving average of the share of the slots that a batch rewrites.
    load: f64,
    pub(super) random: Random,
    /// Blocks that are allocated, but hidden from readers until the commit.
    pub(super) unpublished: Vec<Block>,
}

impl ChainWriter {
    pub(super) fn new(random: Random) -> Self {
        let (index, load, unpublished) = Default::default();
        Self { index, min_slots_to_scan: MIN_SLOTS_TO_SCAN, load, random, unpublished }
    }

    /// Gives `user` their segments, with no steps yet.
    pub(super) fn allocate(&mut self, segments: &mut Segments, user: u32) -> Result<()> {
        for &direction in directions(segments.chain) {
            let vertex = Vertex::new(segments.chain, user, direction);
            self.unpublished.push(segments.allocate_block(vertex, &mut self.random)?);
        }
        Ok(())
    }

    /// The hits, sorted. `diffs` has the change of the lists of each direction that some chain steps in.
    /// A new user's walks are waiting walks like any others.
    pub(super) fn find_hits(
        &mut self,
        segments: &Segments,
        diffs: &[GraphDiff],
        degrees: &Degrees,
    ) -> Vec<Hit> {
        let diffs = &diffs[..directions(segments.chain).len()];
        self.index.make_room(segments);
        if !self.index.is_complete() {
            return scan::find_hits(segments, diffs, degrees, &mut self.random);
        }
        let mut hits = Vec::new();
        for diff in diffs {
            let steps = StoredSteps { segments, index: &self.index, direction: diff.direction() };
            lookup::find_hits(&steps, diff, degrees, &mut self.random, &mut hits);
        }
        gate::sort_hits(&mut hits);
        hits
    }

    /// Brings the index up to date with `reroutes`, which have been committed, or drops it.
    pub(super) fn update_index(&mut self, segments: &Segments, reroutes: &[Reroute]) {
        let slots = segments.slots().len();
        let share = reroutes.iter().map(Reroute::len).sum::<usize>() as f64 / slots.max(1) as f64;
        self.load += LATEST_BATCH_WEIGHT * (share - self.load);
        // If most slots have changed, even building the index anew is cheaper than updating it.
        if share > 0.5 || (slots >= self.min_slots_to_scan && self.load > MAX_LOAD_WITH_INDEX) {
            self.index = StepIndex::default();
        } else if self.index.holds_slots() {
            for reroute in reroutes {
                reroute.for_each_stage(segments.slots(), |removed, added| {
                    self.index.update(removed, added)
                });
            }
        }
        self.build_index_if_small(segments);
        if self.index.is_begun() || self.load < MAX_LOAD_WITH_INDEX / 3.0 {
            self.build_index(segments, slots.div_ceil(BATCHES_TO_BUILD));
        }
    }

    pub(super) fn build_index_if_small(&mut self, segments: &Segments) {
        if segments.slots().len() < self.min_slots_to_scan {
            self.build_index(segments, usize::MAX);
        }
    }

    /// Builds about `slots` more of the index, if it is incomplete.
    pub(super) fn build_index(&mut self, segments: &Segments, slots: usize) {
        if !self.index.is_complete() {
            self.index.build(segments, slots);
            // The load does not fall while no batch comes. The next must not drop what has been built.
            self.load = self.load.min(MAX_LOAD_WITH_INDEX / 2.0);
        }
    }
}
