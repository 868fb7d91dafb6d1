//! The stored walks of one shard, and the one writer that keeps them current.
//!
//! Invariant: after [`WalkStoreBuilder::finish`] and after each [`WalkStore::repair`], the segments are
//! distributed exactly as if they had just been drawn on the graph of that position.
//!
//! A repair reduces the batch to its net change (`diff`), finds the steps that this hits (`gate`),
//! and regrows their walks (`reroute`). It takes the write lock twice: briefly to make room for new
//! users, which readers cannot see, and then to commit everything at once.

mod counters;
mod diff;
mod gate;
mod geometric;
mod index;
mod parallel;
mod reroute;
mod sampler;
mod segments;
mod slot;
mod staging;
mod steps;
#[cfg(test)]
mod tests;
mod users;
mod walks;
#[cfg(test)]
mod weight_tests;

use std::sync::Arc;

use foldhash::HashMap;
use liverank_model::{Chain, Changes, Position, Result, ShardId, UserDegrees};
use parking_lot::RwLock;
use rand::SeedableRng;

pub(crate) use self::walks::MAX_FETCHED_SEGMENTS;
use self::{
    diff::{Degrees, GraphDiff},
    gate::Hit,
    index::StepIndex,
    parallel::join_if_large,
    reroute::{Reroute, Rerouter},
    segments::{Block, Segments},
    slot::{Slot, Vertex, directions},
    steps::StoredSteps,
    users::Users,
};
pub use self::{
    sampler::Sampler,
    segments::FlatSegments,
    walks::{RepairCost, ShardSize, Walks},
};
use crate::{random::Random, settings::WalkSettings};

/// How many new walks are grown at once. This bounds the memory needed to build a store.
const WALKS_GROWN_TOGETHER: usize = 1 << 15;

/// The writer of one shard's walks.
pub struct WalkStore {
    shard: ShardId,
    walks: Arc<RwLock<Walks>>,
    degrees: Degrees,
    /// One for each of `walks.chains`.
    writers: Vec<ChainWriter>,
}

/// The state of one chain that only the writer needs.
struct ChainWriter {
    index: StepIndex,
    random: Random,
    /// Blocks that are allocated, but hidden from readers until the commit.
    unpublished: Vec<Block>,
}

/// Builds a [`WalkStore`]: add every user, then grow the walks.
pub struct WalkStoreBuilder {
    store: WalkStore,
}

impl WalkStoreBuilder {
    /// Starts to build one shard's walks for the graph at `position`.
    pub fn new(settings: &WalkSettings, shard: ShardId, position: Position, seed: u64) -> Self {
        let walks = Walks::new(settings, position);
        // Shards that share a seed must not share their random choices.
        let mut random = Random::seed_from_u64(seed ^ u64::from(shard.index()).rotate_right(16));
        let writers = walks.chains.iter().map(|_| ChainWriter {
            index: StepIndex::default(),
            random: Random::from_rng(&mut random),
            unpublished: Vec::new(),
        });
        let writers = writers.collect();
        let walks = Arc::new(RwLock::new(walks));
        Self { store: WalkStore { shard, walks, degrees: Vec::new(), writers } }
    }

    /// Adds users. Every shard must be given every user of the graph, once.
    pub fn add(&mut self, members: &[UserDegrees]) -> Result<()> {
        self.store.add_users(members.iter().copied())
    }

    /// Grows all the walks.
    pub fn finish(self, sampler: &dyn Sampler) -> Result<WalkStore> {
        let mut store = self.store;
        let mut guard = store.walks.write();
        let Walks { users, chains, .. } = &mut *guard;
        for (segments, writer) in chains.iter_mut().zip(&mut store.writers) {
            let blocks_at_once =
                WALKS_GROWN_TOGETHER.div_ceil(segments.segments_per_block as usize);
            for blocks in std::mem::take(&mut writer.unpublished).chunks(blocks_at_once) {
                blocks.iter().for_each(|&block| segments.publish(block));
                let starts = blocks.iter().flat_map(|&block| segments.segment_starts(block));
                let steps = starts.filter(|&slot| !segments.slots()[slot as usize].is_last());
                let hits = steps.map(|slot| Hit { slot, moved_to: None, cause: 0 }).collect();
                let rerouter = Rerouter { segments, users, degrees: &store.degrees, sampler };
                let halves = rerouter.reroute(hits, &mut writer.random)?;
                halves.iter().for_each(|half| segments.rewrite(&half.rewrites));
            }
            segments.update_top(users.keys());
            writer.index.rebuild(segments);
        }
        drop(guard);
        Ok(store)
    }
}

