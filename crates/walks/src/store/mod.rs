//! The stored walks of one shard, and the one writer that keeps them current.
//!
//! Invariant: after [`Growth::finish`] and after each [`WalkStore::repair`], the segments are
//! distributed exactly as if they had just been drawn on the graph of that position.
//!
//! A repair goes `net` → `gate` → `reroute`. It takes the write lock twice: briefly to make room
//! for new users, which readers cannot see, and then to commit everything at once.

mod gate;
mod geometric;
mod index;
mod net;
mod reroute;
mod segments;
mod slot;
mod tally;
#[cfg(test)]
mod tests;
mod users;
mod walks;

use std::sync::Arc;

use foldhash::HashMap;
use liverank_model::{Chain, Changes, Direction, Member, Node, Position, Result, ShardId, UserKey};
use parking_lot::{RwLock, RwLockWriteGuard};
use rand::SeedableRng;

pub(crate) use self::walks::MAX_FETCHED_SEGMENTS;
use self::{
    gate::{Gate, Hit},
    index::StepIndex,
    net::{Degrees, NetChange},
    reroute::Reroute,
    segments::{Block, Segments},
    slot::{Vertex, directions},
    users::Users,
};
pub use self::{
    segments::SegmentRows,
    walks::{Size, Walks, Work},
};
use crate::{Random, WalkSettings};

/// How many walks grow together from their start. It bounds the memory of a fresh growth.
const WALKS_GROWN_TOGETHER: usize = 1 << 15;

/// The graph at one position.
pub trait Sampler: Sync {
    /// One independent, uniform member of each node's list, in order. No list is empty.
    fn sample(&self, nodes: Vec<Node>, seed: u64) -> Result<Vec<UserKey>>;
}

/// The writer of one shard's walks.
pub struct WalkStore {
    shard: ShardId,
    walks: Arc<RwLock<Walks>>,
    degrees: Degrees,
    /// One for each of `walks.chains`.
    writers: Vec<ChainWriter>,
}

/// What only the writer needs of one chain.
struct ChainWriter {
    index: StepIndex,
    random: Random,
    /// Blocks that are laid out and wait for the commit.
    unpublished: Vec<Block>,
}

/// A store that is being told its users, before its walks first grow.
pub struct Growth(WalkStore);

impl Growth {
    /// Begins a shard's walks on the graph at `position`.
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
        Self(WalkStore { shard, walks: Arc::new(RwLock::new(walks)), degrees: Vec::new(), writers })
    }

    /// Adds users. Every shard is told every user of the graph, once.
    pub fn add(&mut self, members: &[Member]) -> Result<()> {
        self.0.admit(members.iter().copied())
    }

    /// Grows all the walks.
    pub fn finish(self, sampler: &dyn Sampler) -> Result<WalkStore> {
        let mut store = self.0;
        let mut guard = store.walks.write();
        let Walks { users, chains, .. } = &mut *guard;
        for (segments, writer) in chains.iter_mut().zip(&mut store.writers) {
            let together = WALKS_GROWN_TOGETHER.div_ceil(segments.per_block as usize);
            for blocks in std::mem::take(&mut writer.unpublished).chunks(together) {
                blocks.iter().for_each(|&block| segments.publish(block));
                let starts = blocks.iter().flat_map(|&block| segments.starts(block));
                let steps = starts.filter(|&slot| !segments.slots()[slot as usize].is_last());
                let hits = steps.map(|slot| Hit { slot, moved_to: None, cause: 0 }).collect();
                let mut reroute = Reroute::cut(segments, hits);
                reroute.grow(segments, users, &store.degrees, sampler, &mut writer.random)?;
                segments.rewrite(&reroute.rewrites);
            }
            segments.settle(users.keys());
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

    /// Moves the walks on to the graph after `changes`, which is the graph that `sampler` must
    /// draw from. `committed` is called as soon as readers see the result.
    ///
    /// After an error the walks are still those of the old position, but the store is of no
    /// further use: grow a new one.
    pub fn repair(
        &mut self,
        changes: &Changes,
        sampler: &dyn Sampler,
        committed: impl FnOnce(),
    ) -> Result<Work> {
        let newcomers = changes.users.iter().filter(|change| change.added);
        self.admit(newcomers.map(|change| Member { user: change.user, degrees: [0; 2] }))?;

        let walks = self.walks.read();
        let net = NetChange::of(&changes.edges, &walks.users)?;
        net.update(&mut self.degrees)?;
        let leavers = leavers(changes, &walks.users)?;
        let mut reroutes = Vec::new();
        for (segments, writer) in walks.chains.iter().zip(&mut self.writers) {
            reroutes.push(writer.reroute(segments, &walks.users, &net, &self.degrees, sampler)?);
        }
        let work = work_of(&mut reroutes, changes);
        drop(walks);

        let mut walks = self.walks.write();
        let Walks { users, chains, .. } = &mut *walks;
        for ((segments, writer), reroute) in chains.iter_mut().zip(&mut self.writers).zip(&reroutes)
        {
            writer.commit(segments, reroute, &leavers);
            segments.settle(users.keys());
        }
        leavers.iter().for_each(|&user| users.remove(user));
        walks.position = changes.through;
        walks.work += work;
        let walks = RwLockWriteGuard::downgrade(walks);
        committed();

        for ((segments, writer), reroute) in
            walks.chains.iter().zip(&mut self.writers).zip(&reroutes)
        {
            if reroute.is_bulk(segments) {
                writer.index.rebuild(segments);
            } else {
                writer.index.update(&reroute.rewrites);
            }
        }
        Ok(work)
    }

    /// Gives each unknown user an index and, if they are this shard's, walks that wait at them.
    fn admit(&mut self, members: impl Iterator<Item = Member>) -> Result<()> {
        let mut members = members.peekable();
        if members.peek().is_none() {
            return Ok(());
        }
        let mut walks = self.walks.write();
        let Walks { users, chains, .. } = &mut *walks;
        for Member { user: key, degrees } in members {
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
                        writer.unpublished.push(segments.lay_out(vertex, &mut writer.random)?);
                    }
                }
            }
        }
        Ok(())
    }
}

