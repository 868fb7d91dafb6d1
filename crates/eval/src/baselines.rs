//! HITS and COSINE from the paper's appendix A, and two simple counts to compare with.

use foldhash::HashMap;
use liverank_model::{Direction, UserKey};
use liverank_walks::MemoryGraph;

const HITS_ITERATIONS: usize = 10;

type Scores = Vec<(UserKey, f64)>;

/// For each user two steps away, how many of `user`'s followees follow them.
pub(crate) fn friends_of_friends(graph: &MemoryGraph, user: UserKey) -> Scores {
    let mut counts = HashMap::<UserKey, f64>::default();
    for &followee in graph.list(user, Direction::Following) {
        for &other in graph.list(followee, Direction::Following) {
            *counts.entry(other).or_default() += 1.0;
        }
    }
    counts.into_iter().collect()
}

/// A graph under dense indices.
pub(crate) struct Baselines {
    users: Vec<UserKey>,
    following: Vec<Vec<u32>>,
    indices: HashMap<UserKey, u32>,
}

impl Baselines {
    pub(crate) fn of(graph: &MemoryGraph) -> Self {
        let users = graph.users();
        let indices: HashMap<_, _> = users.iter().copied().zip(0..).collect();
        let list = |&user| {
            graph.list(user, Direction::Following).iter().map(|other| indices[other]).collect()
        };
        Self { following: users.iter().map(list).collect(), users, indices }
    }

    /// h = εδ + (1−ε)·Aa and a = Aᵀh, ten times from h = δ. As in the paper, nothing is normalized.
    pub(crate) fn hits(&self, user: UserKey, reset: f64) -> Scores {
        let mut authorities = self.authorities(&self.indicator(user));
        for _ in 0..HITS_ITERATIONS {
            let mut hubs: Vec<_> = self.hubs(&authorities).map(|sum| (1.0 - reset) * sum).collect();
            hubs[self.indices[&user] as usize] += reset;
            authorities = self.authorities(&hubs);
        }
        self.with_keys(authorities)
    }

    /// Each user votes for their followees, weighted by the cosine similarity of their list to
    /// `user`'s.
    pub(crate) fn cosine(&self, user: UserKey) -> Scores {
        let own = self.following[self.indices[&user] as usize].len();
        let followed = self.authorities(&self.indicator(user));
        let cosine =
            |(common, list): (f64, &Vec<u32>)| common / ((own * list.len()).max(1) as f64).sqrt();
        self.with_keys(self.authorities(
            &self.hubs(&followed).zip(&self.following).map(cosine).collect::<Vec<_>>(),
        ))
    }

    pub(crate) fn followers(&self) -> Scores {
        self.with_keys(self.authorities(&vec![1.0; self.users.len()]))
    }

    /// δ: 1 for `user`, and 0 for everyone else.
    fn indicator(&self, user: UserKey) -> Vec<f64> {
        self.users.iter().map(|&other| f64::from(other == user)).collect()
    }

    /// Aᵀh: the sum over each user's followers.
    fn authorities(&self, hubs: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; hubs.len()];
        for (hub, list) in hubs.iter().zip(&self.following) {
            list.iter().for_each(|&followee| sums[followee as usize] += hub);
        }
        sums
    }

    /// Aa: the sum over each user's followees.
    fn hubs(&self, authorities: &[f64]) -> impl Iterator<Item = f64> {
        self.following
            .iter()
            .map(|list| list.iter().map(|&followee| authorities[followee as usize]).sum())
    }

    fn with_keys(&self, scores: Vec<f64>) -> Scores {
        self.users.iter().copied().zip(scores).collect()
    }
}

#[cfg(test)]
mod tests {
    use liverank_model::Edge;

    use super::*;

    fn graph(edges: &[(u64, u64)]) -> MemoryGraph {
        MemoryGraph::from_edges(
            edges.iter().map(|&(a, b)| Edge { follower: UserKey(a), followee: UserKey(b) }),
        )
    }

    #[track_caller]
    fn assert_close(found: Scores, expected: &[f64]) {
        assert_eq!(found.len(), expected.len());
        assert!(found.iter().zip(expected).all(|(a, b)| (a.1 - b).abs() <= 1e-9 * b), "{found:?}");
    }

    #[test]
    fn cosine_and_the_counts_on_a_worked_case() {
        // 0 follows {3, 4}; 1 follows {3, 4, 5}, a cosine of 2/√6; 2 follows {4, 6}, a cosine of 1/2.
        let graph =
            graph(&[(0, 3), (0, 4), (1, 3), (1, 4), (1, 5), (2, 4), (2, 6), (3, 6), (4, 6)]);
        let baselines = Baselines::of(&graph);
        let first = 2.0 / 6_f64.sqrt();
        assert_close(
            baselines.cosine(UserKey(0)),
            &[0.0, 0.0, 0.0, 1.0 + first, 1.5 + first, first, 0.5],
        );
        assert_eq!(friends_of_friends(&graph, UserKey(0)), [(UserKey(6), 2.0)]);
        assert_close(baselines.followers(), &[0.0, 0.0, 0.0, 2.0, 3.0, 1.0, 3.0]);
    }

    #[test]
    fn hits_on_a_case_with_a_closed_form() {
        // 0 follows 2; 1 follows 2 and 3. So a ← (1−ε)·Ma + ε·(1, 0) with M = [[2, 1], [1, 1]], whose
        // k-th power takes (1, 0) to the Fibonacci numbers (F(2k+1), F(2k)).
        let fibonacci = |n: i32| ((0.5 + 1.25_f64.sqrt()).powi(n) / 5_f64.sqrt()).round();
        let weight = |k: i32| 0.8_f64.powi(k) * if k == 10 { 1.0 } else { 0.2 };
        let sum = |offset| (0..=10).map(|k| weight(k) * fibonacci(2 * k + offset)).sum();
        assert_close(
            Baselines::of(&graph(&[(0, 2), (1, 2), (1, 3)])).hits(UserKey(0), 0.2),
            &[0.0, 0.0, sum(1), sum(0)],
        );
    }
}