impl WalkStore {
    /// The walks, for readers.
    pub fn walks(&self) -> &Arc<RwLock<Walks>> {
        &self.walks
    }

    /// Updates the walks for `changes`. `sampler` must draw from the graph after those changes.
    /// `committed` is called as soon as readers can see the result.
    ///
    /// After an error, readers still see the walks of the old position, but the store cannot be
    /// repaired again: build a new one.
    pub fn repair(
        &mut self,
        changes: &Changes,
        sampler: &dyn Sampler,
        committed: impl FnOnce(),
    ) -> Result<RepairCost> {
        let new_users = changes.users.iter().filter(|change| change.added);
        self.add_users(new_users.map(|change| UserDegrees { user: change.user, degrees: [0; 2] }))?;

        let walks = self.walks.read();
        let mut diffs = vec![GraphDiff::of(&changes.edges, &walks.users)?];
        diffs[0].update_degrees(&mut self.degrees)?;
        if walks.chains.iter().any(|segments| segments.chain == Chain::Salsa) {
            diffs.push(diffs[0].reversed());
        }
        if changes.has_weights {
            diffs.iter_mut().try_for_each(|diff| diff.fetch_totals(&walks.users, sampler))?;
        }
        let removed_users = removed_users(changes, &walks.users)?;
        let mut reroutes = Vec::new();
        for (segments, writer) in walks.chains.iter().zip(&mut self.writers) {
            let hits = writer.find_hits(segments, &diffs, &self.degrees);
            let rerouter =
                Rerouter { segments, users: &walks.users, degrees: &self.degrees, sampler };
            reroutes.push(rerouter.reroute(hits, &mut writer.random)?);
        }
        let work = work_of(&reroutes, changes);
        let rewritten = |halves: &[Reroute; 2]| halves[0].rewrites.len() + halves[1].rewrites.len();
        // If most slots change, rebuilding the index is cheaper than updating it.
        let rebuild_index = walks
            .chains
            .iter()
            .zip(&reroutes)
            .all(|(segments, halves)| 2 * rewritten(halves) > segments.slots().len());
        drop(walks);

        let blocks: Vec<_> =
            self.writers.iter_mut().map(|writer| std::mem::take(&mut writer.unpublished)).collect();
        let commit_and_notify = || {
            let emptied = commit(
                &mut self.walks.write(),
                changes.through,
                work,
                &blocks,
                &reroutes,
                &removed_users,
            );
            committed();
            emptied
        };
        let update_index = || {
            if rebuild_index {
                return;
            }
            for (writer, halves) in self.writers.iter_mut().zip(&reroutes) {
                halves.iter().for_each(|half| writer.index.update(&half.rewrites));
            }
        };
        let slots = reroutes.iter().map(rewritten).sum();
        let (emptied, ()) = join_if_large(slots, commit_and_notify, update_index);
        for ((segments, writer), emptied) in
            self.walks.read().chains.iter().zip(&mut self.writers).zip(emptied)
        {
            if rebuild_index {
                writer.index.rebuild(segments);
            } else {
                emptied.into_iter().for_each(|(number, slot)| writer.index.remove(number, slot));
            }
        }
        Ok(work)
    }

