//! The segments of one chain, in one flat array: what queries read.
//!
//! The R segments of a vertex lie one after another, as a block. A segment's length is drawn once
//! and never changes, because resets do not depend on the path; so a repair rewrites slots in
//! place. A walk that reaches an empty list waits there, and its remaining slots are empty.
//!
//! 4 bytes a slot, and 13 for each vertex.

use liverank_dense::{STAGE, prefetch_at, prefetch_lines};
use liverank_model::{Chain, Direction, Reason, Result, SharedSlice, StoredSegments, UserKey};

use super::{
    counters::VisitCounters,
    geometric::Geometric,
    slot::{Rewrite, Slot, Vertex, directions},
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
    first_slot: u32,
}

pub(super) struct Segments {
    pub(super) chain: Chain,
    /// R.
    pub(super) segments_per_block: u32,
    /// The distribution of the number of forward steps in a segment.
    forward_steps: Geometric,
    slots: Vec<Slot>,
    /// For each vertex, the first slot of its block, if this shard has published one.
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
            self.slots.push(Slot::at(vertex, steps == 0));
            self.slots.extend((1..=steps).map(|step| Slot::empty(step == steps)));
        }
        Ok(Block { vertex, first_slot })
    }

    /// Counts the first visit of each segment of `block`, and lets readers find it.
    pub(super) fn publish(&mut self, block: Block) {
        self.blocks[block.vertex.index()] = block.first_slot;
        self.published_blocks += 1;
        self.count_starts(block, VisitCounters::add_starts);
    }

    fn count_starts(&mut self, block: Block, change: impl Fn(&mut VisitCounters, u32, u32)) {
        let with_steps =
            self.segment_starts(block).filter(|&start| !self.slots[start as usize].is_last());
        let (steps, vertex) = (with_steps.count() as u32, block.vertex);
        change(
            &mut self.counters[vertex.direction(self.chain) as usize],
            vertex.user(self.chain),
            steps,
        );
    }

    /// Frees the block of a vertex that has no edges left, so that only the first slot of each
    /// segment is in use. Returns the number of each such slot, and what it held.
    pub(super) fn remove_block(&mut self, vertex: Vertex) -> Vec<(u32, Slot)> {
        let Some(block) = self.block(vertex) else { return Vec::new() };
        self.blocks[vertex.index()] = NO_BLOCK;
        self.published_blocks -= 1;
        self.free[vertex.direction(self.chain) as usize].push(block.first_slot);
        self.count_starts(block, VisitCounters::subtract_starts);
        let starts: Vec<_> = self.segment_starts(block).collect();
        let mut emptied = Vec::with_capacity(starts.len());
        for start in starts {
            let empty = Slot::empty(self.slots[start as usize].is_last());
            emptied.push((start, std::mem::replace(&mut self.slots[start as usize], empty)));
        }
        emptied
    }

    /// Applies `rewrites`. Call [`Segments::update_top`] afterwards.
    pub(super) fn rewrite(&mut self, rewrites: &[Rewrite]) {
        for stage in rewrites.chunks(STAGE / 2) {
            for &Rewrite { number, old, new } in stage {
                prefetch_at(&self.slots, number as usize);
                for vertex in [old, new].into_iter().filter_map(Slot::vertex) {
                    self.counters(vertex.direction(self.chain)).prefetch(vertex.user(self.chain));
                }
            }
            for rewrite in stage {
                self.replace(rewrite.number, rewrite.new);
            }
        }
    }

    /// Writes one slot, and returns what it held.
    #[inline]
    fn replace(&mut self, number: u32, new: Slot) -> Slot {
        let old = std::mem::replace(&mut self.slots[number as usize], new);
        self.count(old, VisitCounters::subtract);
        self.count(new, VisitCounters::add);
        old
    }

    pub(super) fn update_top(&mut self, keys: &[UserKey]) {
        self.counters.iter_mut().for_each(|counters| counters.update_top(keys));
    }

    fn count(&mut self, slot: Slot, change: impl Fn(&mut VisitCounters, u32, bool)) {
        if let Some(vertex) = slot.vertex() {
            let counters = &mut self.counters[vertex.direction(self.chain) as usize];
            change(counters, vertex.user(self.chain), slot.is_last());
        }
    }

    pub(super) fn prefetch_block(&self, vertex: Vertex) {
        prefetch_at(&self.blocks, vertex.index());
    }

    pub(super) fn prefetch_slots(&self, block: Block) {
        prefetch_lines(&self.slots[block.first_slot as usize..], 3);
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
                users[user_count % READ_CHUNK] = UserKey(slot.user_unchecked(self.chain).into());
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
