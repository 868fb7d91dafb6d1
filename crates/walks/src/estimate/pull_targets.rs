//! Pulls the scores of given nodes, however small: a backward push, level by level.
//!
//! The first level pulls the targets. Each further level pulls those sources of the levels before
//! that matter most to the targets, as many as its budget of list entries allows. A source that is
//! left out counts with its own visits.
//!
//! Some choices depend on a node's own noisy count, such as pulling further only where it is 0. They
//! correct a low count more often than a high one, and so raise the mean of the smallest scores.

use std::{collections::VecDeque, ops::RangeInclusive};

use liverank_model::{Member, Result};

use super::{
    pull::{Keep, Pull, source_list},
    state::{NodeId, QueryState},
    top::take_largest,
};

/// A target or a source with this many visits is precise enough, and is not pulled.
const PRECISE_TARGET_VISITS: f64 = 2_500.0;
const PRECISE_SOURCE_VISITS: f64 = 100.0;
/// A target with too many sources to fetch keeps its own count, if that is at least this.
const USABLE_VISITS: f64 = 4.0;
/// With this for a least number of visits, every visited source is taken.
const NO_THINNING: f64 = f64::MIN_POSITIVE;
/// How many list entries of the budget it costs to look at one source's degrees, or to look one user
/// up in a list.
const ENTRIES_PER_LOOKUP: usize = 16;
/// A level that only searches for a path from the seeds has its budget divided by this.
const SEARCH_DISCOUNT: usize = 8;

/// The visits of the distinct `targets`. All are pulled through the least number of `levels`. Those
/// that still have no visits are pulled further, up to the greatest number. A level fetches
/// `entries` list entries at most.
pub(super) fn pull_targets(
    state: &mut QueryState,
    seeds: &[(NodeId, f64)],
    targets: &[NodeId],
    levels: RangeInclusive<u32>,
    entries: usize,
) -> Result<Vec<f64>> {
    let (min_levels, max_levels) = levels.into_inner();
    let keep = |level| if level == max_levels { Keep::Reached } else { Keep::All };
    let mut open = targets.to_vec();
    open.retain(|&id| state.visits(id) < PRECISE_TARGET_VISITS);
    let equal_share = entries.div_ceil(open.len().max(1)) as u32;
    let first_level: Vec<_> = open.iter().map(|&id| (id, equal_share)).collect();
    let mut pull = Pull::new(seeds);
    let too_long = pull.fetch_level(state, &first_level, keep(1))?;
    pull_from_most_visited(state, seeds, too_long, entries / ENTRIES_PER_LOOKUP)?;

    for level in 1..=max_levels {
        pull.fetch_shares(state, NO_THINNING)?;
        if level <= min_levels {
            pull.sweep(state);
        }
        pull.sweep_unreached(state);
        let mut budget = entries;
        if level >= min_levels {
            open.retain(|&id| state.visits(id) == 0.0);
            budget /= SEARCH_DISCOUNT;
        }
        if level == max_levels {
            break;
        }
        let next_level = choose_sources(state, &pull, &open, budget)?;
        if next_level.is_empty() {
            break;
        }
        pull.fetch_level(state, &next_level, keep(level + 1))?;
    }
    Ok(targets.iter().map(|&id| state.visits(id)).collect())
}

/// Pulls the targets that have too many sources to fetch, and too few visits to go by. A sample of
/// such a list would miss the few sources that matter. So the most visited users are looked up in
/// it, with `lookups` for all lists together. Made-up followers then cannot hide a user.
fn pull_from_most_visited(
    state: &mut QueryState,
    seeds: &[(NodeId, f64)],
    mut targets: Vec<NodeId>,
    lookups: usize,
) -> Result<()> {
    targets.retain(|&id| state.visits(id) < USABLE_VISITS);
    let Some(&first) = targets.first() else { return Ok(()) };
    let mut visited = state.visited(state.direction_after(first));
    let most_visited =
        take_largest(&mut visited, lookups.div_ceil(targets.len()), |a, b| a.1.total_cmp(&b.1));
    let mut users: Vec<_> = most_visited.into_iter().map(|(user, _)| user).collect();
    users.sort_unstable();
    let lists: Vec<_> = targets.iter().map(|&id| source_list(state, id)).collect();
    let columns = |members: Vec<Member>| -> (Vec<_>, Vec<_>) {
        members.into_iter().map(|member| (member.user, member.strength)).unzip()
    };
    let found: Vec<_> = state.fetcher.intersect(&lists, &users)?.into_iter().map(columns).collect();

    let own_counts: Vec<_> = targets.iter().map(|&id| state.visits(id)).collect();
    let mut pull = Pull::new(seeds);
    let level = targets.iter().zip(&found);
    let level = level.map(|(&id, (users, strengths))| (id, &users[..], Some(&strengths[..])));
    pull.add_level(state, level, Keep::Reached);
    pull.fetch_shares(state, NO_THINNING)?;
    pull.sweep(state);
    // If some visited users were not looked up, the sums may be too low.
    if !visited.is_empty() {
        for (id, own) in targets.into_iter().zip(own_counts) {
            state.set_visits(id, own.max(state.visits(id)));
        }
    }
    Ok(())
}

/// The nodes that lead to `targets` through pulled nodes, and are not pulled themselves. Each comes
/// with its influence: roughly how much of the targets' scores comes through it. A target has an
/// influence of 1, and a node divides its own equally among its sources, breadth first.
fn frontier(state: &QueryState, pull: &Pull, targets: &[NodeId]) -> Vec<(NodeId, f64)> {
    let mut influence = vec![0.0; state.len()];
    targets.iter().for_each(|&target| influence[target as usize] = 1.0);
    let mut queue: VecDeque<_> = targets.iter().copied().collect();
    let mut frontier = Vec::new();
    while let Some(id) = queue.pop_front() {
        let Some(sources) = pull.sources_of(id) else {
            frontier.push(id);
            continue;
        };
        // The floor keeps a node that has been queued apart from one that has not.
        let share = (influence[id as usize] / sources.len() as f64).max(f64::MIN_POSITIVE);
        for &source in sources {
            if influence[source as usize] == 0.0 {
                queue.push_back(source);
            }
            influence[source as usize] += share;
        }
    }
    frontier.into_iter().map(|id| (id, influence[id as usize])).collect()
}

/// Chooses the nodes to pull next, each with the number of its sources. It takes one round.
fn choose_sources(
    state: &mut QueryState,
    pull: &Pull,
    targets: &[NodeId],
    mut entries: usize,
) -> Result<Vec<(NodeId, u32)>> {
    let mut frontier = frontier(state, pull, targets);
    frontier.retain(|&(id, _)| state.visits(id) < PRECISE_SOURCE_VISITS);
    let frontier =
        take_largest(&mut frontier, entries / ENTRIES_PER_LOOKUP, |a, b| a.1.total_cmp(&b.1));
    let both_lists = |&(id, _): &(NodeId, f64)| [state.node(id), source_list(state, id)];
    let sizes = state.fetch_sizes(frontier.iter().flat_map(both_lists).collect())?;

    // A source with a short list passes more of its noise on to each neighbour.
    let mut by_priority = Vec::new();
    for ((id, influence), [own, sources]) in frontier.into_iter().zip(sizes.as_chunks().0) {
        by_priority.push((influence / f64::from(own.degree.max(1)), id, sources.degree));
    }
    by_priority.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let mut chosen = Vec::new();
    for (_, id, sources) in by_priority {
        if sources as usize <= entries {
            entries -= sources as usize;
            chosen.push((id, sources));
        }
    }
    Ok(chosen)
}