    /// Gives each new user an index. This shard's own users also get segments, with no steps yet.
    fn add_users(&mut self, members: impl Iterator<Item = UserDegrees>) -> Result<()> {
        let mut members = members.peekable();
        if members.peek().is_none() {
            return Ok(());
        }
        let mut walks = self.walks.write();
        let Walks { users, chains, .. } = &mut *walks;
        for UserDegrees { user: key, degrees } in members {
            if users.find(key).is_some() {
                continue;
            }
            let user = users.add(key)?;
            self.degrees.resize(users.keys().len(), [0; 2]);
            self.degrees[user as usize] = degrees;
            for (segments, writer) in chains.iter_mut().zip(&mut self.writers) {
                segments.make_room(users.keys().len());
                if self.shard.owns(key) {
                    for &direction in directions(segments.chain) {
                        let vertex = Vertex::new(segments.chain, user, direction);
                        writer
                            .unpublished
                            .push(segments.allocate_block(vertex, &mut writer.random)?);
                    }
                }
            }
        }
        Ok(())
    }
}

impl ChainWriter {
    /// `diffs` has the change of the lists of each direction that some chain steps in.
    fn find_hits(
        &mut self,
        segments: &Segments,
        diffs: &[GraphDiff],
        degrees: &Degrees,
    ) -> Vec<Hit> {
        // Once indexed, a new user's walks are waiting walks like any others.
        self.index.make_room(segments);
        for start in self.unpublished.iter().flat_map(|&block| segments.segment_starts(block)) {
            self.index.insert(start, segments.slots()[start as usize]);
        }
        let mut hits = Vec::new();
        for diff in &diffs[..directions(segments.chain).len()] {
            let steps = StoredSteps { segments, index: &self.index, direction: diff.direction() };
            staging::find_hits(&steps, diff, degrees, &mut self.random, &mut hits);
        }
        hits
    }
}

/// Makes a repair visible to readers. Returns, for each chain, the slots emptied by removing users:
/// the number of each, and what it held.
fn commit(
    walks: &mut Walks,
    position: Position,
    work: RepairCost,
    new_blocks: &[Vec<Block>],
    reroutes: &[[Reroute; 2]],
    removed_users: &[u32],
) -> Vec<Vec<(u32, Slot)>> {
    let mut emptied = Vec::new();
    for ((segments, blocks), halves) in walks.chains.iter_mut().zip(new_blocks).zip(reroutes) {
        blocks.iter().for_each(|&block| segments.publish(block));
        halves.iter().for_each(|half| segments.rewrite(&half.rewrites));
        let chain = segments.chain;
        let mut slots = Vec::new();
        for &user in removed_users {
            for &direction in directions(chain) {
                slots.extend(segments.remove_block(Vertex::new(chain, user, direction)));
            }
        }
        emptied.push(slots);
        segments.update_top(walks.users.keys());
    }
    removed_users.iter().for_each(|&user| walks.users.remove(user));
    walks.position = position;
    walks.work += work;
    emptied
}

/// The users whose last change is a removal, in the order of their indices.
fn removed_users(changes: &Changes, users: &Users) -> Result<Vec<u32>> {
    let last: HashMap<_, _> = changes.users.iter().map(|c| (c.user, c.added)).collect();
    let gone = last.into_iter().filter(|&(_, added)| !added);
    let mut removed_users = gone.map(|(key, _)| users.require(key)).collect::<Result<Vec<_>>>()?;
    removed_users.sort_unstable();
    Ok(removed_users)
}

fn work_of(reroutes: &[[Reroute; 2]], changes: &Changes) -> RepairCost {
    let mut work = RepairCost { edge_changes: changes.edges.len() as u64, ..RepairCost::default() };
    let mut is_skipped = vec![true; changes.edges.len()];
    for half in &reroutes[Chain::PageRank as usize] {
        work.walks_rerouted += half.causes.len() as u64;
        work.steps_rewritten += half.steps_drawn;
        half.causes.iter().for_each(|&cause| is_skipped[cause as usize] = false);
    }
    work.skipped = is_skipped.into_iter().map(u64::from).sum();
    if let Some(halves) = reroutes.get(Chain::Salsa as usize) {
        work.salsa_steps_rewritten = halves.iter().map(|half| half.steps_drawn).sum();
    }
    work
}
