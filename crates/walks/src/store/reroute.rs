//! Cuts each affected walk at its earliest hit. `regrow.rs` draws the new steps.
//!
//! A walk keeps what lies before the hit, and keeps its length: no reset coin is tossed here.
//! The new slots are held aside, so that readers see nothing until they are committed.

use liverank_dense::{STAGE, prefetch_at};
use liverank_model::Chain;

use super::{
    gate::Hit,
    segments::Segments,
    slot::{List, NumberedSlot, Slot, Stage, Vertex},
};

/// The walks that one thread cuts and regrows at a time. They are few enough to stay in its cache.
pub(super) const WALKS_PER_PIECE: usize = 1 << 13;

/// A walk that stands at `vertex`, and whose next slot is `suffixes[next]`.
#[derive(Clone, Copy)]
pub(super) struct Growing {
    vertex: Vertex,
    next: u32,
}

/// The new ends of some cut walks of one chain, not yet committed.
pub(super) struct Reroute {
    pub(super) chain: Chain,
    /// For each cut walk, the number of the first slot after the cut.
    cuts: Vec<u32>,
    /// For each cut walk, its slots from there on: the new ones, and after [`Reroute::swap`] the old.
    suffixes: Vec<Slot>,
    /// The walks that have yet to take their next step.
    pub(super) growing: Vec<Growing>,
    /// For each cut walk, the [`Hit::cause`] of its earliest hit.
    pub(super) causes: Vec<u32>,
    pub(super) steps_drawn: u64,
}

/// Splits sorted `hits` into pieces that have no walk in common.
pub(super) fn pieces<'a>(
    segments: &'a Segments,
    mut hits: &'a [Hit],
) -> impl Iterator<Item = &'a [Hit]> {
    std::iter::from_fn(move || {
        let last = hits[..hits.len().min(WALKS_PER_PIECE)].last()?;
        let next_segment = segments.skip_segments(last.slot, 1);
        hits.split_off(..hits.partition_point(|hit| hit.slot < next_segment))
    })
}

impl Reroute {
    /// Empties each walk after the earliest of its sorted `hits`, and takes the step that the hit moved,
    /// if any.
    pub(super) fn cut(segments: &Segments, hits: &[Hit]) -> Self {
        let steps_per_walk = segments.mean_steps_left().ceil() as usize;
        let mut reroute = Self {
            chain: segments.chain,
            cuts: Vec::with_capacity(hits.len()),
            suffixes: Vec::with_capacity(steps_per_walk * hits.len()),
            growing: Vec::with_capacity(hits.len()),
            causes: Vec::with_capacity(hits.len()),
            steps_drawn: 0,
        };
        let mut next_uncut = 0;
        for (index, hit) in hits.iter().enumerate() {
            if let Some(later) = hits.get(index + STAGE / 4) {
                prefetch_at(segments.slots(), later.slot as usize);
                prefetch_at(segments.slots(), later.slot as usize + steps_per_walk);
            }
            let slot = segments.slots()[hit.slot as usize];
            if hit.slot < next_uncut || slot.is_last() {
                continue;
            }
            let Some(vertex) = slot.vertex() else { continue };
            let walk = Growing { vertex, next: reroute.suffixes.len() as u32 };
            let suffix = segments.suffix(hit.slot + 1);
            next_uncut = hit.slot + 1 + suffix.len() as u32;
            reroute.cuts.push(hit.slot + 1);
            reroute.suffixes.extend(suffix.iter().map(|old| Slot::empty(old.is_last())));
            reroute.causes.push(hit.cause);
            match hit.moved_to {
                Some(to) => reroute.step(walk, to.user(segments.chain)),
                None => reroute.growing.push(walk),
            }
        }
        reroute
    }

    /// The list that the next step of `walk` is drawn from.
    pub(super) fn list_of(&self, walk: Growing) -> List {
        walk.vertex.list(self.chain)
    }

    /// Takes `walk` to `user`, and queues its next step if there is one.
    #[inline]
    pub(super) fn step(&mut self, walk: Growing, user: u32) {
        let direction = self.chain.after(walk.vertex.direction(self.chain));
        let vertex = Vertex::new(self.chain, user, direction);
        let slot = &mut self.suffixes[walk.next as usize];
        *slot = Slot::at(vertex, slot.is_last());
        self.steps_drawn += 1;
        // Where a walk ends cannot be predicted, so this has no branch on it.
        self.growing.push(Growing { vertex, next: walk.next + 1 });
        self.growing.truncate(self.growing.len() - usize::from(slot.is_last()));
    }

    /// How many slots it rewrites.
    pub(super) fn len(&self) -> usize {
        self.suffixes.len()
    }

    /// Exchanges the suffixes with those in `slots`.
    pub(super) fn swap(&mut self, slots: &mut [Slot]) {
        let mut numbers = SlotNumbers::new(&self.cuts);
        for held in &mut self.suffixes {
            let number = numbers.next(*held, slots);
            std::mem::swap(held, &mut slots[number as usize]);
        }
    }

    /// After [`Reroute::swap`], calls `visit` with each stage of the arrivals that it has removed from
    /// `slots`, and of those that it has added.
    #[inline]
    pub(super) fn for_each_stage(
        &self,
        slots: &[Slot],
        mut visit: impl FnMut(&[NumberedSlot], &[NumberedSlot]),
    ) {
        let (mut numbers, mut removed, mut added) =
            (SlotNumbers::new(&self.cuts), Stage::new(), Stage::new());
        for old_slots in self.suffixes.chunks(STAGE) {
            for &old in old_slots {
                let number = numbers.next(old, slots);
                let new = slots[number as usize];
                removed.push_if(old.vertex().is_some(), (number, old));
                added.push_if(new.vertex().is_some(), (number, new));
            }
            visit(removed.take(), added.take());
        }
    }
}

/// The slot numbers of a [`Reroute`]'s suffixes, in order.
struct SlotNumbers<'a> {
    cuts: &'a [u32],
    walk: usize,
    offset: u32,
}

impl<'a> SlotNumbers<'a> {
    fn new(cuts: &'a [u32]) -> Self {
        Self { cuts, walk: 0, offset: 0 }
    }

    /// The number of `held`, the next of the suffixes. It prefetches later walks from `slots`.
    #[inline]
    fn next(&mut self, held: Slot, slots: &[Slot]) -> u32 {
        let later = self.cuts[(self.walk + STAGE / 4).min(self.cuts.len() - 1)];
        prefetch_at(slots, later as usize + 2 * self.offset as usize);
        let number = self.cuts[self.walk] + self.offset;
        // Where a walk ends cannot be predicted, so this has no branch on it.
        self.walk += usize::from(held.is_last());
        self.offset = (self.offset + 1) * u32::from(!held.is_last());
        number
    }
}
