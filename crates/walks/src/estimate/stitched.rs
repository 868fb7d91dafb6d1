//! The paper's Algorithm 1, with its excursions advanced together.
//!
//! An excursion takes an unused segment of its node and ends, or else tosses the coin and takes
//! one edge. A segment holds its own first toss, so no coin comes before it; and no segment, and no
//! sample of a long list, is used twice. Each round fetches every node that some excursion waits at.
//!
//! Excursions that stand at one node move as a *crowd*, by systematic sampling: the right share of
//! them goes on, spread evenly over the list. Each is still a true random walk, since its move is
//! uniform whatever it did before, but their sum has less noise than that of independent ones.

use std::collections::VecDeque;

use foldhash::HashMap;
use liverank_model::{ListRequest, Neighbors, Result, SegmentRequest, StoredSegments, UserKey};
use rand::RngExt;

use super::state::{Place, Visits};

/// The list entries that one round may fetch whole, shared among its nodes.
const WHOLE_ENTRIES_PER_ROUND: usize = 1 << 20;
/// The longest list that is fetched whole for a small crowd.
const MAX_WHOLE_LIST: usize = 4096;
/// Samples beyond those for the crowd that waits, for excursions that come later.
const SPARE_SAMPLES: u32 = 16;

/// What has been fetched for one node and is not used up.
#[derive(Default)]
struct Supply {
    segments: StoredSegments,
    list: Neighbors,
    /// The samples that were last asked for. It doubles, so a node runs dry only a few times.
    samples_asked: u32,
}

/// The excursions under way.
#[derive(Default)]
struct Crowds {
    /// How many stand at each place.
    sizes: Vec<u32>,
    /// The places with a crowd that has not yet tried to move.
    arrived: VecDeque<Place>,
}

impl Crowds {
    fn join(&mut self, place: Place, excursions: u32) {
        if self.sizes.len() <= place as usize {
            self.sizes.resize(place as usize + 1, 0);
        }
        if self.sizes[place as usize] == 0 {
            self.arrived.push_back(place);
        }
        self.sizes[place as usize] += excursions;
    }
}

/// Walks the excursions of `seeds`, each of which comes with how many it is due.
pub(super) fn walk_from_seeds(visits: &mut Visits, seeds: &[(Place, f64)]) -> Result<()> {
    let starts = visits.round_off(seeds.iter().copied());
    for &(seed, excursions) in &starts {
        visits.count_excursions(seed, excursions);
    }
    walk(visits, &starts)
}

/// Walks excursions to their ends, from nodes whose visits are already counted.
pub(super) fn walk(visits: &mut Visits, starts: &[(Place, u32)]) -> Result<()> {
    let mut supplies: HashMap<Place, Supply> = HashMap::default();
    let mut crowds = Crowds::default();
    starts.iter().for_each(|&(place, excursions)| crowds.join(place, excursions));
    loop {
        let mut waiting = Vec::new();
        while let Some(place) = crowds.arrived.pop_front() {
            let size = crowds.sizes[place as usize];
            match supplies.get_mut(&place) {
                // A crowd waits before its toss, or the next round would toss a second time.
                Some(supply) if supply.serves(size) => {
                    crowds.sizes[place as usize] = 0;
                    supply.advance(visits, &mut crowds, place, size);
                }
                _ => waiting.push(place),
            }
        }
        if waiting.is_empty() {
            return Ok(());
        }
        refill(visits, &mut supplies, &crowds, &waiting)?;
        crowds.arrived.extend(waiting);
    }
}

/// Fetches the list of each waiting crowd's node and, the first time, its segments.
fn refill(
    visits: &mut Visits,
    supplies: &mut HashMap<Place, Supply>,
    crowds: &Crowds,
    waiting: &[Place],
) -> Result<()> {
    let mut new = waiting.to_vec();
    new.retain(|place| visits.segments_per_node > 0 && !supplies.contains_key(place));
    let affordable = (WHOLE_ENTRIES_PER_ROUND / waiting.len()).min(MAX_WHOLE_LIST) as u32;
    let lists = waiting.iter().map(|&place| {
        let supply = supplies.entry(place).or_default();
        let samples = 2 * supply.samples_asked.max(crowds.sizes[place as usize]) + SPARE_SAMPLES;
        supply.samples_asked = samples;
        ListRequest { node: visits.node(place), whole_up_to: affordable.max(samples), samples }
    });
    let lists = lists.collect();
    let segments =
        new.iter().map(|&place| SegmentRequest { node: visits.node(place), limit: u32::MAX });
    let fetched = visits.fetch(lists, segments.collect())?;
    for (&place, list) in waiting.iter().zip(fetched.lists) {
        supplies.entry(place).or_default().list = list;
    }
    for (&place, segments) in new.iter().zip(fetched.segments) {
        supplies.entry(place).or_default().segments = segments;
    }
    Ok(())
}

impl Supply {
    fn serves(&self, crowd: u32) -> bool {
        !self.list.sampled || self.list.users.len() >= crowd as usize
    }

    /// Ends the excursions that find a segment or toss a reset, and moves the rest over one edge.
    fn advance(&mut self, visits: &mut Visits, crowds: &mut Crowds, place: Place, mut crowd: u32) {
        let Self { segments, list, .. } = self;
        let lengths = segments.lengths.take_last(crowd as usize);
        let users = segments.users.take_last(lengths.iter().sum::<u32>() as usize);
        visits.count_segments(place, lengths, users, 1.0);
        crowd -= lengths.len() as u32;
        let going =
            (f64::from(crowd) * visits.onward(place) + visits.random.random::<f64>()) as usize;
        let (going, degree) = (going.min(crowd as usize), list.users.len());
        if going == 0 || degree == 0 {
            return;
        }
        let offset = visits.random.random_range(0..degree);
        let direction = visits.direction_after(place);
        let mut arrive = |user: UserKey, excursions: usize| {
            let next = visits.place(user, direction);
            visits.count_excursions(next, excursions as u32);
            crowds.join(next, excursions as u32);
        };
        if list.sampled {
            list.users.take_last(going).iter().for_each(|&user| arrive(user, 1));
            return;
        }
        let (each, extra) = (going / degree, going % degree);
        if each > 0 {
            list.users.iter().for_each(|&user| arrive(user, each));
        }
        (0..extra).for_each(|i| arrive(list.users[(offset + i * degree / extra) % degree], 1));
    }
}
