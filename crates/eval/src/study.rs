//! What the experiments share: the graph, the settings, the choice of users, and rankings.

use foldhash::HashSet;
use liverank_model::{Direction, Edge, Measure, Reason, Result, UserKey};
use liverank_walks::{ExactSolver, MemoryGraph, Random, WalkSettings};
use rand::{SeedableRng, seq::SliceRandom};

use crate::{history::History, recommender::Recommender};

/// One graph under one set of settings.
pub struct Study<'a> {
    /// The graph.
    pub history: &'a History,
    /// ε, and R where an experiment does not vary it.
    pub settings: WalkSettings,
    /// Seeds every random choice.
    pub seed: u64,
    /// How many users the personalized experiments take.
    pub users: usize,
    /// Called with the name of the current task, and the share of it that is done.
    pub progress: &'a dyn Fn(&str, f64),
}

impl Study<'_> {
    pub(crate) fn random(&self) -> Random {
        Random::seed_from_u64(self.seed)
    }

    pub(crate) fn report(&self, what: &str, done: usize, of: usize) {
        (self.progress)(what, done as f64 / of.max(1) as f64);
    }

    /// Builds walks on `graph`. Different values of `nth` give independent walks.
    pub(crate) fn grow<'a>(
        &self,
        graph: &'a MemoryGraph,
        settings: WalkSettings,
        nth: u64,
    ) -> Result<Recommender<'a>> {
        Recommender::grow(graph, settings, self.seed.wrapping_add(nth))
    }
}

/// The users with a positive score, except `user` and their followees, best first. The lower key
/// wins a tie.
pub(crate) fn ranking(
    graph: &MemoryGraph,
    user: UserKey,
    mut scores: Vec<(UserKey, f64)>,
) -> Vec<(UserKey, f64)> {
    let is_new = |followee| followee != user && !graph.contains(Edge { follower: user, followee });
    scores.retain(|&(other, score)| score > 0.0 && is_new(other));
    scores.sort_unstable_by(|(user_a, a), (user_b, b)| b.total_cmp(a).then(user_a.cmp(user_b)));
    scores
}

/// The exact top 100 and top 10 recommendations for a user, plus any that tie with the last.
pub struct ExactTop {
    pub(crate) users: HashSet<UserKey>,
    first_ten: HashSet<UserKey>,
}

impl ExactTop {
    /// The exact top for each of `users`, in order.
    pub fn of_each<'a>(
        graph: &'a MemoryGraph,
        solver: &'a ExactSolver,
        measure: Measure,
        users: &'a [UserKey],
    ) -> impl Iterator<Item = Self> + 'a {
        users
            .iter()
            .zip(solver.for_each_seed(measure, users))
            .map(|(&user, scores)| Self::of(graph, user, scores))
    }

    fn of(graph: &MemoryGraph, user: UserKey, scores: Vec<(UserKey, f64)>) -> Self {
        let ranking = ranking(graph, user, scores);
        let top = |length: usize| {
            // The slack lets scores that differ only by rounding count as ties.
            let cutoff = ranking.get(length - 1).map_or(0.0, |&(_, score)| score * (1.0 - 1e-9));
            let top = ranking.iter().take_while(|&&(_, score)| score >= cutoff);
            top.map(|&(user, _)| user).collect()
        };
        Self { users: top(100), first_ten: top(10) }
    }

    /// Precision@100. It is 1 where there is nobody to find.
    pub fn precision(&self, list: &[UserKey]) -> f64 {
        precision_at(100, &self.users, list)
    }

    /// Precision@10, likewise.
    pub fn precision_at_10(&self, list: &[UserKey]) -> f64 {
        precision_at(10, &self.first_ten, list)
    }
}

fn precision_at(length: usize, top: &HashSet<UserKey>, list: &[UserKey]) -> f64 {
    let hits = list.iter().take(length).filter(|user| top.contains(user)).count();
    if top.is_empty() { 1.0 } else { hits as f64 / top.len().min(length) as f64 }
}

/// The paper's users follow 20 to 30 others. Each `widening` moves both ends out by a factor of
/// 1.5.
pub(crate) fn typical_range(widening: i32) -> std::ops::RangeInclusive<usize> {
    let factor = 1.5_f64.powi(widening);
    ((20.0 / factor) as usize).max(1)..=(30.0 * factor) as usize
}

pub(crate) const MAX_WIDENING: i32 = 8;

/// Picks `count` random users who follow 20 to 30 others, widening that range if there are too few.
/// Also returns a note that states the range used.
pub fn typical_users(
    graph: &MemoryGraph,
    count: usize,
    random: &mut Random,
) -> Result<(Vec<UserKey>, String)> {
    let mut all = graph.users();
    all.shuffle(random);
    for widening in 0..=MAX_WIDENING {
        let range = typical_range(widening);
        let fits = |user: &UserKey| range.contains(&graph.list(*user, Direction::Following).len());
        let users: Vec<_> = all.iter().copied().filter(fits).take(count).collect();
        if users.len() == count || widening == MAX_WIDENING && !users.is_empty() {
            let widened = if widening > 0 {
                "; widened, since too few follow the paper's 20 to 30"
            } else {
                ""
            };
            let note = format!(
                "{} users who follow {} to {}{widened}.",
                users.len(),
                range.start(),
                range.end()
            );
            return Ok((users, note));
        }
    }
    Err(Reason::InvalidArgument
        .because("the graph has no user who follows a moderate number of others"))
}
