//! Takes the expectation of the excursions where that is cheap, and stored segments beyond.
//!
//! Mass is counted as it arrives at a node, and stays there as the node's *remainder*: excursions
//! that have yet to go on. A remainder above the threshold is spread over the node's list, exactly,
//! or over fresh samples if the list is long. The light remainders at the end are thinned by
//! systematic sampling, and each survivor goes on over several stored segments. Every one of these
//! moves keeps the expected visits, so the estimate is unbiased.

use std::collections::VecDeque;

use liverank_model::{ListRequest, Result, SegmentRequest};

use super::{
    stitched,
    visits::{Place, Visits},
};

/// The remainder, in excursions, at which a node's list is worth a fetch.
const THRESHOLD: f64 = 8.0;
/// The list entries that one excursion pays for. A longer list waits for more mass, or is sampled.
const ENTRIES_PER_EXCURSION: f64 = 32.0;
const MAX_SAMPLES: f64 = 65_536.0;
/// The excursions that one survivor stands for. The segments of one node resemble each other, so
/// fewer survivors with more segments each are cheaper to fetch, and noisier.
const SEGMENTS_PER_SURVIVOR: u32 = 5;

/// What is known of a node's list.
#[derive(Clone, Copy, Default)]
enum List {
    #[default]
    Unfetched,
    /// A range of `Push::entries`.
    Whole { start: u32, end: u32 },
}

#[derive(Clone, Copy)]
struct Remainder {
    mass: f64,
    /// The mass at which the node is queued; infinite while it is.
    due_at: f64,
}

#[derive(Default)]
struct Push {
    remainders: Vec<Remainder>,
    lists: Vec<List>,
    entries: Vec<Place>,
    due: VecDeque<Place>,
}

/// Counts the visits of the excursions of `seeds`, each of which comes with how many it is due.
pub(super) fn push(visits: &mut Visits, seeds: &[(Place, f64)]) -> Result<()> {
    let mut push = Push::default();
    push.make_room(visits);
    for &(seed, mass) in seeds {
        push.arrive(visits, seed, mass);
    }
    loop {
        let unfetched = push.spread_known(visits);
        if unfetched.is_empty() {
            return continue_remainders(visits, &push.remainders);
        }
        push.fetch_and_spread(visits, &unfetched)?;
    }
}

impl Push {
    fn make_room(&mut self, visits: &Visits) {
        self.remainders.resize(visits.len(), Remainder { mass: 0.0, due_at: THRESHOLD });
        self.lists.resize(visits.len(), List::Unfetched);
    }

    fn arrive(&mut self, visits: &mut Visits, place: Place, mass: f64) {
        visits.count(place, mass);
        let remainder = &mut self.remainders[place as usize];
        remainder.mass += mass;
        if remainder.mass >= remainder.due_at {
            remainder.due_at = f64::INFINITY;
            self.due.push_back(place);
        }
    }

    /// Spreads the remainder of `place` over a range of the entries.
    fn spread(&mut self, visits: &mut Visits, place: Place, start: u32, end: u32) {
        let length = f64::from(end - start);
        let due_at = THRESHOLD.max(length / ENTRIES_PER_EXCURSION);
        let Remainder { mass, .. } = std::mem::replace(
            &mut self.remainders[place as usize],
            Remainder { mass: 0.0, due_at },
        );
        let share = mass * visits.onward(place) / length;
        for entry in start..end {
            self.arrive(visits, self.entries[entry as usize], share);
        }
    }

    /// Spreads until the only nodes that are due are those without a list, and returns them.
    fn spread_known(&mut self, visits: &mut Visits) -> Vec<Place> {
        let mut unfetched = Vec::new();
        while let Some(place) = self.due.pop_front() {
            match self.lists[place as usize] {
                List::Whole { start, end } => self.spread(visits, place, start, end),
                List::Unfetched => unfetched.push(place),
            }
        }
        unfetched
    }

    fn fetch_and_spread(&mut self, visits: &mut Visits, places: &[Place]) -> Result<()> {
        let requests = places.iter().map(|&place| {
            let samples = (self.remainders[place as usize].mass * ENTRIES_PER_EXCURSION)
                .min(MAX_SAMPLES) as u32;
            ListRequest { node: visits.node(place), whole_up_to: 2 * samples, samples }
        });
        let fetched = visits.fetch(requests.collect(), Vec::new())?;
        for (&place, list) in places.iter().zip(fetched.lists) {
            let start = self.entries.len() as u32;
            let direction = visits.direction_after(place);
            self.entries.extend(list.users.iter().map(|&user| visits.place(user, direction)));
            let end = self.entries.len() as u32;
            self.make_room(visits);
            self.spread(visits, place, start, end);
            if list.sampled {
                // Samples serve once: mass that came back over the same ones would be biased.
                self.entries.truncate(start as usize);
            } else {
                self.lists[place as usize] = List::Whole { start, end };
            }
        }
        Ok(())
    }
}

/// Thins the remainders so that each stored segment stands for about one excursion.
fn continue_remainders(visits: &mut Visits, remainders: &[Remainder]) -> Result<()> {
    let unit = f64::from(visits.segments_per_node.clamp(1, SEGMENTS_PER_SURVIVOR));
    let survivors = visits.round_off((0..).zip(remainders.iter().map(|r| r.mass / unit)));
    if visits.segments_per_node == 0 || survivors.is_empty() {
        return stitched::walk(visits, &survivors);
    }
    let requests = survivors.iter().map(|&(place, units)| SegmentRequest { node: visits.node(place), limit: units * unit as u32 });
    let fetched = visits.fetch(Vec::new(), requests.collect())?;
    let mut without_segments = Vec::new();
    for ((place, units), segments) in survivors.into_iter().zip(fetched.segments) {
        if segments.lengths.is_empty() {
            // The PageRank Store has not heard of this user yet.
            without_segments.push((place, units * unit as u32));
        }
        let mass = f64::from(units) * unit / segments.lengths.len() as f64;
        let mut users = &segments.users[..];
        for &length in &segments.lengths {
            let segment;
            (segment, users) = users.split_at(length as usize);
            visits.count_segment(place, segment, mass);
        }
    }
    stitched::walk(visits, &without_segments)
}
