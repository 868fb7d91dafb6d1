//! Finds the users whom a blend ranks, and measures their signals.
//!
//! They are the best by three-step, the best by PageRank, and the seeds' followers with the highest
//! PageRank. Both scores of each are pulled from their followers. So a user whom no walk has
//! visited can still pass the guard, if a visited user follows them.

use foldhash::HashSet;
use liverank_model::{Chain, Direction, ListRequest, Neighbors, Node, Result, UserKey};

use super::{
    blend::Signals,
    filter::{Filter, all_allowed, best_allowed, users_of},
    query::RecommendQuery,
};
use crate::{
    estimate::{Depth, Estimate, Fetcher, Round, Visits},
    settings::WalkSettings,
};

/// How many users each of the three ways finds, beyond the length of the list.
const EXTRA_BY_THREE_STEP: usize = 100;
const EXTRA_BY_PAGERANK: usize = 40;
const EXTRA_FOLLOWERS: usize = 40;
/// If a seed has too many followers to fetch, this many users with the highest PageRank are looked
/// up among them.
const FOLLOWER_LOOKUPS: usize = 4096;

/// The signals of the users to rank, and the steps that it took to measure them.
pub(super) fn measure_signals(
    query: &RecommendQuery,
    settings: &WalkSettings,
    fetcher: &dyn Fetcher,
    filter: &mut dyn Filter,
) -> Result<(Vec<Signals>, u64)> {
    let mut three_step = Visits::of_three_steps(&query.walks(), settings, fetcher)?;
    let mut pagerank = Visits::of_walks(&query.walks(), settings, fetcher)?;
    let (users, seed_followers, depth);
    if query.candidates.is_empty() {
        (users, seed_followers) =
            find_users(query, &mut three_step, &mut pagerank, fetcher, filter)?;
        depth = Depth::ONE_LEVEL;
    } else {
        users = all_allowed(&query.candidates, filter)?;
        seed_followers = fetcher.on_any(&follower_lists(query), &users)?;
        depth = Depth::DEEP;
    }
    let t = relative(three_step.pull(&users, Depth::ONE_LEVEL)?);
    let p = relative(pagerank.pull(&users, depth)?);

    let both_degrees =
        |&user| Direction::BOTH.map(|direction| ListRequest::degree_of(Node { user, direction }));
    let lists = fetch_lists(query, fetcher, users.iter().flat_map(both_degrees).collect())?;
    let mut signals = Vec::with_capacity(users.len());
    for (i, (&user, [following, followers])) in users.iter().zip(lists.as_chunks().0).enumerate() {
        let follows_seed = seed_followers.contains(&user);
        if t[i] > 0.0 || p[i] > 0.0 || follows_seed {
            let (followers, following) = (followers.degree, following.degree);
            signals.push(Signals {
                user,
                three_step: t[i],
                pagerank: p[i],
                follows_seed,
                followers,
                following,
            });
        }
    }
    Ok((signals, three_step.steps() + pagerank.steps()))
}

/// The users to rank, in key order, and a set that tells which of them follow a seed.
fn find_users(
    query: &RecommendQuery,
    three_step: &mut Visits,
    pagerank: &mut Visits,
    fetcher: &dyn Fetcher,
    filter: &mut dyn Filter,
) -> Result<(Vec<UserKey>, HashSet<UserKey>)> {
    let mut best = |estimate, extra| -> Result<_> {
        Ok(users_of(&best_allowed(estimate, query.limit + extra, filter)?))
    };
    let mut users = best(three_step.estimate(), EXTRA_BY_THREE_STEP)?;
    users.extend(best(pagerank.estimate(), EXTRA_BY_PAGERANK)?);

    let nodes = follower_lists(query);
    let share = query.walk_length.div_ceil(nodes.len().max(1) as u32);
    let request = |&node| ListRequest { node, whole_up_to: share, samples: share / 16 };
    let lists = fetch_lists(query, fetcher, nodes.iter().map(request).collect())?;
    let mut followers: Vec<_> = lists.iter().flat_map(|list| list.users.iter().copied()).collect();
    let too_long: Vec<_> = nodes
        .into_iter()
        .zip(&lists)
        .filter(|(_, list)| list.sampled)
        .map(|(node, _)| node)
        .collect();
    if !too_long.is_empty() {
        let mut lookups = users_of(&pagerank.estimate().take_top(FOLLOWER_LOOKUPS));
        lookups.extend(&users);
        followers.extend(fetcher.on_any(&too_long, &distinct(lookups))?);
    }
    let followers = distinct(followers);

    let by_pagerank = followers.iter().copied().zip(pagerank.of(&followers)).collect();
    users.extend(best(Estimate::of(by_pagerank), EXTRA_FOLLOWERS)?);
    Ok((distinct(users), followers.into_iter().collect()))
}

fn follower_lists(query: &RecommendQuery) -> Vec<Node> {
    query.seeds.iter().map(|&(user, _)| Node { user, direction: Direction::Followers }).collect()
}

fn fetch_lists(
    query: &RecommendQuery,
    fetcher: &dyn Fetcher,
    lists: Vec<ListRequest>,
) -> Result<Vec<Neighbors>> {
    let round =
        Round { chain: Chain::PageRank, lists, segments: Vec::new(), seed: query.random_seed };
    Ok(fetcher.fetch(round)?.lists)
}

/// Each user once, in key order.
fn distinct(mut users: Vec<UserKey>) -> Vec<UserKey> {
    users.sort_unstable();
    users.dedup();
    users
}

/// Divides the scores by the highest. If all are 0, they stay so.
fn relative(scores: Vec<f64>) -> Vec<f64> {
    let highest = scores.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    scores.into_iter().map(|score| score / highest).collect()
}
