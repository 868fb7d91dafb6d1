//! Grows one shard's walks from nothing.

use std::sync::Arc;

use liverank_dense::STAGE;
use liverank_model::{Chain, Direction, Position, Result, ShardId, UserDegrees};
use parking_lot::RwLock;
use rand::SeedableRng;

use super::{
    WalkStore,
    chain_writer::ChainWriter,
    gate::Hit,
    list_copy::ListCopy,
    parallel,
    regrow::Grower,
    reroute::{Reroute, WALKS_PER_PIECE},
    sampler::Sampler,
    segments::{Block, Segments},
    slot::{Slot, Vertex, for_each_arrival_stage, numbers_where},
    spares::Spares,
    walks::Walks,
};
use crate::{random::Random, settings::WalkSettings};

/// How many pieces grow on samples before they are written. This bounds the memory that it takes.
const PIECES_GROWN_TOGETHER: usize = 16;
/// The slots that one thread grows at a time on a copy of the lists.
const SLOTS_PER_PART: usize = 1 << 15;

/// Builds a [`WalkStore`]: add every user, and then grow the walks.
pub struct WalkStoreBuilder {
    store: WalkStore,
}

impl WalkStoreBuilder {
    /// Starts to build one shard's walks for the graph at `position`.
    pub fn new(settings: &WalkSettings, shard: ShardId, position: Position, seed: u64) -> Self {
        let walks = Walks::new(settings, position);
        // Shards that share a seed must not share their random choices.
        let mut random = Random::seed_from_u64(seed ^ u64::from(shard.index()).rotate_right(16));
        let writers =
            walks.chains.iter().map(|_| ChainWriter::new(Random::from_rng(&mut random))).collect();
        let walks = Arc::new(RwLock::new(walks));
        let (degrees, spares, copy, changes_without_copy) = Default::default();
        Self {
            store: WalkStore {
                shard,
                walks,
                degrees,
                spares,
                copy,
                changes_without_copy,
                random,
                writers,
            },
        }
    }

    /// Adds users. Every shard must be given every user of the graph, once.
    pub fn add(&mut self, members: &[UserDegrees]) -> Result<()> {
        self.store.add_users(members.iter().copied())
    }

    /// Grows all the walks. On a large graph, their index has yet to be built.
    pub fn finish(mut self, sampler: &dyn Sampler) -> Result<WalkStore> {
        let WalkStore { walks, degrees, spares, random, writers, .. } = &mut self.store;
        let mut guard = walks.write();
        let slots = guard.size().slots;
        let Walks { users, chains, .. } = &mut *guard;
        let directions = chains.len();
        *spares =
            sampler.is_remote().then(|| Spares::new(degrees.len(), &Direction::BOTH[..directions]));
        let is_copied = !sampler.has_weights()
            && ListCopy::entries_within(slots, degrees, directions).is_some();
        let copy = match is_copied.then(|| ListCopy::read(sampler, users, degrees, directions)) {
            // The edges must all come from one replica, whereas any can give samples.
            Some(Err(error)) if error.reason().is_retryable() => None,
            copy => copy.transpose()?,
        };
        if let Some(copy) = copy {
            chains.iter_mut().for_each(|segments| grow_on_copy(segments, &copy, random));
            spares.iter_mut().for_each(|spares| spares.fill(&copy, random));
        } else {
            let grower = Grower { users, degrees, sampler, copy: None };
            for (segments, writer) in chains.iter_mut().zip(&*writers) {
                grow_on_samples(segments, &writer.unpublished, &grower, spares, random)?;
            }
        }
        let count = |(segments, writer): (&mut Segments, &mut ChainWriter)| {
            std::mem::take(&mut writer.unpublished)
                .into_iter()
                .for_each(|block| segments.publish(block));
            let (slots, mut counter) = segments.rewrite();
            for_each_arrival_stage(slots, 0..slots.len(), |added| counter.update(&[], added));
            segments.update_top(users.keys());
            writer.build_index_if_small(segments);
        };
        parallel::map(degrees.len(), chains.iter_mut().zip(writers), count);
        drop(guard);
        Ok(self.store)
    }
}

fn grow_on_copy(segments: &mut Segments, copy: &ListCopy, random: &mut Random) {
    let (chain, (mut slots, _)) = (segments.chain, segments.rewrite());
    let walks = slots.len() / 8;
    let parts = std::iter::from_fn(|| {
        let last = slots.len().min(SLOTS_PER_PART).checked_sub(1)?;
        let to_end = slots[last..].iter().position(|slot| slot.is_last())?;
        Some((slots.split_off_mut(..=last + to_end)?, Random::from_rng(random)))
    });
    parallel::map(walks, parts, |(part, mut random)| grow_part(chain, part, copy, &mut random));
}

/// Grows the segments in `slots`, which have only their starts yet, in place and hop by hop.
fn grow_part(chain: Chain, slots: &mut [Slot], copy: &ListCopy, random: &mut Random) {
    // The number of the slot that each growing walk stands at.
    let is_growing = slots.iter().map(|slot| slot.vertex().is_some() & !slot.is_last());
    let mut walks = numbers_where(0, is_growing);
    while !walks.is_empty() {
        let mut kept = 0;
        for first in (0..walks.len()).step_by(STAGE) {
            let stage = first..walks.len().min(first + STAGE);
            let list_at = |&number: &u32| slots[number as usize].vertex_unchecked().list(chain);
            let samples = copy.sample_stage(walks[stage.clone()].iter().map(list_at), random);
            for (sample, index) in samples.into_iter().zip(stage) {
                let (Some(&user), number) = (sample, walks[index] as usize) else { continue };
                let direction = chain.after(slots[number].vertex_unchecked().direction(chain));
                let is_last = slots[number + 1].is_last();
                slots[number + 1] = Slot::at(Vertex::new(chain, user, direction), is_last);
                walks[kept] = number as u32 + 1;
                kept += usize::from(!is_last);
            }
        }
        walks.truncate(kept);
    }
}

/// New walks grow like walks that are cut at their first step.
fn grow_on_samples(
    segments: &mut Segments,
    blocks: &[Block],
    grower: &Grower,
    spares: &mut Option<Spares>,
    random: &mut Random,
) -> Result<()> {
    let walks_per_block = segments.segments_per_block as usize;
    let blocks_per_piece = WALKS_PER_PIECE.div_ceil(walks_per_block);
    for blocks in blocks.chunks(PIECES_GROWN_TOGETHER * blocks_per_piece) {
        let cut_at_starts = |blocks: &[Block]| {
            let starts = blocks.iter().flat_map(|&block| segments.segment_starts(block));
            let hits: Vec<_> = starts.map(|slot| Hit { slot, moved_to: None, cause: 0 }).collect();
            Reroute::cut(segments, &hits)
        };
        let pieces = (blocks.chunks(blocks_per_piece).collect(), blocks.len() * walks_per_block);
        for mut reroute in grower.reroute(pieces, cut_at_starts, spares.as_mut(), random)? {
            reroute.swap(segments.rewrite().0);
        }
    }
    Ok(())
}
