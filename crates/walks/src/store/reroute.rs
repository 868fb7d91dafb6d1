//! Cuts each affected walk at its earliest hit, and regrows all the cut walks together, hop by hop.
//!
//! A walk keeps what lies before the hit, and keeps its length: no reset coin is tossed here.
//! The new slots are held aside, so that readers see nothing until they are committed.

use liverank_dense::{STAGE, prefetch_at};
use liverank_model::{Node, Result};
use rand::{Rng, SeedableRng};

use super::{
    diff::Degrees,
    gate::Hit,
    parallel::join,
    sampler::Sampler,
    segments::Segments,
    slot::{Rewrite, Slot, Vertex},
    users::Users,
};
use crate::random::Random;

/// Fewer hits are rerouted on one thread. Each half calls the sampler separately, so splitting
/// doubles the requests in a cluster.
const MIN_HITS_TO_SPLIT: usize = 1 << 13;

/// A walk that stands at `vertex`, and whose next slot is `rewrites[next]`.
#[derive(Clone, Copy)]
struct Growing {
    vertex: Vertex,
    next: u32,
}

/// The new ends of the cut walks, not yet committed.
#[derive(Default)]
pub(super) struct Reroute {
    /// The slots after each cut, in slot order.
    pub(super) rewrites: Vec<Rewrite>,
    growing: Vec<Growing>,
    /// For each cut walk, the [`Hit::cause`] of its earliest hit.
    pub(super) causes: Vec<u32>,
    pub(super) steps_drawn: u64,
}

/// Regrows the walks of one chain on the graph that `sampler` draws from.
pub(super) struct Rerouter<'a> {
    pub(super) segments: &'a Segments,
    pub(super) users: &'a Users,
    pub(super) degrees: &'a Degrees,
    pub(super) sampler: &'a dyn Sampler,
}

impl Rerouter<'_> {
    /// Reroutes the walks of `hits`, and returns the result in two halves. A large batch runs on
    /// two threads; for a small one the second half is empty.
    pub(super) fn reroute(&self, hits: Vec<Hit>, random: &mut Random) -> Result<[Reroute; 2]> {
        let cut_and_grow = |hits, random: &mut Random| {
            let mut reroute = Reroute::cut(self.segments, hits);
            reroute.grow(self, random).map(|()| reroute)
        };
        if hits.len() < MIN_HITS_TO_SPLIT {
            return Ok([cut_and_grow(hits, random)?, Reroute::default()]);
        }
        // Split near the median of a sample, at the end of a segment, so no walk is in both halves.
        let mut slots: Vec<_> = hits.iter().step_by(hits.len() / 256).map(|hit| hit.slot).collect();
        let (_, &mut median, _) = slots.select_nth_unstable(128);
        let boundary = median + self.segments.suffix(median).len() as u32;
        let (lower, upper) = hits.into_iter().partition(|hit| hit.slot < boundary);
        let mut upper_random = Random::from_rng(random);
        let (lower, upper) =
            join(|| cut_and_grow(lower, random), || cut_and_grow(upper, &mut upper_random));
        Ok([lower?, upper?])
    }
}

impl Reroute {
    /// Empties each walk after its earliest hit, and takes the step that the hit moved, if any.
    fn cut(segments: &Segments, mut hits: Vec<Hit>) -> Self {
        hits.sort_unstable_by_key(|hit| (hit.slot, hit.moved_to.is_some()));
        let mut reroute = Self::default();
        reroute.rewrites.reserve(6 * hits.len());
        let mut next_uncut = 0;
        for (index, hit) in hits.iter().enumerate() {
            if let Some(later) = hits.get(index + STAGE / 4) {
                prefetch_at(segments.slots(), later.slot as usize);
            }
            if hit.slot < next_uncut {
                continue;
            }
            let suffix = segments.suffix(hit.slot);
            let Some(vertex) = suffix[0].vertex() else { continue };
            next_uncut = hit.slot + suffix.len() as u32;
            let next = reroute.rewrites.len() as u32;
            let emptied = |(&old, number): (&Slot, _)| Rewrite {
                number,
                old,
                new: Slot::empty(old.is_last()),
            };
            reroute.rewrites.extend(suffix[1..].iter().zip(hit.slot + 1..next_uncut).map(emptied));
            reroute.causes.push(hit.cause);
            match hit.moved_to {
                Some(to) => reroute.arrive(next, to),
                None => reroute.growing.push(Growing { vertex, next }),
            }
        }
        reroute
    }

    /// Writes a visit to `vertex` into `rewrites[index]`, and queues the next step if there is one.
    #[inline]
    fn arrive(&mut self, index: u32, vertex: Vertex) {
        let slot = &mut self.rewrites[index as usize].new;
        *slot = Slot::at(vertex, slot.is_last());
        self.steps_drawn += 1;
        if !slot.is_last() {
            self.growing.push(Growing { vertex, next: index + 1 });
        }
    }

    /// Grows every cut walk to its full length, or to a dead end. It calls the sampler once a hop.
    fn grow(&mut self, rerouter: &Rerouter, random: &mut Random) -> Result<()> {
        let Rerouter { segments, users, degrees, sampler } = *rerouter;
        let chain = segments.chain;
        let mut walks = Vec::with_capacity(self.growing.len());
        loop {
            let mut nodes = Vec::with_capacity(self.growing.len());
            for stage in self.growing.chunks(STAGE) {
                for user in stage.iter().map(|walk| walk.vertex.user(chain) as usize) {
                    prefetch_at(degrees, user);
                    prefetch_at(users.keys(), user);
                }
                for &walk in stage {
                    let (user, direction) =
                        (walk.vertex.user(chain) as usize, walk.vertex.direction(chain));
                    if degrees[user][direction as usize] > 0 {
                        nodes.push(Node { user: users.keys()[user], direction });
                        walks.push(walk);
                    }
                }
            }
            self.growing.clear();
            if walks.is_empty() {
                return Ok(());
            }
            let samples = sampler.sample(nodes, random.next_u64())?;
            for (walks, samples) in walks.chunks(STAGE).zip(samples.chunks(STAGE)) {
                samples.iter().for_each(|&sample| users.prefetch(sample));
                for (walk, &sample) in walks.iter().zip(samples) {
                    let direction = chain.after(walk.vertex.direction(chain));
                    self.arrive(walk.next, Vertex::new(chain, users.require(sample)?, direction));
                }
            }
            walks.clear();
        }
    }
}
