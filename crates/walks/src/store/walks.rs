//! The walks of one shard at one position, as readers see them.

use liverank_dense::{STAGE, prefetch_at};
use liverank_model::{Chain, Direction, Measure, Position, SegmentRequest, UserKey};

use super::{
    counters::{VisitCounters, VisitCounts},
    parallel,
    reroute::Reroute,
    segments::{Block, FlatSegments, Segments},
    slot::{Vertex, directions},
    users::Users,
};
use crate::settings::WalkSettings;

/// The most segments that a fetch returns for one node. With a larger R the rest serve the global
/// scores alone, and a fetch stays small.
pub(crate) const MAX_FETCHED_SEGMENTS: u32 = 64;

/// The cost of repairs. All fields but the last are about the PageRank walks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RepairCost {
    /// Follows and unfollows that changed the graph.
    pub edge_changes: u64,
    /// Edge changes that rerouted no walk.
    pub skipped: u64,
    /// Walks that were cut.
    pub walks_rerouted: u64,
    /// Steps that were drawn to regrow them.
    pub steps_rewritten: u64,
    /// Steps that were drawn to regrow SALSA walks.
    pub salsa_steps_rewritten: u64,
}

impl std::ops::AddAssign for RepairCost {
    fn add_assign(&mut self, other: Self) {
        self.edge_changes += other.edge_changes;
        self.skipped += other.skipped;
        self.walks_rerouted += other.walks_rerouted;
        self.steps_rewritten += other.steps_rewritten;
        self.salsa_steps_rewritten += other.salsa_steps_rewritten;
    }
}

/// How much a shard holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardSize {
    /// The users of the whole graph.
    pub users: u64,
    /// The users whose walks start in this shard.
    pub own_users: u64,
    /// The slots of this shard's segments, of both chains.
    pub slots: u64,
}

/// The segments that start at one shard's users, and their visits to all users.
pub struct Walks {
    pub(super) position: Position,
    pub(super) users: Users,
    /// By [`Chain`]. SALSA is absent when no walks are stored for it.
    pub(super) chains: Vec<Segments>,
    pub(super) work: RepairCost,
}

impl Walks {
    pub(super) fn new(settings: &WalkSettings, position: Position) -> Self {
        let stored = [Chain::PageRank, Chain::Salsa]
            .into_iter()
            .take_while(|&chain| settings.walks_of(chain) > 0);
        Self {
            position,
            users: Users::default(),
            chains: stored.map(|chain| Segments::new(chain, settings)).collect(),
            work: RepairCost::default(),
        }
    }

    /// Applies a repair. `repairs` has the new blocks and the reroutes of each chain.
    pub(super) fn commit<'a>(
        &mut self,
        repairs: impl Iterator<Item = (Vec<Block>, &'a mut [Reroute])>,
        removed_users: &[u32],
        walks_rerouted: usize,
    ) {
        let commit = |(segments, (blocks, reroutes)): (&mut Segments, (Vec<_>, &mut [Reroute]))| {
            let chain = segments.chain;
            blocks.into_iter().for_each(|block| segments.publish(block));
            let (slots, mut counter) = segments.rewrite();
            for reroute in reroutes {
                reroute.swap(slots);
                reroute.for_each_stage(slots, |removed, added| counter.update(removed, added));
            }
            for &user in removed_users {
                for &direction in directions(chain) {
                    segments.remove_block(Vertex::new(chain, user, direction));
                }
            }
            segments.update_top(self.users.keys());
        };
        parallel::map(walks_rerouted, self.chains.iter_mut().zip(repairs), commit);
        removed_users.iter().for_each(|&user| self.users.remove(user));
    }

    /// The position of the graph that the walks run on.
    pub fn position(&self) -> Position {
        self.position
    }

    /// The cost of all repairs so far.
    pub fn work(&self) -> RepairCost {
        self.work
    }

    /// How much the shard holds.
    pub fn size(&self) -> ShardSize {
        let slots = self.chains.iter().map(|segments| segments.slots().len() as u64).sum();
        let own_users = self.chains[Chain::PageRank as usize].published_blocks;
        ShardSize { users: self.users.len() as u64, own_users, slots }
    }

    /// X(v). A user's global score is their visits on all shards, divided by the total visits on
    /// all shards.
    pub fn visits(&self, measure: Measure, user: UserKey) -> u64 {
        self.counts(measure, user).visits.into()
    }

    /// W(v).
    pub fn steps(&self, measure: Measure, user: UserKey) -> u64 {
        self.counts(measure, user).steps.into()
    }

    /// The sum of X(v) over all users.
    pub fn total_visits(&self, measure: Measure) -> u64 {
        self.counters(measure).map_or(0, VisitCounters::total_visits)
    }

    /// The users with the most visits, best first; the lower key wins a tie. Each count includes the
    /// user's R starts, even if those are on another shard. So with one shard it is X(v).
    pub fn top(&self, measure: Measure, limit: usize) -> Vec<(UserKey, u64)> {
        let Some(counters) = self.counters(measure) else { return Vec::new() };
        let top = counters.top(limit, self.users.keys());
        let starts = u64::from(self.chains[measure.chain() as usize].segments_per_block);
        top.into_iter().map(|(user, visits)| (user, u64::from(visits) + starts)).collect()
    }

    /// The segments for each request. The answer is empty for a node that is not on this shard.
    pub fn segments(&self, chain: Chain, requests: &[SegmentRequest]) -> FlatSegments {
        let Some(segments) = self.chains.get(chain as usize) else {
            return FlatSegments { counts: vec![0; requests.len()], ..FlatSegments::default() };
        };
        let limit = |request: &SegmentRequest| {
            request.limit.min(segments.segments_per_block).min(MAX_FETCHED_SEGMENTS)
        };
        let max_segments = requests.iter().map(limit).sum::<u32>() as usize;
        let (lengths, users) =
            (Vec::with_capacity(max_segments), Vec::with_capacity(4 * max_segments));
        let mut stored =
            FlatSegments { counts: Vec::with_capacity(requests.len()), lengths, users };
        for stage in requests.chunks(STAGE) {
            let keys: Vec<_> = stage.iter().map(|request| request.node.user).collect();
            let prefetch =
                |user| segments.prefetch_block(Vertex::new(chain, user, Direction::Following));
            let block = |(request, user): (&SegmentRequest, Option<u32>)| {
                let direction = *directions(chain).get(request.node.direction as usize)?;
                segments.published_block(Vertex::new(chain, user?, direction))
            };
            let blocks: Vec<_> =
                stage.iter().zip(self.users.find_stage(&keys, prefetch)).map(block).collect();
            blocks.iter().flatten().for_each(|&block| segments.prefetch_slots(block));
            for (block, request) in blocks.into_iter().zip(stage) {
                match block {
                    Some(block) => segments.read(block, limit(request), &mut stored),
                    None => stored.counts.push(0),
                }
            }
        }
        // Replace the dense indices that `read` left with keys.
        let keys = self.users.keys();
        for stage in stored.users.chunks_mut(STAGE) {
            stage.iter().for_each(|user| prefetch_at(keys, user.0 as usize));
            stage.iter_mut().for_each(|user| *user = keys[user.0 as usize]);
        }
        stored
    }

    fn counters(&self, measure: Measure) -> Option<&VisitCounters> {
        Some(self.chains.get(measure.chain() as usize)?.counters(measure.direction()))
    }

    fn counts(&self, measure: Measure, user: UserKey) -> VisitCounts {
        match (self.counters(measure), self.users.find(user)) {
            (Some(counters), Some(user)) => counters.get(user),
            _ => VisitCounts::default(),
        }
    }
}
