//! The segments of one chain, in one flat array: what queries read.
//!
//! The R segments of a vertex lie one after another, as a block. A segment's length is drawn once
//! and never changes, because resets do not depend on the path; so a repair rewrites slots in
//! place. A walk that reaches an empty list waits there, and its remaining slots are empty.
//!
//! 4 bytes a slot, and 13 for each vertex.

use liverank_dense::{prefetch_at, prefetch_lines};
use liverank_model::{Chain, Direction, Reason, Result, SharedSlice, StoredSegments, UserKey};

use super::{
    counters::VisitCounters,
    geometric::Geometric,
    slot::{NumberedSlot, Slot, Vertex, directions},
};
use crate::{random::Random, settings::WalkSettings};

/// Marks a vertex without a block. Slot numbers have 32 bits and stay below it.
const NO_BLOCK: u32 = u32::MAX;

/// The slots that [`Segments::read`] decodes at a time.
const READ_CHUNK: usize = 32;

/// The segments that start at one vertex.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub(super) vertex: Vertex,
    pub(super) first_slot: u32,
}

pub(super) struct Segments {
    pub(super) chain: Chain,
    /// R.
    pub(super) segments_per_block: u32,
    /// The distribution of the number of forward steps in a segment.
    forward_steps: Geometric,
    reset: f64,
    slots: Vec<Slot>,
    /// For each vertex, the first slot of its block, if this shard has one.
    blocks: Vec<u32>,
    /// Blocks of removed users, by direction, to be reused. Their segment lengths do not depend on
    /// the graph, so they need not be drawn again.
    free: [Vec<u32>; 2],
    /// By direction.
    counters: [VisitCounters; 2],
    pub(super) published_blocks: u64,
}

impl Segments {
    pub(super) fn new(chain: Chain, settings: &WalkSettings) -> Self {
        Self {
            chain,
            segments_per_block: settings.walks_of(chain),
            forward_steps: Geometric::new(settings.reset.get()),
            reset: settings.reset.get(),
            slots: Vec::new(),
            blocks: Vec::new(),
            free: Default::default(),
            counters: [(); 2].map(|()| VisitCounters::new(settings.walks_of(chain))),
            published_blocks: 0,
        }
    }

    pub(super) fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// The mean number of steps that a walk has left, if it has any.
    pub(super) fn mean_steps_left(&self) -> f64 {
        directions(self.chain).len() as f64 / self.reset
    }

    pub(super) fn vertices(&self) -> usize {
        self.blocks.len()
    }

    pub(super) fn counters(&self, direction: Direction) -> &VisitCounters {
        &self.counters[direction as usize]
    }

    pub(super) fn make_room(&mut self, users: usize) {
        let directions = directions(self.chain).len();
        self.blocks.resize(users * directions, NO_BLOCK);
        self.counters[..directions].iter_mut().for_each(|counters| counters.make_room(users));
    }

    /// Allocates R segments that start at `vertex` and have no steps yet. Readers see them after
    /// [`Segments::publish`].
    pub(super) fn allocate_block(&mut self, vertex: Vertex, random: &mut Random) -> Result<Block> {
        let direction = vertex.direction(self.chain);
        if let Some(first_slot) = self.free[direction as usize].pop() {
            let block = Block { vertex, first_slot };
            self.blocks[vertex.index()] = first_slot;
            for start in self.segment_starts(block).collect::<Vec<_>>() {
                let slot = &mut self.slots[start as usize];
                *slot = Slot::at(vertex, slot.is_last());
            }
            return Ok(block);
        }
        let first_slot = self.slots.len() as u32;
        for _ in 0..self.segments_per_block {
            // The coin is tossed before forward steps only; in SALSA a backward step follows each.
            let steps_per_toss = directions(self.chain).len();
            let steps = self.forward_steps.draw(random) * steps_per_toss + direction as usize;
            if self.slots.len() + steps >= NO_BLOCK as usize {
                return Err(Reason::ShardFull.because(
                    "the walks need more than 2^32 slots; lower --walks or add pagerank-store shards",
                ));
            }
            let start = self.slots.len();
            // A fill of one length is predictable, and most segments fit in it.
            self.slots.extend([Slot::empty(false); 16]);
            self.slots.resize(start + 1 + steps, Slot::empty(false));
            self.slots[start + steps] = Slot::empty(true);
            self.slots[start] = Slot::at(vertex, steps == 0);
        }
        self.blocks[vertex.index()] = first_slot;
        Ok(Block { vertex, first_slot })
    }

