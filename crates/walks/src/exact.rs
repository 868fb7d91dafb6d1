//! The exact scores, by summing the series of their definitions. It shares nothing with the walk
//! code, so that each can check the other.
//!
//! F is the adjacency matrix with each row divided by its sum, and B the same for the reversed
//! graph; empty rows stay zero. Each vector is divided by its own sum at the end.

use liverank_model::{Direction, Measure, UserKey};

use crate::{MemoryGraph, ResetProbability};

/// The series stops when what it has left is below this share of its sum.
const TOLERANCE: f64 = 1e-10;

/// A graph under dense indices, ready to be solved many times.
pub struct ExactSolver {
    users: Vec<UserKey>,
    /// By direction, then by user.
    lists: [Vec<Vec<u32>>; 2],
    onward: f64,
}

impl ExactSolver {
    /// A solver for `graph` as it is now.
    pub fn new(graph: &MemoryGraph, reset: ResetProbability) -> Self {
        let users = graph.users();
        let index = |key: &UserKey| users.partition_point(|user| user < key) as u32;
        let lists = Direction::BOTH.map(|direction| {
            let list = |&user| graph.list(user, direction).iter().map(index).collect();
            users.iter().map(list).collect()
        });
        Self { users, lists, onward: 1.0 - reset.get() }
    }

    /// Every user's global score, in key order.
    pub fn global(&self, measure: Measure) -> Vec<(UserKey, f64)> {
        let ones = vec![1.0; self.users.len()];
        if measure == Measure::PageRank {
            return self.normalized(self.pagerank(ones));
        }
        // h = 1 + 1B + (1−ε)·hFB, and a = 1 + (1−ε)·hF.
        let start = self.step(&ones, Direction::Followers).iter().map(|x| 1.0 + x).collect();
        let hubs = self.hubs(start);
        if measure == Measure::SalsaHub {
            return self.normalized(hubs);
        }
        let reached = self.step(&hubs, Direction::Following);
        self.normalized(reached.iter().map(|x| 1.0 + self.onward * x).collect())
    }

    /// Every user's score for the weighted `seeds`, in key order. Unknown seeds count for nothing.
    pub fn personalized(&self, measure: Measure, seeds: &[(UserKey, f64)]) -> Vec<(UserKey, f64)> {
        let mut start = vec![0.0; self.users.len()];
        for (seed, weight) in seeds {
            if let Ok(index) = self.users.binary_search(seed) {
                start[index] += weight;
            }
        }
        self.normalized(match measure {
            Measure::PageRank => self.pagerank(start),
            Measure::SalsaHub => self.hubs(start),
            Measure::SalsaAuthority => self.step(&self.hubs(start), Direction::Following),
        })
    }

    /// x = s + (1−ε)·xF.
    fn pagerank(&self, start: Vec<f64>) -> Vec<f64> {
        self.series(start, |x| self.step(x, Direction::Following))
    }

    /// h = s + (1−ε)·hFB.
    fn hubs(&self, start: Vec<f64>) -> Vec<f64> {
        self.series(start, |h| self.step(&self.step(h, Direction::Following), Direction::Followers))
    }

    fn series(&self, start: Vec<f64>, next: impl Fn(&[f64]) -> Vec<f64>) -> Vec<f64> {
        let (mut sum, mut term, mut factor) = (start.clone(), start, 1.0);
        while factor > TOLERANCE {
            term = next(&term);
            factor *= self.onward;
            sum.iter_mut().zip(&term).for_each(|(sum, term)| *sum += factor * term);
        }
        sum
    }

    /// xF or xB.
    fn step(&self, x: &[f64], direction: Direction) -> Vec<f64> {
        let mut product = vec![0.0; x.len()];
        for (mass, list) in x.iter().zip(&self.lists[direction as usize]) {
            if *mass > 0.0 {
                let share = mass / list.len() as f64;
                list.iter().for_each(|&neighbor| product[neighbor as usize] += share);
            }
        }
        product
    }

    fn normalized(&self, x: Vec<f64>) -> Vec<(UserKey, f64)> {
        let total = x.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        self.users.iter().zip(x).map(|(&user, x)| (user, x / total)).collect()
    }
}
