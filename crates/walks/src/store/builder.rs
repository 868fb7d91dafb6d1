//! Grows one shard's walks from nothing.

use std::sync::Arc;

use liverank_model::{Direction, Position, Result, ShardId, UserDegrees, UserKey};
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
    slot::for_each_arrival_stage,
    spares::Spares,
    walks::Walks,
};
use crate::{random::Random, settings::WalkSettings};

/// How many pieces grow on samples before they are written. This bounds the memory that it takes.
const PIECES_GROWN_TOGETHER: usize = 16;
/// The slots that one thread grows at a time on a copy of the lists.
const SLOTS_PER_PART: usize = 1 << 15;

/// Builds a [`WalkStore`]: add every user, then perhaps the edges, and then grow the walks.
pub struct WalkStoreBuilder {
    store: WalkStore,
    /// The lists that the walks step over: PageRank's following lists, and with SALSA the followers too.
    directions: &'static [Direction],
    lists: Option<ListCopy>,
}

impl WalkStoreBuilder {
    /// Starts to build one shard's walks for the graph at `position`.
    pub fn new(settings: &WalkSettings, shard: ShardId, position: Position, seed: u64) -> Self {
        let walks = Walks::new(settings, position);
        // Shards that share a seed must not share their random choices.
        let mut random = Random::seed_from_u64(seed ^ u64::from(shard.index()).rotate_right(16));
        let writers =
            walks.chains.iter().map(|_| ChainWriter::new(Random::from_rng(&mut random))).collect();
        let directions = &Direction::BOTH[..walks.chains.len()];
        let walks = Arc::new(RwLock::new(walks));
        let store = WalkStore { shard, walks, degrees: Vec::new(), spares: None, random, writers };
        Self { store, directions, lists: None }
    }

    /// Adds users. Every shard must be given every user of the graph, once.
    pub fn add(&mut self, members: &[UserDegrees]) -> Result<()> {
        self.store.add_users(members.iter().copied())
    }

    /// Once all users are added: whether the lists have no more entries than this shard has slots. If so,
    /// and the graph has no weights, it is faster to add its edges than to leave it to samples.
    pub fn wants_edges(&self) -> bool {
        let slots = self.store.walks.read().size().slots.min(u32::MAX.into());
        ListCopy::entries(&self.store.degrees, self.directions) as u64 <= slots
    }

    /// Adds edges, each as its follower and its followee. Give it every edge once, or none.
    pub fn add_edges(&mut self, edges: &[[UserKey; 2]]) -> Result<()> {
        let WalkStore { walks, degrees, .. } = &self.store;
        let ends = walks.read().users.require_all(edges.as_flattened(), |_| ())?;
        self.lists
            .get_or_insert_with(|| ListCopy::new(degrees, self.directions))
            .add(ends.as_chunks().0)
    }

    /// Grows all the walks. On a large graph, their index has yet to be built.
    pub fn finish(mut self, sampler: &dyn Sampler) -> Result<WalkStore> {
        let WalkStore { walks, degrees, spares, random, writers, .. } = &mut self.store;
        let mut guard = walks.write();
        let Walks { users, chains, .. } = &mut *guard;
        *spares = sampler.is_remote().then(|| Spares::new(degrees.len(), self.directions));
        if let Some(lists) = self.lists {
            lists.check(degrees)?;
            chains.iter_mut().for_each(|segments| grow_on_copy(segments, &lists, random));
        } else {
            let grower = Grower { users, degrees, sampler };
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

fn grow_on_copy(segments: &mut Segments, lists: &ListCopy, random: &mut Random) {
    let (chain, (mut slots, _)) = (segments.chain, segments.rewrite());
    let walks = slots.len() / 8;
    let parts = std::iter::from_fn(|| {
        let last = slots.len().min(SLOTS_PER_PART).checked_sub(1)?;
        let to_end = slots[last..].iter().position(|slot| slot.is_last())?;
        Some((slots.split_off_mut(..=last + to_end)?, Random::from_rng(random)))
    });
    parallel::map(walks, parts, |(part, mut random)| lists.grow(chain, part, &mut random));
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
