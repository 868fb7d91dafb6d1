//! The stored walks of one shard, and the one writer that keeps them current.
//!
//! Invariant: after [`WalkStoreBuilder::finish`] and after each [`WalkStore::repair`], the segments are
//! distributed exactly as if they had just been drawn on the graph of that position.
//!
//! A repair reduces the batch to its net change (`diff`), finds the steps that this hits (`gate`),
//! cuts their walks (`reroute`) and regrows them (`regrow`). It takes the write lock twice: briefly to make room for new
//! users, which readers cannot see, and then to commit everything at once.

mod builder;
mod chain_writer;
mod counters;
mod diff;
mod gate;
mod geometric;
mod index;
mod list_copy;
#[cfg(test)]
mod load_tests;
mod lookup;
mod parallel;
mod regrow;
mod reroute;
mod sampler;
mod scan;
mod segments;
mod slot;
mod spares;
mod steps;
#[cfg(test)]
mod tests;
mod users;
mod walks;
#[cfg(test)]
mod weight_tests;

use std::sync::Arc;

use foldhash::HashMap;
use liverank_model::{Chain, Changes, Result, ShardId, UserDegrees};
use parking_lot::RwLock;

pub(crate) use self::walks::MAX_FETCHED_SEGMENTS;
pub use self::{
    builder::WalkStoreBuilder,
    sampler::{EdgeVisitor, Sampler},
    segments::FlatSegments,
    walks::{RepairCost, ShardSize, Walks},
};
use self::{
    chain_writer::ChainWriter,
    diff::{Degrees, GraphDiff},
    list_copy::ListCopy,
    regrow::Grower,
    reroute::Reroute,
    segments::Segments,
    spares::Spares,
    users::Users,
};
use crate::random::Random;

/// The slots of each chain that one call of [`WalkStore::build_index`] indexes: a few milliseconds' worth.
const SLOTS_INDEXED_AT_ONCE: usize = 1 << 19;
/// Copying this many list entries takes about as long as the copy saves for one changed edge.
const ENTRIES_PER_CHANGE: usize = 256;

/// The writer of one shard's walks.
pub struct WalkStore {
    shard: ShardId,
    walks: Arc<RwLock<Walks>>,
    degrees: Degrees,
    /// Only if the sampler is remote.
    spares: Option<Spares>,
    /// Only under a heavy load, and only if the sampler is not remote.
    copy: Option<ListCopy>,
    /// The edge changes so far that a copy would have made cheaper.
    changes_without_copy: usize,
    random: Random,
    /// One for each of `walks.chains`.
    writers: Vec<ChainWriter>,
}

impl WalkStore {
    /// The walks, for readers.
    pub fn walks(&self) -> &Arc<RwLock<Walks>> {
        &self.walks
    }

    /// Whether a repair can find its steps without reading them all. Until then, call
    /// [`WalkStore::build_index`] whenever there is no change to repair.
    pub fn is_indexed(&self) -> bool {
        self.writers.iter().all(|writer| writer.index.is_complete())
    }

    /// Builds a little more of the index.
    pub fn build_index(&mut self) {
        (self.copy, self.changes_without_copy) = (None, 0);
        let chains = &self.walks.read().chains;
        parallel::map(
            SLOTS_INDEXED_AT_ONCE,
            chains.iter().zip(&mut self.writers),
            |(segments, writer)| {
                writer.build_index(segments, SLOTS_INDEXED_AT_ONCE);
            },
        );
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

        let mut reroutes = self.reroute(changes, sampler)?;
        let work = work_of(&reroutes, changes);
        let walks_rerouted = reroutes.iter().map(|reroute| reroute.causes.len()).sum();
        let of_pagerank = reroutes.partition_point(|reroute| reroute.chain == Chain::PageRank);
        let mut by_chain: [_; 2] = reroutes.split_at_mut(of_pagerank).into();
        let removed_users = removed_users(changes, &self.walks.read().users)?;

        let mut walks = self.walks.write();
        let new_blocks =
            self.writers.iter_mut().map(|writer| std::mem::take(&mut writer.unpublished));
        let repairs = new_blocks.zip(by_chain.iter_mut().map(|reroutes| &mut **reroutes));
        walks.commit(repairs, &removed_users, walks_rerouted);
        walks.position = changes.through;
        walks.work += work;
        drop(walks);
        committed();

        let chains = &self.walks.read().chains;
        // Building a part of the index is much work, however small the batch.
        let size = if self.is_indexed() { walks_rerouted } else { usize::MAX };
        let chains = chains.iter().zip(&mut self.writers).zip(by_chain);
        parallel::map(size, chains, |((segments, writer), reroutes)| {
            writer.update_index(segments, reroutes);
        });
        Ok(work)
    }

