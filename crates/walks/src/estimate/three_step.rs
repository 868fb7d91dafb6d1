//! The three-step score t = s·F·B·F: what those who follow the same users also follow. It is P³ of
//! Cooper and others (2014), without the mass that is back at a seed after the second step.
//!
//! Each step spreads its mass exactly where the effort allows. Beyond that it thins the users that
//! it starts from, and samples their long lists. Both keep the expectation. No stored walk is read.
//!
//! The third step only has to find the best users. Their scores are then pulled from the second.

use liverank_model::{ListRequest, Result};

use super::state::{NodeId, QueryState};

/// What one step may fetch, for each step of the effort L.
#[derive(Clone, Copy)]
struct Budget {
    lists: f64,
    /// Lists that are fetched whole may take up to three times as many.
    entries: f64,
}

const TO_FOLLOWEES: Budget = Budget { lists: 1.0, entries: 1.0 };
const TO_THEIR_FOLLOWERS: Budget = Budget { lists: 1.0 / 8.0, entries: 0.5 };
const TO_WHOM_THOSE_FOLLOW: Budget = Budget { lists: 1.0 / 32.0, entries: 1.0 };

/// Each further try brings the number of survivors closer to the budget.
const THRESHOLD_TRIES: usize = 3;

type Masses = Vec<(NodeId, f64)>;

/// Counts the mass after the second and the third step as visits. Those of the second are what a
/// pull of the third needs.
pub(super) fn take_three_steps(
    state: &mut QueryState,
    seeds: &[(NodeId, f64)],
    walk_length: u32,
) -> Result<()> {
    let followees = step(state, seeds.to_vec(), TO_FOLLOWEES, walk_length)?;
    let mut similar = step(state, followees, TO_THEIR_FOLLOWERS, walk_length)?;
    // The seeds were the first nodes of the query, so they have the lowest ids.
    let last_seed = seeds.iter().map(|&(seed, _)| seed).max();
    similar.retain(|&(id, _)| Some(id) > last_seed);
    similar.iter().for_each(|&(id, mass)| state.count(id, mass, 0));
    for (id, mass) in step(state, similar, TO_WHOM_THOSE_FOLLOW, walk_length)? {
        state.count(id, mass, 0);
    }
    Ok(())
}

/// Spreads each mass over its node's list, in one round. Returns where it arrives.
fn step(state: &mut QueryState, from: Masses, budget: Budget, walk_length: u32) -> Result<Masses> {
    let [lists, entries] =
        [budget.lists, budget.entries].map(|x| (x * f64::from(walk_length)).ceil());
    let from = thin(state, from, lists);
    let total: f64 = from.iter().map(|&(_, mass)| mass).sum();
    let equal_share = (entries / from.len() as f64) as u32;
    let request = |&(id, mass): &(NodeId, f64)| {
        let samples = (entries * mass / total).ceil() as u32;
        ListRequest { node: state.node(id), whole_up_to: equal_share.max(2 * samples), samples }
    };
    let lists = state.fetch_lists(from.iter().map(request).collect())?;

    let (mut arrived, mut ids) = (Vec::new(), Vec::new());
    for ((id, mass), list) in from.into_iter().zip(lists) {
        ids.clear();
        state.intern_all(&list.users, state.direction_after(id), &mut ids);
        state.steps += ids.len() as u64;
        arrived.resize(state.len(), 0.0);
        if let Some(strengths) = &list.strengths {
            for (&next, strength) in ids.iter().zip(strengths.iter()) {
                arrived[next as usize] += mass * strength.share_of(list.total);
            }
        } else {
            let share = mass / ids.len() as f64;
            ids.iter().for_each(|&next| arrived[next as usize] += share);
        }
    }
    Ok((0..).zip(arrived).filter(|&(_, mass)| mass > 0.0).collect())
}

/// Keeps about `count` of the masses. Those above a threshold stay as they are. The others are
/// sampled systematically, in proportion to their mass, and each survivor gets the threshold.
fn thin(state: &mut QueryState, masses: Masses, count: f64) -> Masses {
    if masses.len() as f64 <= count {
        return masses;
    }
    let mut threshold = f64::INFINITY;
    for _ in 0..THRESHOLD_TRIES {
        let all = masses.iter().map(|&(_, mass)| mass);
        let heavy = all.clone().filter(|&mass| mass > threshold).count();
        let light: f64 = all.filter(|&mass| mass <= threshold).sum();
        threshold = light / (count - heavy as f64).max(1.0);
    }
    let (mut kept, light): (Masses, Masses) =
        masses.into_iter().partition(|&(_, mass)| mass > threshold);
    let survivors =
        state.round_systematically(light.into_iter().map(|(id, mass)| (id, mass / threshold)));
    kept.extend(survivors.into_iter().map(|(id, _)| (id, threshold)));
    kept
}
