//! What the experiments share: the graph, the settings, the choice of users, and rankings.

use foldhash::HashSet;
use liverank_model::{Direction, Edge, Measure, Reason, Result, ShardId, UserKey};
use liverank_walks::{
    Cost, Estimator, ExactSolver, MemoryFetcher, MemoryGraph, Query, Random, WalkSettings,
    WalkStore,
};
use rand::{SeedableRng, seq::SliceRandom};

use crate::history::History;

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
    /// Is told what is under way, and the share of it that is done.
    pub progress: &'a dyn Fn(&str, f64),
}

impl Study<'_> {
    pub(crate) fn random(&self) -> Random {
        Random::seed_from_u64(self.seed)
    }

    pub(crate) fn report(&self, what: &str, done: usize, of: usize) {
        (self.progress)(what, done as f64 / of.max(1) as f64);
    }

    /// The `nth` independent set of walks on `graph`.
    pub(crate) fn grow<'a>(
        &self,
        graph: &'a MemoryGraph,
        settings: WalkSettings,
        nth: u64,
    ) -> Result<Walked<'a>> {
        let seed = self.seed.wrapping_add(nth);
        Ok(Walked { store: graph.grow(&settings, ShardId::ONLY, seed)?, graph, settings, seed })
    }
}

/// A graph with its stored walks.
pub(crate) struct Walked<'a> {
    pub(crate) store: WalkStore,
    graph: &'a MemoryGraph,
    settings: WalkSettings,
    seed: u64,
}

impl Walked<'_> {
    /// The best `limit` whom `user` does not follow.
    pub(crate) fn recommend(
        &self,
        user: UserKey,
        (measure, estimator, walk_length): (Measure, Estimator, u32),
        limit: usize,
    ) -> Result<(Vec<UserKey>, Cost)> {
        let random_seed = self.seed.rotate_left(32) ^ user.0;
        let query =
            Query { seeds: vec![(user, 1.0)], measure, estimator, walk_length, random_seed };
        let mut estimate = query
            .run(&self.settings, &mut MemoryFetcher(self.graph, &self.store.walks().read()))?;
        let best =
            estimate.take_best(limit + 1 + self.graph.list(user, Direction::Following).len());
        Ok((
            ranking(self.graph, user, best).into_iter().take(limit).map(|best| best.0).collect(),
            estimate.cost,
        ))
    }
}

/// Those with a score whom `user` does not follow, best first; the lower key wins a tie.
pub(crate) fn ranking(
    graph: &MemoryGraph,
    user: UserKey,
    mut scores: Vec<(UserKey, f64)>,
) -> Vec<(UserKey, f64)> {
    let is_new = |followee| followee != user && !graph.contains(Edge { follower: user, followee });
    scores.retain(|&(other, score)| score > 0.0 && is_new(other));
    scores.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
    scores
}

/// The exact top 100 of those whom a user does not follow, with all who tie with the last of them.
pub struct ExactTop(pub(crate) HashSet<UserKey>);

impl ExactTop {
    /// That of each user in turn.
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
        let least = ranking.get(99).map_or(0.0, |last| last.1 * (1.0 - 1e-9));
        Self(ranking.iter().take_while(|other| other.1 >= least).map(|other| other.0).collect())
    }

    /// Precision@100. It is 1 where there is nobody to find.
    pub fn precision(&self, list: &[UserKey]) -> f64 {
        let hits = list.iter().take(100).filter(|user| self.0.contains(user)).count();
        if self.0.is_empty() { 1.0 } else { hits as f64 / self.0.len().min(100) as f64 }
    }
}

/// The paper's users follow 20 to 30. Each `widening` makes that range half as wide again.
pub(crate) fn typical_range(widening: i32) -> std::ops::RangeInclusive<usize> {
    let factor = 1.5_f64.powi(widening);
    ((20.0 / factor) as usize).max(1)..=(30.0 * factor) as usize
}

pub(crate) const MAX_WIDENING: i32 = 8;

/// `count` random users who follow 20 to 30, or else as near to that as it takes; and a sentence
/// that says which.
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
