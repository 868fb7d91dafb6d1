//! Finds the hits of a batch by reading every slot. It needs no index, and for a batch that rewrites
//! more than a few slots in a hundred it costs less than keeping one.
//!
//! A small table rules out nearly all slots first, so that the rest can afford the exact rule. The
//! tables take 5 bytes a vertex while it runs.

use std::{hash::BuildHasher, ops::Range};

use foldhash::{HashMap, fast::FixedState};
use liverank_dense::{STAGE, prefetch, prefetch_at};
use liverank_model::Chain;
use rand::{Rng, RngExt, SeedableRng};

use super::{
    diff::{Degrees, GraphDiff, ListChange},
    gate::{self, Gain, Hit},
    parallel,
    segments::Segments,
    slot::{Slot, Vertex, numbers_where},
};
use crate::random::Random;

/// The slots that one thread scans at a time.
const SLOTS_PER_PART: usize = 1 << 14;

/// The hits, sorted. `diffs` has the change of the lists of each direction that the chain steps in, and
/// `degrees` are those after the batch.
pub(super) fn find_hits(
    segments: &Segments,
    diffs: &[GraphDiff],
    degrees: &Degrees,
    random: &mut Random,
) -> Vec<Hit> {
    let (gains, losses) = (Gains::of(segments, diffs, degrees), Losses::of(segments.chain, diffs));
    // The very last slot ends a segment, so every slot before it has a next one.
    let (slots, end) = (segments.slots(), segments.slots().len().saturating_sub(1));
    let part = |first: usize| (first..end.min(first + SLOTS_PER_PART), Random::from_rng(random));
    let parts = (0..end).step_by(SLOTS_PER_PART).map(part);
    let hits = parallel::map(end / 64, parts, |(range, mut random)| {
        let mut hits = Vec::new();
        gains.find_hits(slots, range.clone(), &mut random, &mut hits);
        losses.find_hits(slots, range, &mut random, &mut hits);
        gate::sort_hits(&mut hits);
        hits
    });
    hits.concat()
}

/// The lists that gain.
struct Gains<'a> {
    chain: Chain,
    diffs: &'a [GraphDiff],
    /// For each vertex, and then for empty slots: the chance of its gain in units of 1/[`Gains::CERTAIN`],
    /// rounded up.
    bounds: Vec<u8>,
    /// For each vertex whose bound is above zero, its place in `gains`.
    places: Vec<u32>,
    gains: Vec<Gain>,
}

impl<'a> Gains<'a> {
    const CERTAIN: u8 = 128;

    fn of(segments: &Segments, diffs: &'a [GraphDiff], degrees: &Degrees) -> Self {
        let (chain, vertices) = (segments.chain, segments.vertices());
        let (mut bounds, mut places, mut gains) =
            (vec![0; vertices + 1], vec![0; vertices], Vec::new());
        for diff in diffs {
            for group in diff.groups().filter(|group| group.is_gain) {
                let gain =
                    Gain::new(&group, degrees[group.user as usize][diff.direction() as usize]);
                let index = Vertex::new(chain, group.user, diff.direction()).index();
                bounds[index] = (gain.chance * f64::from(Self::CERTAIN)).ceil() as u8;
                places[index] = gains.len() as u32;
                gains.push(gain);
            }
        }
        Self { chain, diffs, bounds, places, gains }
    }

