//! The paper's Algorithm 1, with its excursions advanced together.
//!
//! An excursion takes an unused segment of its node and ends. If there is none, it tosses the reset
//! coin and takes one edge. A segment includes its own first toss, so no coin is tossed before it.
//! No segment, and no sample of a long list, is used twice. Each round fetches every node where an
//! excursion is waiting for data.
//!
//! Excursions at the same node move as a *group*, by systematic sampling: the expected share of
//! them continues, spread over the list in proportion to its strengths. Each is still a true random
//! walk, since its step does not depend on what it did before, but their sum has less noise than that
//! of independent walks.

use std::collections::VecDeque;

use foldhash::HashMap;
use liverank_model::{
    Distribution, ListRequest, Neighbors, Result, SegmentRequest, StoredSegments, UserKey,
};
use rand::RngExt;

use super::state::{NodeId, QueryState};

/// The budget of one round for lists that are fetched whole, in entries, shared among its nodes.
const WHOLE_ENTRIES_PER_ROUND: usize = 1 << 20;
/// The longest list that is fetched whole for a small group.
const MAX_WHOLE_LIST: usize = 4096;
/// Extra samples to fetch, for excursions that arrive later.
const SPARE_SAMPLES: u32 = 16;

/// The list of one node, and its unused segments and samples.
#[derive(Default)]
struct NodeCache {
    segments: StoredSegments,
    list: Neighbors,
    /// Of a whole list with weights. It is made when an excursion first steps over the list.
    distribution: Option<Distribution>,
    /// How many samples were last requested. It doubles each time, so refills are few.
    samples_asked: u32,
}

/// The excursions under way.
#[derive(Default)]
struct Groups {
    /// How many are at each node.
    sizes: Vec<u32>,
    /// The nodes whose group has not yet tried to move.
    arrived: VecDeque<NodeId>,
}

impl Groups {
    fn join(&mut self, id: NodeId, excursions: u32) {
        if self.sizes.len() <= id as usize {
            self.sizes.resize(id as usize + 1, 0);
        }
        if self.sizes[id as usize] == 0 {
            self.arrived.push_back(id);
        }
        self.sizes[id as usize] += excursions;
    }
}

/// Walks from `seeds`, each given with its expected number of excursions.
pub(super) fn walk_from_seeds(state: &mut QueryState, seeds: &[(NodeId, f64)]) -> Result<()> {
    let starts = state.round_systematically(seeds.iter().copied());
    for &(seed, excursions) in &starts {
        state.count_excursions(seed, excursions);
    }
    walk(state, &starts)
}

/// Walks excursions to their ends, from nodes whose visits are already counted.
pub(super) fn walk(state: &mut QueryState, starts: &[(NodeId, u32)]) -> Result<()> {
    let mut caches: HashMap<NodeId, NodeCache> = HashMap::default();
    let mut groups = Groups::default();
    starts.iter().for_each(|&(id, excursions)| groups.join(id, excursions));
    loop {
        let mut waiting = Vec::new();
        while let Some(id) = groups.arrived.pop_front() {
            let size = groups.sizes[id as usize];
            match caches.get_mut(&id) {
                // A group must wait for data before it tosses the coin, or it would toss twice.
                Some(cache) if cache.has_samples_for(size) => {
                    groups.sizes[id as usize] = 0;
                    cache.advance(state, &mut groups, id, size);
                }
                _ => waiting.push(id),
            }
        }
        if waiting.is_empty() {
            return Ok(());
        }
        refill(state, &mut caches, &groups, &waiting)?;
        groups.arrived.extend(waiting);
    }
}

