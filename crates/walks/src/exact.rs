//! The exact scores, by summing the series of their definitions. It shares nothing with the walk
//! code, so that each can check the other.
//!
//! F is the matrix of the edges' strengths with each row divided by its sum, and B the same for the reversed
//! graph; empty rows stay zero. Each vector is divided by its own sum at the end.

use liverank_model::{Direction, Measure, Node, UserKey};

use crate::{memory::MemoryGraph, settings::ResetProbability};

/// The series stops when its next term is below this share of its first.
const TOLERANCE: f64 = 1e-8;
/// How many vectors are solved in one pass over the edges. They fill one cache line for each user.
const LANES: usize = 8;

/// N score vectors, stored user by user.
type Vectors<const N: usize> = Vec<[f64; N]>;

/// A graph under dense indices, ready to be solved many times.
pub struct ExactSolver {
    users: Vec<UserKey>,
    /// By direction, then by user.
    lists: [Vec<Vec<u32>>; 2],
    /// The entries of F and B, laid out like `lists`: the chance that a walk at each member steps to
    /// the list's user. `None` for a graph without weights.
    chances: Option<[Vec<Vec<f64>>; 2]>,
    /// 1 − ε.
    damping: f64,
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
        let chances_of = |direction: Direction| {
            let into = |&user| {
                let chance = |&source| {
                    let list =
                        graph.list_of(Node { user: source, direction: direction.reversed() });
                    list.strength_of(user).share_of(list.total())
                };
                graph.list(user, direction).iter().map(chance).collect()
            };
            users.iter().map(into).collect()
        };
        let chances = graph.has_weights().then(|| Direction::BOTH.map(chances_of));
        Self { users, lists, chances, damping: 1.0 - reset.get() }
    }

    /// Every user's global score, in key order.
    pub fn global(&self, measure: Measure) -> Vec<(UserKey, f64)> {
        let ones = vec![[1.0]; self.users.len()];
        if measure == Measure::PageRank {
            return self.normalized(&self.solve(measure, ones), 0);
        }
        // h = 1 + 1B + (1−ε)·hFB, and a = 1 + (1−ε)·hF.
        let start = self.step(&ones, Direction::Followers).iter().map(|[x]| [1.0 + x]).collect();
        let mut scores = self.solve(measure, start);
        if measure == Measure::SalsaAuthority {
            scores.iter_mut().for_each(|[x]| *x = 1.0 + self.damping * *x);
        }
        self.normalized(&scores, 0)
    }

    /// Every user's score for the weighted `seeds`, in key order. Unknown seeds count for nothing.
    pub fn personalized(&self, measure: Measure, seeds: &[(UserKey, f64)]) -> Vec<(UserKey, f64)> {
        let start = self.start::<1>(seeds.iter().map(|&(seed, weight)| (seed, 0, weight)));
        self.normalized(&self.solve(measure, start), 0)
    }

    /// Every user's three-step score for the weighted `seeds`, in key order: s·F·B·F, without the
    /// mass that is back at a seed after the second step.
    pub fn three_step(&self, seeds: &[(UserKey, f64)]) -> Vec<(UserKey, f64)> {
        let start = self.start::<1>(seeds.iter().map(|&(seed, weight)| (seed, 0, weight)));
        let mut similar = self.step(&self.step(&start, Direction::Following), Direction::Followers);
        for (mass, [weight]) in similar.iter_mut().zip(start) {
            if weight > 0.0 {
                *mass = [0.0];
            }
        }
        self.normalized(&self.step(&similar, Direction::Following), 0)
    }

    /// [`ExactSolver::personalized`] for each seed separately, but several times faster.
    pub fn for_each_seed(
        &self,
        measure: Measure,
        seeds: &[UserKey],
    ) -> impl Iterator<Item = Vec<(UserKey, f64)>> {
        seeds.chunks(LANES).flat_map(move |seeds| self.solve_batch(measure, seeds))
    }

    fn solve_batch(&self, measure: Measure, seeds: &[UserKey]) -> Vec<Vec<(UserKey, f64)>> {
        let start =
            self.start::<LANES>(seeds.iter().zip(0..).map(|(&seed, lane)| (seed, lane, 1.0)));
        let scores = self.solve(measure, start);
        (0..seeds.len()).map(|lane| self.normalized(&scores, lane)).collect()
    }

    fn start<const N: usize>(
        &self,
        seeds: impl Iterator<Item = (UserKey, usize, f64)>,
    ) -> Vectors<N> {
        let mut start = vec![[0.0; N]; self.users.len()];
        for (seed, lane, weight) in seeds {
            if let Ok(index) = self.users.binary_search(&seed) {
                start[index][lane] += weight;
            }
        }
        start
    }

    /// x = s + (1−ε)·xF; or h = s + (1−ε)·hFB, and a = hF.
    fn solve<const N: usize>(&self, measure: Measure, start: Vectors<N>) -> Vectors<N> {
        let (mut sum, mut term, mut factor) = (start.clone(), start, 1.0);
        while factor > TOLERANCE {
            term = self.step(&term, Direction::Following);
            if measure != Measure::PageRank {
                term = self.step(&term, Direction::Followers);
            }
            factor *= self.damping;
            let pairs = sum.as_flattened_mut().iter_mut().zip(term.as_flattened());
            pairs.for_each(|(sum, term)| *sum += factor * term);
        }
        if measure == Measure::SalsaAuthority { self.step(&sum, Direction::Following) } else { sum }
    }

    /// One step of the walk: xF for `Following`, and xB for `Followers`.
    fn step<const N: usize>(&self, x: &[[f64; N]], direction: Direction) -> Vectors<N> {
        let source_lists = &self.lists[direction.reversed() as usize];
        if let Some(chances) = &self.chances {
            let arriving = |(sources, chances): (&Vec<u32>, &Vec<f64>)| {
                sources.iter().zip(chances).fold([0.0; N], |sum, (&source, chance)| {
                    std::array::from_fn(|lane| sum[lane] + chance * x[source as usize][lane])
                })
            };
            return source_lists
                .iter()
                .zip(&chances[direction.reversed() as usize])
                .map(arriving)
                .collect();
        }
        let leaving = x.iter().zip(&self.lists[direction as usize]);
        let shares: Vectors<N> =
            leaving.map(|(mass, list)| mass.map(|mass| mass / list.len() as f64)).collect();
        let arriving = |sources: &Vec<u32>| {
            let shares = sources.iter().map(|&source| &shares[source as usize]);
            shares.fold([0.0; N], |sum, share| std::array::from_fn(|lane| sum[lane] + share[lane]))
        };
        source_lists.iter().map(arriving).collect()
    }

    fn normalized<const N: usize>(&self, x: &[[f64; N]], lane: usize) -> Vec<(UserKey, f64)> {
        let total = x.iter().map(|x| x[lane]).sum::<f64>().max(f64::MIN_POSITIVE);
        self.users.iter().zip(x).map(|(&user, x)| (user, x[lane] / total)).collect()
    }
}