impl ChainWriter {
    fn reroute(
        &mut self,
        segments: &Segments,
        users: &Users,
        net: &NetChange,
        degrees: &Degrees,
        sampler: &dyn Sampler,
    ) -> Result<Reroute> {
        // Once indexed, a new user's walks are waiting walks like any others.
        self.index.make_room(segments);
        for start in self.unpublished.iter().flat_map(|&block| segments.starts(block)) {
            self.index.insert(start, segments.slots()[start as usize]);
        }
        let mut hits = Vec::new();
        let gate = |direction| Gate { segments, index: &self.index, direction };
        gate(Direction::Following).find_hits(net, degrees, &mut self.random, &mut hits);
        if segments.chain == Chain::Salsa {
            let net = net.reversed();
            gate(Direction::Followers).find_hits(&net, degrees, &mut self.random, &mut hits);
        }
        let mut reroute = Reroute::cut(segments, hits);
        reroute.grow(segments, users, degrees, sampler, &mut self.random)?;
        Ok(reroute)
    }

    fn commit(&mut self, segments: &mut Segments, reroute: &Reroute, leavers: &[u32]) {
        self.unpublished.drain(..).for_each(|block| segments.publish(block));
        segments.rewrite(&reroute.rewrites);
        for &user in leavers {
            for &direction in directions(segments.chain) {
                for (number, slot) in segments.retire(Vertex::new(segments.chain, user, direction))
                {
                    self.index.remove(number, slot);
                }
            }
        }
    }
}

/// The users whose last change is a removal, in the order of their indices.
fn leavers(changes: &Changes, users: &Users) -> Result<Vec<u32>> {
    let last: HashMap<_, _> = changes.users.iter().map(|c| (c.user, c.added)).collect();
    let gone = last.into_iter().filter(|&(_, added)| !added);
    let mut leavers = gone.map(|(key, _)| users.expect(key)).collect::<Result<Vec<_>>>()?;
    leavers.sort_unstable();
    Ok(leavers)
}

fn work_of(reroutes: &mut [Reroute], changes: &Changes) -> Work {
    let salsa_steps_rewritten =
        reroutes.get(Chain::Salsa as usize).map_or(0, |salsa| salsa.steps_drawn);
    let pagerank = &mut reroutes[Chain::PageRank as usize];
    let mut causes = std::mem::take(&mut pagerank.causes);
    let walks_rerouted = causes.len() as u64;
    causes.sort_unstable();
    causes.dedup();
    Work {
        edge_changes: changes.edges.len() as u64,
        skipped: (changes.edges.len() - causes.len()) as u64,
        walks_rerouted,
        steps_rewritten: pagerank.steps_drawn,
        salsa_steps_rewritten,
    }
}