    /// Each step passes a first coin with the chance of its bound, and a second with what is left of the
    /// exact chance.
    fn find_hits(
        &self,
        slots: &[Slot],
        range: Range<usize>,
        random: &mut Random,
        hits: &mut Vec<Hit>,
    ) {
        if self.gains.is_empty() {
            return;
        }
        // A loop that does nothing else overlaps the most cache misses.
        let (bounds, part) = (&self.bounds[..], &slots[range.clone()]);
        let bound_of = |slot: &Slot| bounds[slot.vertex_unchecked().index().min(bounds.len() - 1)];
        let bounds: Vec<_> = part.iter().map(bound_of).collect();
        let mut coins = vec![0; part.len()];
        random.fill_bytes(&mut coins);
        let passes = part.iter().zip(coins).zip(bounds);
        let passes =
            passes.map(|((slot, coin), bound)| (coin % Self::CERTAIN < bound) & !slot.is_last());
        let vertex_at = |number: u32| slots[number as usize].vertex_unchecked();
        let gain_at = |number: u32| &self.gains[self.places[vertex_at(number).index()] as usize];
        let mut moves = Vec::with_capacity(STAGE);
        for stage in numbers_where(range.start, passes).chunks(STAGE) {
            stage.iter().for_each(|&number| prefetch_at(&self.places, vertex_at(number).index()));
            stage.iter().for_each(|&number| prefetch(gain_at(number)));
            for &number in stage {
                let (gain, vertex) = (gain_at(number), vertex_at(number));
                let bound = f64::from(self.bounds[vertex.index()]) / f64::from(Self::CERTAIN);
                if random.random::<f64>() * bound < gain.chance {
                    let (direction, cause) =
                        (vertex.direction(self.chain), gain.choose_edge(random));
                    let change = self.diffs[direction as usize].change(cause);
                    prefetch(change);
                    moves.push((number, cause, change, self.chain.after(direction)));
                }
            }
            hits.extend(moves.drain(..).map(|(slot, cause, change, direction)| Hit {
                slot,
                moved_to: Some(Vertex::new(self.chain, change.neighbor, direction)),
                cause,
            }));
        }
    }
}

/// The edges that lose.
struct Losses<'a> {
    /// By [`step_key`]: the change, and its index in the diff.
    changes: HashMap<u64, (&'a ListChange, u32)>,
    /// A Bloom filter of the same keys, with two bits for each in one word.
    filter: Vec<u64>,
}

fn step_key(from: Vertex, to: Vertex) -> u64 {
    (from.index() as u64) << 32 | to.index() as u64
}

impl<'a> Losses<'a> {
    fn of(chain: Chain, diffs: &'a [GraphDiff]) -> Self {
        let mut changes = HashMap::default();
        for diff in diffs {
            for group in diff.groups().filter(|group| !group.is_gain) {
                let from = Vertex::new(chain, group.user, diff.direction());
                for (change, index) in group.changes.iter().zip(group.first_index..) {
                    let to = Vertex::new(chain, change.neighbor, chain.after(diff.direction()));
                    changes.insert(step_key(from, to), (change, index));
                }
            }
        }
        let mut filter = vec![0; (changes.len() / 3).next_power_of_two()];
        for &key in changes.keys() {
            let (word, bits) = Self::place_in_filter(key, filter.len());
            filter[word] |= bits;
        }
        Self { changes, filter }
    }

    #[inline]
    fn place_in_filter(key: u64, words: usize) -> (usize, u64) {
        let hash = FixedState::default().hash_one(key);
        ((hash >> 12) as usize & (words - 1), 1 << (hash % 64) | 1 << ((hash >> 6) % 64))
    }

    fn find_hits(
        &self,
        slots: &[Slot],
        range: Range<usize>,
        random: &mut Random,
        hits: &mut Vec<Hit>,
    ) {
        if self.changes.is_empty() {
            return;
        }
        let key_of =
            |step: &[Slot]| step_key(step[0].vertex_unchecked(), step[1].vertex_unchecked());
        let passes = slots[range.start..=range.end].windows(2).map(|step| {
            let (word, bits) = Self::place_in_filter(key_of(step), self.filter.len());
            (self.filter[word] & bits == bits) & !step[0].is_last()
        });
        for slot in numbers_where(range.start, passes) {
            if let Some(&(change, cause)) = self.changes.get(&key_of(&slots[slot as usize..]))
                && gate::is_drawn_again(change, random)
            {
                hits.push(Hit { slot, moved_to: None, cause });
            }
        }
    }
}
