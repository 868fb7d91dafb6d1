//! A generated follow graph.

use foldhash::HashSet;
use liverank_model::{Edge, UserKey};
use liverank_walks::Random;
use rand::{RngExt, SeedableRng, seq::SliceRandom};

/// The paper's exponent for the number of followers.
const FOLLOWERS_EXPONENT: f64 = 0.76;
/// The number followed has a flatter law, since each follow takes a person's effort.
const FOLLOWING_EXPONENT: f64 = 0.5;

/// Generates `edges` distinct edges among the users 0 to `users` − 1, in random order, but no more
/// than half of all pairs. Each user follows someone if there are enough edges. The other edges
/// pick their follower by a power law of activity, and their followee by a power law of popularity.
pub fn power_law_edges(users: u64, edges: usize, seed: u64) -> Vec<Edge> {
    let mut random = Random::seed_from_u64(seed);
    let edges = edges.min((users.saturating_mul(users) / 2) as usize);
    // Being active is unrelated to being popular.
    let mut by_activity: Vec<_> = (0..users).collect();
    by_activity.shuffle(&mut random);
    let mut rank =
        |exponent: f64| (random.random::<f64>().powf(1.0 / (1.0 - exponent)) * users as f64) as u64;
    let (mut all, mut seen) = (Vec::with_capacity(edges), HashSet::default());
    while all.len() < edges {
        let active =
            if (all.len() as u64) < users { all.len() as u64 } else { rank(FOLLOWING_EXPONENT) };
        let (follower, followee) = (by_activity[active as usize], rank(FOLLOWERS_EXPONENT));
        if follower != followee && seen.insert(follower * users + followee) {
            all.push(Edge { follower: UserKey(follower), followee: UserKey(followee) });
        }
    }
    all.shuffle(&mut random);
    all
}