    /// Counts the first visit of each segment of `block`, and lets readers find it.
    pub(super) fn publish(&mut self, block: Block) {
        self.published_blocks += 1;
        self.count_starts(block, VisitCounters::add_starts);
    }

    fn count_starts(&mut self, block: Block, change: impl Fn(&mut VisitCounters, u32, u32)) {
        let (mut slots, vertex) = (self.slots[block.first_slot as usize..].iter(), block.vertex);
        let (mut segments, mut steps, mut is_start) = (0, 0, true);
        while segments < self.segments_per_block
            && let Some(slot) = slots.next()
        {
            steps += u32::from(is_start & !slot.is_last());
            is_start = slot.is_last();
            segments += u32::from(is_start);
        }
        change(
            &mut self.counters[vertex.direction(self.chain) as usize],
            vertex.user(self.chain),
            steps,
        );
    }

    /// Frees the block of a vertex that has no edges left, so that only the first slot of each
    /// segment is in use.
    pub(super) fn remove_block(&mut self, vertex: Vertex) {
        let Some(block) = self.block(vertex) else { return };
        self.blocks[vertex.index()] = NO_BLOCK;
        self.published_blocks -= 1;
        self.free[vertex.direction(self.chain) as usize].push(block.first_slot);
        self.count_starts(block, VisitCounters::subtract_starts);
        for start in self.segment_starts(block).collect::<Vec<_>>() {
            let slot = &mut self.slots[start as usize];
            *slot = Slot::empty(slot.is_last());
        }
    }

    /// The slots, to rewrite steps, and the counters, which must learn of each change. Call
    /// [`Segments::update_top`] afterwards.
    pub(super) fn rewrite(&mut self) -> (&mut [Slot], ArrivalCounter<'_>) {
        (&mut self.slots, ArrivalCounter { chain: self.chain, counters: &mut self.counters })
    }

    /// The visits to the vertex of this `index` that are not the start of a segment.
    pub(super) fn arrivals(&self, index: usize) -> usize {
        let directions = directions(self.chain).len();
        self.counters[index % directions].arrivals(index / directions) as usize
    }

    pub(super) fn update_top(&mut self, keys: &[UserKey]) {
        self.counters.iter_mut().for_each(|counters| counters.update_top(keys));
    }

    pub(super) fn prefetch_block(&self, vertex: Vertex) {
        prefetch_at(&self.blocks, vertex.index());
    }

    pub(super) fn prefetch_slots(&self, block: Block) {
        prefetch_lines(&self.slots[block.first_slot as usize..], 3);
    }

    /// The block of `vertex`, if readers may see it.
    pub(super) fn published_block(&self, vertex: Vertex) -> Option<Block> {
        let counters = self.counters(vertex.direction(self.chain));
        self.block(vertex).filter(|_| counters.has_starts(vertex.user(self.chain) as usize))
    }

    pub(super) fn block(&self, vertex: Vertex) -> Option<Block> {
        let first_slot = *self.blocks.get(vertex.index())?;
        (first_slot != NO_BLOCK).then_some(Block { vertex, first_slot })
    }

    /// The slots from `number` to the end of its segment.
    pub(super) fn suffix(&self, number: u32) -> &[Slot] {
        let tail = &self.slots[number as usize..];
        tail.split_inclusive(|slot| slot.is_last()).next().unwrap_or(tail)
    }

