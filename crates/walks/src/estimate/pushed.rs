//! Forward push where that is cheap, and stored segments for the mass that is left.
//!
//! Mass that arrives at a node is added to its *residual*: excursions that are not yet counted and
//! have yet to continue. A residual above the threshold is spread exactly over the node's list, or
//! over fresh samples if the list is long. The small residuals at the end are thinned by systematic
//! sampling, and each survivor continues over several stored segments. Each of these operations
//! preserves the expected visits, so the estimate is unbiased.

use std::{
    collections::VecDeque,
    ops::{Range, RangeInclusive},
};

use foldhash::HashMap;
use liverank_model::{ListRequest, Result, SegmentRequest};

use super::{
    state::{NodeId, QueryState},
    stitched,
};

/// The residual, in excursions, at which a node's list is worth fetching.
const THRESHOLD: f32 = 16.0;
/// The most list entries to spread over, for each excursion of residual. A longer list waits for
/// more mass, or is sampled.
const ENTRIES_PER_EXCURSION: f32 = 16.0;
/// The lower threshold for a node whose list has already been fetched.
const CACHED_THRESHOLD: f32 = 6.0;
const MAX_SAMPLES: f32 = 65_536.0;
/// The range of excursions, and so of segments, that one survivor stands for. More segments each
/// means fewer fetches but more noise, since the segments of one node are correlated. A query with
/// many excursions can afford that noise, and uses the upper end.
const SEGMENTS_PER_SURVIVOR: RangeInclusive<u32> = 5..=10;
/// Within that range, a survivor gets one segment for this many excursions of the query.
const EXCURSIONS_PER_SEGMENT: f64 = 16_000.0;

/// Two `f32`, to keep the inner loop in the cache. Their rounding is far below the sampling noise.
#[derive(Clone, Copy)]
struct Residual {
    mass: f32,
    /// The mass at which the node is queued. It is infinite while the node is in the queue.
    threshold: f32,
}

/// Where a [`Push`] keeps one list.
#[derive(Clone)]
struct ListRange {
    entries: Range<usize>,
    /// Empty if every entry has the same chance.
    chances: Range<usize>,
}

#[derive(Default)]
struct Push {
    residuals: Vec<Residual>,
    /// The whole lists that have been fetched.
    lists: HashMap<NodeId, ListRange>,
    entries: Vec<NodeId>,
    /// For each entry of a list with weights, the chance that a step takes it.
    chances: Vec<f32>,
    queue: VecDeque<NodeId>,
}

/// Counts the visits from `seeds`, each given with its expected number of excursions. Returns the
/// nodes that the seeds follow, from those lists that were fetched whole.
pub(super) fn push(state: &mut QueryState, seeds: &[(NodeId, f64)]) -> Result<Vec<NodeId>> {
    let mut push = Push::default();
    push.residuals.reserve(state.expected_nodes);
    push.entries.reserve(4 * state.expected_nodes);
    push.make_room(state);
    for &(seed, mass) in seeds {
        add_mass(&mut push.residuals, &mut push.queue, &[seed], mass as f32);
    }
    loop {
        let unfetched = push.spread_cached(state);
        if unfetched.is_empty() {
            let excursions: f64 = seeds.iter().map(|&(_, mass)| mass).sum();
            let (least, most) = SEGMENTS_PER_SURVIVOR.into_inner();
            let segments = ((excursions / EXCURSIONS_PER_SEGMENT) as u32).clamp(least, most);
            walk_from_residuals(state, &push.residuals, segments)?;
            let lists = seeds.iter().filter_map(|(seed, _)| push.lists.get(seed));
            return Ok(lists
                .flat_map(|list| &push.entries[list.entries.clone()])
                .copied()
                .collect());
        }
        push.fetch_and_spread(state, &unfetched)?;
    }
}

/// Adds `mass` to the residual of each node, and queues those that reach their threshold.
fn add_mass(residuals: &mut [Residual], queue: &mut VecDeque<NodeId>, ids: &[NodeId], mass: f32) {
    for &id in ids {
        let residual = &mut residuals[id as usize];
        residual.mass += mass;
        if residual.mass >= residual.threshold {
            residual.threshold = f32::INFINITY;
            queue.push_back(id);
        }
    }
}

