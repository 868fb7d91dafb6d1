//! Takes the expectation of the excursions where that is cheap, and stored segments beyond.
//!
//! Mass that arrives at a node stays there as its *remainder*: excursions that have yet to be counted
//! and to go on. A remainder above the threshold is spread over the node's list, exactly, or over
//! fresh samples if the list is long. The light remainders at the end are thinned by systematic
//! sampling, and each survivor goes on over several stored segments. Every one of these moves keeps
//! the expected visits, so the estimate is unbiased.

use std::{collections::VecDeque, ops::Range};

use foldhash::HashMap;
use liverank_model::{ListRequest, Result, SegmentRequest};

use super::{
    state::{Place, Visits},
    stitched,
};

/// The remainder, in excursions, at which a node's list is worth a fetch.
const THRESHOLD: f32 = 16.0;
/// The list entries that one excursion pays for. A longer list waits for more mass, or is sampled.
const ENTRIES_PER_EXCURSION: f32 = 16.0;
/// A list that is at hand costs less to spread over than to fetch, so less mass makes it due.
const THRESHOLD_AT_HAND: f32 = 6.0;
const MAX_SAMPLES: f32 = 65_536.0;
/// The excursions that one survivor stands for. The segments of one node resemble each other, so
/// fewer survivors with more segments each are cheaper to fetch, and noisier. Where the excursions
/// are many, that noise is small beside the top scores, and the upper end serves.
const SEGMENTS_PER_SURVIVOR: [u32; 2] = [5, 10];
const EXCURSIONS_PER_SEGMENT: f64 = 16_000.0;

/// Eight bytes, since the inner loop touches nothing else. Its rounding is far below the noise.
#[derive(Clone, Copy)]
struct Remainder {
    mass: f32,
    /// The mass at which the node is queued; infinite while it is.
    due_at: f32,
}

#[derive(Default)]
struct Push {
    remainders: Vec<Remainder>,
    /// The whole lists that have been fetched, as ranges of `entries`.
    lists: HashMap<Place, Range<usize>>,
    entries: Vec<Place>,
    due: VecDeque<Place>,
}

/// Counts the visits of the excursions of `seeds`, each of which comes with how many it is due.
/// Returns how many the seeds follow, as far as their lists were fetched whole.
pub(super) fn push(visits: &mut Visits, seeds: &[(Place, f64)]) -> Result<usize> {
    let mut push = Push::default();
    push.remainders.reserve(visits.expected_places);
    push.entries.reserve(4 * visits.expected_places);
    push.make_room(visits);
    for &(seed, mass) in seeds {
        arrive(&mut push.remainders, &mut push.due, &[seed], mass as f32);
    }
    loop {
        let unfetched = push.spread_known(visits);
        if unfetched.is_empty() {
            let excursions: f64 = seeds.iter().map(|seed| seed.1).sum();
            let [least, most] = SEGMENTS_PER_SURVIVOR;
            let segments = ((excursions / EXCURSIONS_PER_SEGMENT) as u32).clamp(least, most);
            continue_remainders(visits, &push.remainders, segments)?;
            let followed = seeds.iter().filter_map(|seed| push.lists.get(&seed.0));
            return Ok(followed.map(Range::len).sum());
        }
        push.fetch_and_spread(visits, &unfetched)?;
    }
}

fn arrive(remainders: &mut [Remainder], due: &mut VecDeque<Place>, places: &[Place], mass: f32) {
    for &place in places {
        let remainder = &mut remainders[place as usize];
        remainder.mass += mass;
        if remainder.mass >= remainder.due_at {
            remainder.due_at = f32::INFINITY;
            due.push_back(place);
        }
    }
}

impl Push {
    fn make_room(&mut self, visits: &Visits) {
        self.remainders.resize(visits.len(), Remainder { mass: 0.0, due_at: THRESHOLD });
    }

    /// Counts the remainder of `place`, and spreads it over a range of the entries.
    fn spread(&mut self, visits: &mut Visits, place: Place, range: Range<usize>, threshold: f32) {
        let length = range.len() as f32;
        let emptied =
            Remainder { mass: 0.0, due_at: threshold.max(length / ENTRIES_PER_EXCURSION) };
        let mass = std::mem::replace(&mut self.remainders[place as usize], emptied).mass;
        visits.count(place, mass.into(), range.len() as u64);
        let share = mass * visits.onward(place) as f32 / length;
        arrive(&mut self.remainders, &mut self.due, &self.entries[range], share);
    }

    /// Spreads until the only nodes that are due are those without a list, and returns them.
    fn spread_known(&mut self, visits: &mut Visits) -> Vec<Place> {
        let mut unfetched = Vec::new();
        while let Some(place) = self.due.pop_front() {
            match self.lists.get(&place) {
                Some(range) => self.spread(visits, place, range.clone(), THRESHOLD_AT_HAND),
                None => unfetched.push(place),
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
            let start = self.entries.len();
            visits.place_all(&list.users, visits.direction_after(place), &mut self.entries);
            let range = start..self.entries.len();
            self.make_room(visits);
            if list.sampled {
                // Samples serve once: mass that came back over the same ones would be biased.
                self.spread(visits, place, range, THRESHOLD);
                self.entries.truncate(start);
            } else {
                self.lists.insert(place, range.clone());
                self.spread(visits, place, range, THRESHOLD_AT_HAND);
            }
        }
        Ok(())
    }
}

/// Thins the remainders so that each stored segment stands for about one excursion.
fn continue_remainders(
    visits: &mut Visits,
    remainders: &[Remainder],
    most_segments: u32,
) -> Result<()> {
    let masses = (0..).zip(remainders.iter().map(|remainder| f64::from(remainder.mass)));
    masses.clone().for_each(|(place, mass)| visits.count(place, mass, 0));
    let unit = visits.segments_per_node.clamp(1, most_segments);
    let scale = 1.0 / f64::from(unit);
    let survivors = visits.round_off(masses.map(|(place, mass)| (place, mass * scale)));
    if visits.segments_per_node == 0 || survivors.is_empty() {
        return stitched::walk(visits, &survivors);
    }
    let request = |&(place, units): &(Place, u32)| SegmentRequest {
        node: visits.node(place),
        limit: units * unit,
    };
    let fetched = visits.fetch(Vec::new(), survivors.iter().map(request).collect())?;
    let mut without_segments = Vec::new();
    for ((place, units), segments) in survivors.into_iter().zip(fetched.segments) {
        match segments.lengths.len() {
            // The PageRank Store has not heard of this user yet.
            0 => without_segments.push((place, units * unit)),
            count => visits.count_segments(
                place,
                &segments.lengths,
                &segments.users,
                f64::from(units * unit) / count as f64,
            ),
        }
    }
    stitched::walk(visits, &without_segments)
}