    /// The first slot of the segment that lies `count` segments after the one at `start`.
    pub(super) fn skip_segments(&self, start: u32, mut count: usize) -> u32 {
        let mut number = start;
        while count > 0 {
            count -= usize::from(self.slots[number as usize].is_last());
            number += 1;
        }
        number
    }

    /// The first slot of each segment of `block`.
    pub(super) fn segment_starts(&self, block: Block) -> impl Iterator<Item = u32> {
        (0..self.segments_per_block).scan(block.first_slot, |next, _| {
            let start = *next;
            *next += self.suffix(start).len() as u32;
            Some(start)
        })
    }

    /// Appends the first `limit` segments of `block` to `stored`. The users are appended as dense
    /// indices, which the caller must replace with keys.
    pub(super) fn read(&self, block: Block, limit: u32, stored: &mut FlatSegments) {
        let count = limit.min(self.segments_per_block);
        stored.counts.push(count);
        // The CPU cannot predict where a segment ends, so this loop does not branch on it. It
        // always writes a user and a length, and advances past them only if they are valid.
        let (mut users, mut lengths) = ([UserKey(0); READ_CHUNK], [0; READ_CHUNK]);
        let (mut remaining, mut length, mut is_first) = (count as usize, 0, true);
        for slots in self.slots[block.first_slot as usize..].chunks(READ_CHUNK) {
            let (mut user_count, mut segment_count) = (0, 0);
            for slot in slots {
                if segment_count == remaining {
                    break;
                }
                let is_step = !is_first & slot.vertex().is_some();
                users[user_count % READ_CHUNK] =
                    UserKey(slot.vertex_unchecked().user(self.chain).into());
                user_count += usize::from(is_step);
                length += u32::from(is_step);
                lengths[segment_count % READ_CHUNK] = length;
                is_first = slot.is_last();
                segment_count += usize::from(is_first);
                length *= u32::from(!is_first);
            }
            stored.users.extend_from_slice(&users[..user_count]);
            stored.lengths.extend_from_slice(&lengths[..segment_count]);
            remaining -= segment_count;
            if remaining == 0 {
                return;
            }
        }
    }
}

/// Keeps the counters of one chain in step with its slots.
pub(super) struct ArrivalCounter<'a> {
    chain: Chain,
    counters: &'a mut [VisitCounters; 2],
}

impl ArrivalCounter<'_> {
    /// Takes one stage of arrivals out of the counts, and puts another in.
    #[inline]
    pub(super) fn update(&mut self, removed: &[NumberedSlot], added: &[NumberedSlot]) {
        let chain = self.chain;
        let place_of = |&(_, slot): &NumberedSlot| {
            let vertex = slot.vertex_unchecked();
            (vertex.direction(chain) as usize, vertex.user(chain), slot.is_last())
        };
        for stage in [removed, added] {
            for (direction, user, _) in stage.iter().map(place_of) {
                self.counters[direction].prefetch(user);
            }
        }
        for (direction, user, is_last) in removed.iter().map(place_of) {
            self.counters[direction].subtract(user, is_last);
        }
        for (direction, user, is_last) in added.iter().map(place_of) {
            self.counters[direction].add(user, is_last);
        }
    }
}

/// The segments of several nodes, in flat arrays.
#[derive(Debug, Default)]
pub struct FlatSegments {
    /// How many segments each node has.
    pub counts: Vec<u32>,
    /// How many steps each segment has.
    pub lengths: Vec<u32>,
    /// The user that each step arrives at.
    pub users: Vec<UserKey>,
}

impl FlatSegments {
    /// Splits the arrays into one entry for each node.
    pub fn split(self) -> Vec<StoredSegments> {
        let (mut lengths, mut users) =
            (SharedSlice::from(self.lengths), SharedSlice::from(self.users));
        let of_node = |&count: &u32| {
            let lengths = lengths.take_first(count as usize);
            StoredSegments {
                users: users.take_first(lengths.iter().sum::<u32>() as usize),
                lengths,
            }
        };
        self.counts.iter().map(of_node).collect()
    }
}
