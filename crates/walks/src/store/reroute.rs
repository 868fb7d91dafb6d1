//! Cuts each hit walk at its earliest hit, and grows all the cut walks together, hop by hop.
//!
//! A walk keeps what lies before the hit, and keeps its length: no reset coin is tossed here.
//! The new slots are held aside, so that readers see nothing until [`Reroute::commit`].

use liverank_model::{Node, Result};
use rand::Rng;

use super::{
    Sampler,
    gate::Hit,
    index::StepIndex,
    net::Degrees,
    segments::Segments,
    slot::{Slot, Vertex},
    users::Users,
};
use crate::Random;

/// The end of one walk, to be replaced.
struct Cut {
    first_slot: u32,
    length: u32,
}

/// A walk that stands at `vertex`, and whose next slot is `tails[next]`.
struct Growing {
    vertex: Vertex,
    next: u32,
}

#[derive(Default)]
pub(super) struct Reroute {
    cuts: Vec<Cut>,
    /// The slots of each cut in turn: the new ones before the commit, the old ones after it.
    tails: Vec<Slot>,
    growing: Vec<Growing>,
    /// The causes of the hits at which walks were cut.
    pub(super) causes: Vec<u32>,
    pub(super) steps_drawn: u64,
}

impl Reroute {
    pub(super) fn cut(segments: &Segments, mut hits: Vec<Hit>) -> Self {
        hits.sort_unstable();
        let mut reroute = Self::default();
        let mut next_uncut = 0;
        for hit in hits {
            if hit.slot < next_uncut {
                continue;
            }
            let rest = segments.rest(hit.slot);
            let (Some(vertex), old_tail) = (rest[0].vertex(), &rest[1..]) else { continue };
            next_uncut = hit.slot + rest.len() as u32;
            let next = reroute.tails.len() as u32;
            reroute.tails.extend(old_tail.iter().map(|slot| Slot::empty(slot.is_last())));
            reroute.cuts.push(Cut { first_slot: hit.slot + 1, length: old_tail.len() as u32 });
            reroute.causes.push(hit.cause);
            match hit.moved_to {
                Some(to) => reroute.arrive(next, to),
                None => reroute.growing.push(Growing { vertex, next }),
            }
        }
        reroute
    }

    fn arrive(&mut self, place: u32, vertex: Vertex) {
        let slot = &mut self.tails[place as usize];
        *slot = Slot::at(vertex, slot.is_last());
        self.steps_drawn += 1;
        if !slot.is_last() {
            self.growing.push(Growing { vertex, next: place + 1 });
        }
    }

    /// Grows every cut walk to its end, or to an empty list, with one call to `sampler` a hop.
    pub(super) fn grow(
        &mut self,
        segments: &Segments,
        users: &Users,
        degrees: &Degrees,
        sampler: &dyn Sampler,
        random: &mut Random,
    ) -> Result<()> {
        let chain = segments.chain;
        loop {
            let mut walks = std::mem::take(&mut self.growing);
            walks.retain(|Growing { vertex, .. }| {
                degrees[vertex.user(chain) as usize][vertex.direction(chain) as usize] > 0
            });
            if walks.is_empty() {
                return Ok(());
            }
            let nodes = walks.iter().map(|Growing { vertex, .. }| Node {
                user: users.keys()[vertex.user(chain) as usize],
                direction: vertex.direction(chain),
            });
            let samples = sampler.sample(nodes.collect(), random.next_u64())?;
            self.growing.reserve(walks.len());
            for (walk, sample) in walks.iter().zip(samples) {
                let direction = chain.after(walk.vertex.direction(chain));
                self.arrive(walk.next, Vertex::new(chain, users.expect(sample)?, direction));
            }
        }
    }

    pub(super) fn commit(&mut self, segments: &mut Segments) {
        for (number, slot) in slot_numbers(&self.cuts).zip(&mut self.tails) {
            *slot = segments.replace(number, *slot);
        }
    }

    /// Whether so much was rewritten that indexing every slot anew is cheaper than moving these.
    pub(super) fn is_bulk(&self, segments: &Segments) -> bool {
        self.tails.len() > segments.slots().len() / 4
    }

    /// After the commit, moves the rewritten slots to their new lists.
    pub(super) fn reindex(&self, segments: &Segments, index: &mut StepIndex) {
        for (number, &old) in slot_numbers(&self.cuts).zip(&self.tails) {
            index.remove(number, old);
            index.insert(number, segments.slots()[number as usize]);
        }
    }
}

fn slot_numbers(cuts: &[Cut]) -> impl Iterator<Item = u32> {
    cuts.iter().flat_map(|cut| cut.first_slot..cut.first_slot + cut.length)
}