/// Fetches the list of each waiting node and, the first time, its segments.
fn refill(
    state: &mut QueryState,
    caches: &mut HashMap<NodeId, NodeCache>,
    groups: &Groups,
    waiting: &[NodeId],
) -> Result<()> {
    let mut first_seen = Vec::new();
    if state.segments_per_node > 0 {
        first_seen.extend(waiting.iter().filter(|id| !caches.contains_key(id)));
    }
    let whole_list_limit = (WHOLE_ENTRIES_PER_ROUND / waiting.len()).min(MAX_WHOLE_LIST) as u32;
    let lists = waiting.iter().map(|&id| {
        let cache = caches.entry(id).or_default();
        let samples = 2 * cache.samples_asked.max(groups.sizes[id as usize]) + SPARE_SAMPLES;
        cache.samples_asked = samples;
        ListRequest { node: state.node(id), whole_up_to: whole_list_limit.max(samples), samples }
    });
    let lists = lists.collect();
    let segments =
        first_seen.iter().map(|&id| SegmentRequest { node: state.node(id), limit: u32::MAX });
    let fetched = state.fetch(lists, segments.collect())?;
    for (&id, list) in waiting.iter().zip(fetched.lists) {
        caches.entry(id).or_default().list = list;
    }
    for (&id, segments) in first_seen.iter().zip(fetched.segments) {
        caches.entry(id).or_default().segments = segments;
    }
    Ok(())
}

impl NodeCache {
    fn has_samples_for(&self, group_size: u32) -> bool {
        !self.list.sampled || self.list.users.len() >= group_size as usize
    }

    /// Ends the excursions that find a segment or toss a reset, and moves the rest over one edge.
    fn advance(
        &mut self,
        state: &mut QueryState,
        groups: &mut Groups,
        id: NodeId,
        mut group_size: u32,
    ) {
        let Self { segments, list, distribution, .. } = self;
        let lengths = segments.lengths.take_last(group_size as usize);
        let users = segments.users.take_last(lengths.iter().sum::<u32>() as usize);
        state.count_segments(id, lengths, users, 1.0);
        group_size -= lengths.len() as u32;
        let moving = (f64::from(group_size) * state.continue_probability(id)
            + state.random.random::<f64>()) as usize;
        let (moving, degree) = (moving.min(group_size as usize), list.users.len());
        if moving == 0 || degree == 0 {
            return;
        }
        let offset = state.random.random_range(0..degree);
        let fraction = list.strengths.is_some().then(|| state.random.random());
        let direction = state.direction_after(id);
        let mut arrive = |user: UserKey, excursions: usize| {
            let next = state.intern(user, direction);
            state.count_excursions(next, excursions as u32);
            groups.join(next, excursions as u32);
        };
        if list.sampled {
            list.users.take_last(moving).iter().for_each(|&user| arrive(user, 1));
            return;
        }
        if let Some((strengths, fraction)) = list.strengths.as_ref().zip(fraction) {
            let distribution =
                distribution.get_or_insert_with(|| Distribution::new(strengths.iter().copied()));
            divide(moving, distribution, fraction, |entry, count| arrive(list.users[entry], count));
            return;
        }
        let (each, extra) = (moving / degree, moving % degree);
        if each > 0 {
            list.users.iter().for_each(|&user| arrive(user, each));
        }
        (0..extra).for_each(|i| arrive(list.users[(offset + i * degree / extra) % degree], 1));
    }
}

/// Puts `count` excursions on evenly spaced points of `distribution`, the first at a random `fraction`
/// of the spacing. Calls `arrive` with each entry that gets any, and their number.
fn divide(
    count: usize,
    distribution: &Distribution,
    fraction: f64,
    mut arrive: impl FnMut(usize, usize),
) {
    let mut placed = 0;
    while placed < count {
        let point = (placed as f64 + fraction) / count as f64;
        let entry = distribution.item_at(point.min(1.0_f64.next_down()));
        let through_entry = (distribution.end_of(entry) * count as f64 - fraction).ceil() as usize;
        let through_entry = through_entry.clamp(placed + 1, count);
        arrive(entry, through_entry - placed);
        placed = through_entry;
    }
}
