//! The product's own recommendations, on a graph in memory.

use liverank_model::{Direction, Measure, Result, ShardId, UserKey};
use liverank_walks::{
    BlendWeights, Cost, Estimator, MemoryFetcher, MemoryGraph, NotFollowedBy, PersonalizedMeasure,
    RecommendQuery, Signals, WalkSettings, WalkStore,
};

/// A graph with its stored walks.
pub(crate) struct Recommender<'a> {
    pub(crate) store: WalkStore,
    graph: &'a MemoryGraph,
    users: u64,
    settings: WalkSettings,
    seed: u64,
}

impl<'a> Recommender<'a> {
    pub(crate) fn grow(graph: &'a MemoryGraph, settings: WalkSettings, seed: u64) -> Result<Self> {
        let store = graph.grow(&settings, ShardId::ONLY, seed)?;
        Ok(Self { store, graph, users: graph.users().len() as u64, settings, seed })
    }

    /// Asks for the top `limit` of `user`, at the default effort.
    pub(crate) fn query(
        &self,
        user: UserKey,
        measure: PersonalizedMeasure,
        limit: usize,
    ) -> RecommendQuery {
        let query = RecommendQuery {
            seeds: vec![(user, 1.0)],
            measure,
            estimator: Estimator::Pushed,
            walk_length: 0,
            random_seed: self.seed.rotate_left(32) ^ user.0,
            limit,
            candidates: Vec::new(),
        };
        let followed = self.graph.list(user, Direction::Following).len();
        RecommendQuery { walk_length: query.default_walk_length(self.users, followed), ..query }
    }

    /// The default effort for a top 100 of a user with a short list.
    pub(crate) fn typical_walk_length(&self, measure: Measure, estimator: Estimator) -> u32 {
        let query = self.query(UserKey(0), PersonalizedMeasure::Walks(measure), 100);
        RecommendQuery { estimator, ..query }.default_walk_length(self.users, 0)
    }

    /// The top `limit` users whom `user` does not follow, at the default effort.
    pub(crate) fn top(
        &self,
        user: UserKey,
        measure: PersonalizedMeasure,
        limit: usize,
    ) -> Result<Vec<UserKey>> {
        Ok(self.run(user, &self.query(user, measure, limit))?.0)
    }

    /// The same at a given effort, and what the query cost.
    pub(crate) fn recommend(
        &self,
        user: UserKey,
        measure: Measure,
        estimator: Estimator,
        walk_length: u32,
        limit: usize,
    ) -> Result<(Vec<UserKey>, Cost)> {
        let query = self.query(user, PersonalizedMeasure::Walks(measure), limit);
        self.run(user, &RecommendQuery { estimator, walk_length, ..query })
    }

    /// What a blended top `limit` for `user` is chosen from, at the default effort.
    pub(crate) fn signals(&self, user: UserKey, limit: usize) -> Result<Vec<Signals>> {
        let query = self.query(user, PersonalizedMeasure::Blend(BlendWeights::DEFAULT), limit);
        let walks = self.store.walks().read();
        query.signals(
            &self.settings,
            &MemoryFetcher(self.graph, &walks),
            &mut NotFollowedBy(self.graph, &[user]),
        )
    }

    fn run(&self, user: UserKey, query: &RecommendQuery) -> Result<(Vec<UserKey>, Cost)> {
        let walks = self.store.walks().read();
        let fetcher = MemoryFetcher(self.graph, &walks);
        let (list, cost) =
            query.run(&self.settings, &fetcher, &mut NotFollowedBy(self.graph, &[user]))?;
        Ok((list.iter().map(|entry| entry.user).collect(), cost))
    }
}