    /// The new ends of the walks that `changes` hit.
    fn reroute(&mut self, changes: &Changes, sampler: &dyn Sampler) -> Result<Vec<Reroute>> {
        let diffs = self.apply_to_lists(changes, sampler)?;
        let Walks { users, chains, .. } = &*self.walks.read();
        let hits = parallel::map(
            changes.edges.len(),
            chains.iter().zip(&mut self.writers),
            |(segments, writer)| writer.find_hits(segments, &diffs, &self.degrees),
        );
        drop(diffs);
        let mut pieces = Vec::new();
        for (segments, hits) in chains.iter().zip(&hits) {
            pieces.extend(reroute::pieces(segments, hits).map(|piece| (segments, piece)));
        }
        Grower { users, degrees: &self.degrees, sampler, copy: self.copy.as_ref() }.reroute(
            (pieces, hits.iter().map(Vec::len).sum()),
            |(segments, hits)| Reroute::cut(segments, hits),
            self.spares.as_mut(),
            &mut self.random,
        )
    }

    /// Brings what the store knows of the lists up to date: their degrees, and the spares or the copy.
    /// Returns the net change of each direction that some chain steps in.
    fn apply_to_lists(
        &mut self,
        changes: &Changes,
        sampler: &dyn Sampler,
    ) -> Result<Vec<GraphDiff>> {
        let walks = self.walks.read();
        let mut diffs = vec![GraphDiff::of(&changes.edges, &walks.users)?];
        diffs[0].update_degrees(&mut self.degrees)?;
        if walks.chains.iter().any(|segments| segments.chain == Chain::Salsa) {
            diffs.push(diffs[0].reversed());
        }
        for diff in &mut diffs {
            if changes.has_weights {
                diff.fetch_totals(&walks.users, sampler)?;
            }
            if let Some(spares) = &mut self.spares {
                spares.update(diff, &self.degrees, &mut self.random);
            }
        }
        // Across a network, a burst of writes must not make every replica read the whole graph.
        let may_copy = self.spares.is_none()
            && !changes.has_weights
            && self.writers.iter().any(|writer| !writer.index.is_begun());
        let entries = || ListCopy::entries_within(walks.size().slots, &self.degrees, diffs.len());
        match (may_copy.then(entries).flatten(), &mut self.copy) {
            (None, _) => (self.copy, self.changes_without_copy) = (None, 0),
            (Some(_), Some(copy)) => copy.update(&diffs, self.degrees.len()),
            (Some(entries), None) => {
                self.changes_without_copy += changes.edges.len();
                if entries <= ENTRIES_PER_CHANGE * self.changes_without_copy {
                    self.copy =
                        Some(ListCopy::read(sampler, &walks.users, &self.degrees, diffs.len())?);
                }
            }
        }
        Ok(diffs)
    }

    /// Gives each new user an index. This shard's own users also get segments, with no steps yet.
    fn add_users(&mut self, members: impl Iterator<Item = UserDegrees>) -> Result<()> {
        let mut members = members.peekable();
        if members.peek().is_none() {
            return Ok(());
        }
        let Walks { users, chains, .. } = &mut *self.walks.write();
        let mut own_users = Vec::new();
        for UserDegrees { user: key, degrees } in members {
            if users.find(key).is_none() {
                let user = users.add(key)?;
                self.degrees.resize(users.keys().len(), [0; 2]);
                self.degrees[user as usize] = degrees;
                own_users.extend(self.shard.owns(key).then_some(user));
            }
        }
        let allocate = |(segments, writer): (&mut Segments, &mut ChainWriter)| {
            segments.make_room(users.keys().len());
            own_users.iter().try_for_each(|&user| writer.allocate(segments, user))
        };
        let chains = chains.iter_mut().zip(&mut self.writers);
        parallel::map(own_users.len(), chains, allocate).into_iter().collect()
    }
}

/// The users whose last change is a removal, in the order of their indices.
fn removed_users(changes: &Changes, users: &Users) -> Result<Vec<u32>> {
    let last: HashMap<_, _> = changes.users.iter().map(|c| (c.user, c.added)).collect();
    let gone = last.into_iter().filter(|&(_, added)| !added);
    let mut removed_users = gone.map(|(key, _)| users.require(key)).collect::<Result<Vec<_>>>()?;
    removed_users.sort_unstable();
    Ok(removed_users)
}

fn work_of(reroutes: &[Reroute], changes: &Changes) -> RepairCost {
    let mut work = RepairCost { edge_changes: changes.edges.len() as u64, ..RepairCost::default() };
    let mut is_skipped = vec![true; changes.edges.len()];
    for reroute in reroutes {
        if reroute.chain == Chain::Salsa {
            work.salsa_steps_rewritten += reroute.steps_drawn;
            continue;
        }
        work.walks_rerouted += reroute.causes.len() as u64;
        work.steps_rewritten += reroute.steps_drawn;
        reroute.causes.iter().for_each(|&cause| is_skipped[cause as usize] = false);
    }
    work.skipped = is_skipped.into_iter().map(u64::from).sum();
    work
}