impl Push {
    fn make_room(&mut self, state: &QueryState) {
        self.residuals.resize(state.len(), Residual { mass: 0.0, threshold: THRESHOLD });
    }

    /// Counts the residual of `id` as visits, and spreads it over `list`.
    fn spread(&mut self, state: &mut QueryState, id: NodeId, list: ListRange, threshold: f32) {
        let (entries, chances) = (&self.entries[list.entries], &self.chances[list.chances]);
        let length = entries.len() as f32;
        let emptied =
            Residual { mass: 0.0, threshold: threshold.max(length / ENTRIES_PER_EXCURSION) };
        let mass = std::mem::replace(&mut self.residuals[id as usize], emptied).mass;
        state.count(id, mass.into(), entries.len() as u64);
        let moving = mass * state.continue_probability(id) as f32;
        if chances.is_empty() {
            add_mass(&mut self.residuals, &mut self.queue, entries, moving / length);
        } else {
            for (&next, chance) in entries.iter().zip(chances) {
                add_mass(&mut self.residuals, &mut self.queue, &[next], moving * chance);
            }
        }
    }

    /// Empties the queue. Returns the queued nodes whose lists must be fetched first.
    fn spread_cached(&mut self, state: &mut QueryState) -> Vec<NodeId> {
        let mut unfetched = Vec::new();
        while let Some(id) = self.queue.pop_front() {
            match self.lists.get(&id) {
                Some(list) => self.spread(state, id, list.clone(), CACHED_THRESHOLD),
                None => unfetched.push(id),
            }
        }
        unfetched
    }

    fn fetch_and_spread(&mut self, state: &mut QueryState, ids: &[NodeId]) -> Result<()> {
        let requests = ids.iter().map(|&id| {
            let samples =
                (self.residuals[id as usize].mass * ENTRIES_PER_EXCURSION).min(MAX_SAMPLES) as u32;
            ListRequest { node: state.node(id), whole_up_to: 2 * samples, samples }
        });
        let fetched = state.fetch(requests.collect(), Vec::new())?;
        for (&id, list) in ids.iter().zip(fetched.lists) {
            let start = self.entries.len();
            state.intern_all(&list.users, state.direction_after(id), &mut self.entries);
            let first_chance = self.chances.len();
            if let Some(strengths) = &list.strengths {
                self.chances
                    .extend(strengths.iter().map(|strength| strength.share_of(list.total) as f32));
            }
            let range = ListRange {
                entries: start..self.entries.len(),
                chances: first_chance..self.chances.len(),
            };
            self.make_room(state);
            if list.sampled {
                // Samples are used once. Reusing them for later mass would bias the estimate.
                self.spread(state, id, range, THRESHOLD);
                self.entries.truncate(start);
            } else {
                self.lists.insert(id, range.clone());
                self.spread(state, id, range, CACHED_THRESHOLD);
            }
        }
        Ok(())
    }
}

/// Counts the final residuals, thins them, and continues the survivors over stored segments, each
/// of which stands for about one excursion.
fn walk_from_residuals(
    state: &mut QueryState,
    residuals: &[Residual],
    max_segments: u32,
) -> Result<()> {
    let masses = (0..).zip(residuals.iter().map(|residual| f64::from(residual.mass)));
    masses.clone().for_each(|(id, mass)| state.count(id, mass, 0));
    let excursions_per_unit = state.segments_per_node.clamp(1, max_segments);
    let scale = 1.0 / f64::from(excursions_per_unit);
    let survivors = state.round_systematically(masses.map(|(id, mass)| (id, mass * scale)));
    if state.segments_per_node == 0 || survivors.is_empty() {
        return stitched::walk(state, &survivors);
    }
    let request = |&(id, units): &(NodeId, u32)| SegmentRequest {
        node: state.node(id),
        limit: units * excursions_per_unit,
    };
    let fetched = state.fetch(Vec::new(), survivors.iter().map(request).collect())?;
    let mut without_segments = Vec::new();
    for ((id, units), segments) in survivors.into_iter().zip(fetched.segments) {
        match segments.lengths.len() {
            // The PageRank Store has not heard of this user yet.
            0 => without_segments.push((id, units * excursions_per_unit)),
            count => state.count_segments(
                id,
                &segments.lengths,
                &segments.users,
                f64::from(units * excursions_per_unit) / count as f64,
            ),
        }
    }
    stitched::walk(state, &without_segments)
}
