//! Refines global scores, by pulling each from the stored visits of its sources.
//!
//! It is the sum of `pull.rs`, where every user is a seed with R excursions. It takes two rounds:
//! one for the sources, and one for their visits and sums. A call for many users may take a third.

use liverank_dense::KeyTable;
use liverank_model::{Direction, ListRequest, Measure, Neighbors, Node, Result, Strength, UserKey};

use super::{
    fetch::{Fetcher, Round},
    pull::chance_of_step,
};
use crate::settings::WalkSettings;

/// A count of this many visits is within about half a percent already, and is left alone.
const PRECISE_VISITS: u64 = 50_000;
/// The list entries that one call may fetch.
const MAX_ENTRIES: usize = 1 << 21;
/// The longest list of sources that is fetched whole.
const MAX_SOURCES: u32 = 1 << 14;

/// The stores, as the refinement of global scores sees them.
pub trait GlobalFetcher: Fetcher {
    /// For each user, in one round: their stored visits of `measure`, and the sum of the list
    /// that those visits leave by.
    fn visits_and_totals(
        &self,
        measure: Measure,
        users: &[UserKey],
    ) -> Result<Vec<(u64, Strength)>>;
}

/// The refined visits of `users`, each given with their stored visits of `measure`.
pub fn refine_global(
    measure: Measure,
    settings: &WalkSettings,
    users: &[(UserKey, u64)],
    fetcher: &dyn GlobalFetcher,
) -> Result<Vec<f64>> {
    let source_measure = match measure {
        Measure::PageRank => Measure::PageRank,
        Measure::SalsaAuthority => Measure::SalsaHub,
        Measure::SalsaHub => Measure::SalsaAuthority,
    };
    let continue_probability = match source_measure.direction() {
        Direction::Following => 1.0 - settings.reset.get(),
        Direction::Followers => 1.0,
    };
    let lists = fetch_sources(source_measure, users, fetcher)?;

    let (mut places, mut sources) = (KeyTable::default(), Vec::new());
    let mut place_of = |&source: &UserKey| {
        places.get_or_insert(source, || {
            sources.push(source);
            sources.len() as u32 - 1
        })
    };
    let sums: Vec<Vec<u32>> =
        lists.iter().map(|list| list.users.iter().map(&mut place_of).collect()).collect();
    let outflows = fetcher.visits_and_totals(source_measure, &sources)?;

    let own_walks = f64::from(settings.walks_of(measure.chain()));
    let mut refined = Vec::with_capacity(users.len());
    for ((&(_, visits), list), sum) in users.iter().zip(&lists).zip(sums) {
        let arrival = |(entry, place): (usize, u32)| {
            let strength =
                list.strengths.as_ref().map_or(Strength::ONE, |strengths| strengths[entry]);
            let (visits, total) = outflows[place as usize];
            continue_probability * visits as f64 * chance_of_step(strength, total)
        };
        let arrivals: f64 = sum.into_iter().enumerate().map(arrival).sum();
        refined.push(if list.sampled { visits as f64 } else { own_walks + arrivals });
    }
    Ok(refined)
}

/// Each user's sources, or a list that is marked as sampled and is empty. A sample would be of no
/// use: it would miss the few sources that bring most visits.
fn fetch_sources(
    source_measure: Measure,
    users: &[(UserKey, u64)],
    fetcher: &dyn GlobalFetcher,
) -> Result<Vec<Neighbors>> {
    let fetch = |limits: &[(usize, u32)]| -> Result<_> {
        let direction = source_measure.direction().reversed();
        let request = |&(place, whole_up_to): &(usize, u32)| ListRequest {
            node: Node { user: users[place].0, direction },
            whole_up_to,
            samples: 0,
        };
        let lists = limits.iter().map(request).collect();
        let round = Round { chain: source_measure.chain(), lists, segments: Vec::new(), seed: 0 };
        Ok(fetcher.fetch(round)?.lists)
    };
    let longest = |place: usize| if users[place].1 < PRECISE_VISITS { MAX_SOURCES } else { 0 };
    let equal_share = (MAX_ENTRIES / users.len().max(1)) as u32;
    let first_try: Vec<_> =
        (0..users.len()).map(|place| (place, longest(place).min(equal_share))).collect();
    let mut lists = fetch(&first_try)?;

    // What the short lists have left of the budget goes to the longer ones, shortest first.
    let mut unused = MAX_ENTRIES - lists.iter().map(|list| list.users.len()).sum::<usize>();
    let mut longer: Vec<_> = lists
        .iter()
        .enumerate()
        .filter(|(_, list)| list.sampled)
        .map(|(place, list)| (place, list.degree))
        .collect();
    longer.sort_by_key(|&(_, degree)| degree);
    let mut second_try = Vec::new();
    for (place, degree) in longer {
        if degree <= longest(place) && degree as usize <= unused {
            unused -= degree as usize;
            second_try.push((place, degree));
        }
    }
    if !second_try.is_empty() {
        for (&(place, _), list) in second_try.iter().zip(fetch(&second_try)?) {
            lists[place] = list;
        }
    }
    Ok(lists)
}
