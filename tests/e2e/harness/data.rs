//! Real and generated graphs, with their exact answers.

use std::{
    env,
    fs::File,
    io::{BufRead, BufReader},
    path::PathBuf,
};

use flate2::read::GzDecoder;
use liverank_eval::{ExactTop, typical_users};
use liverank_model::{Edge, ShardId, Strength, UserKey};
use liverank_rpc::{
    convert,
    v1::{Event, Measure, QueryCost, RecommendRequest},
};
use liverank_walks::{ExactSolver, MemoryGraph, Random, WalkSettings};
use rand::{SeedableRng, seq::SliceRandom};

use super::{
    api::{Api, Scores, l1, recommended_users, request_for},
    environment::{repository_root, skip},
};

/// A file of the real graphs, which `docs/testing.md` lists.
pub(crate) fn data_file(name: &str) -> Option<PathBuf> {
    let folder = env::var_os("LIVERANK_TEST_DATA")
        .map_or_else(|| repository_root().join("../shared/data"), PathBuf::from);
    let path = folder.join(name);
    if path.is_file() { Some(path) } else { skip(&format!("the graph {name}")) }
}

/// The cells of each row of a gzipped file of the real graphs.
pub(crate) fn read_rows(name: &str) -> Option<Vec<Vec<String>>> {
    let lines = BufReader::new(GzDecoder::new(File::open(data_file(name)?).unwrap())).lines();
    let lines = lines.map(Result::unwrap).filter(|line| !line.starts_with('#'));
    Some(
        lines.map(|line| line.trim().split([' ', '\t', ',']).map(String::from).collect()).collect(),
    )
}

/// The edge of a row whose first two cells are numbers.
pub(crate) fn edge_of(row: &[String]) -> Edge {
    edge(row[0].parse().unwrap(), row[1].parse().unwrap())
}

pub(crate) fn edge(follower: u64, followee: u64) -> Edge {
    Edge { follower: UserKey(follower), followee: UserKey(followee) }
}

pub(crate) fn follow(edge: Edge) -> Event {
    Event::follow(edge.follower.0.to_string(), edge.followee.0.to_string())
}

pub(crate) fn unfollow(edge: Edge) -> Event {
    Event::unfollow(edge.follower.0.to_string(), edge.followee.0.to_string())
}

pub(crate) struct Graph {
    /// Distinct, and shuffled.
    pub(crate) edges: Vec<Edge>,
    pub(crate) lists: MemoryGraph,
    pub(crate) solver: ExactSolver,
}

/// Seeds, each with their exact answer.
pub(crate) struct ExactAnswers {
    measure: Measure,
    tops: Vec<(UserKey, ExactTop)>,
}

impl Graph {
    pub(crate) fn of(edges: Vec<Edge>) -> Self {
        Self::with_users(edges, [])
    }

    pub(crate) fn with_users(
        mut edges: Vec<Edge>,
        users: impl IntoIterator<Item = UserKey>,
    ) -> Self {
        edges.sort_unstable();
        edges.dedup();
        edges.shuffle(&mut Random::seed_from_u64(1));
        let mut lists = MemoryGraph::from_edges(edges.iter().copied());
        users.into_iter().for_each(|user| lists.add_user(user));
        Self { edges, solver: ExactSolver::new(&lists, WalkSettings::DEFAULT.reset), lists }
    }

    /// The graph of `edges`, each with its weight, and of `users`.
    pub(crate) fn weighted(
        edges: impl IntoIterator<Item = (Edge, f64)>,
        users: impl IntoIterator<Item = u64>,
    ) -> Self {
        let edges: Vec<_> = edges.into_iter().collect();
        let strengths = edges.iter().map(|&(edge, weight)| (edge, Strength::new(weight)));
        let mut lists = MemoryGraph::from_weighted_edges(strengths);
        users.into_iter().for_each(|user| lists.add_user(UserKey(user)));
        let edges = edges.into_iter().map(|(edge, _)| edge).collect();
        Self { edges, solver: ExactSolver::new(&lists, WalkSettings::DEFAULT.reset), lists }
    }

    /// A gzipped edge list, read without the product's reader.
    pub(crate) fn read(name: &str) -> Option<Self> {
        Some(Self::of(read_rows(name)?.iter().map(|row| edge_of(row)).collect()))
    }

    pub(crate) fn power_law(users: u64, edges: usize) -> Self {
        Self::of(liverank_eval::power_law_edges(users, edges, 1))
    }

    pub(crate) async fn load(&self, api: &Api) {
        api.stream(self.edges.clone().into_iter().map(follow)).await;
    }

    /// Unfollows a third of the edges, and follows them again.
    pub(crate) async fn churn(&self, api: &Api) {
        let third = self.edges[..self.edges.len() / 3].to_vec();
        api.stream(
            third.clone().into_iter().map(unfollow).chain(third.into_iter().rev().map(follow)),
        )
        .await;
    }

    pub(crate) fn exact(&self, measure: Measure) -> Scores {
        let scores = self.solver.global(convert::measure(measure.into()).unwrap());
        scores.into_iter().map(|(user, score)| (user.0.to_string(), score)).collect()
    }

    /// The L1 error of walks that are grown on the finished graph.
    pub(crate) fn fresh_l1_error(&self, measure: Measure) -> f64 {
        let store = self.lists.grow(&WalkSettings::DEFAULT, ShardId::ONLY, 2).unwrap();
        let (walks, model) = (store.walks().read(), convert::measure(measure.into()).unwrap());
        let score = |user: UserKey| {
            (
                user.0.to_string(),
                walks.visits(model, user) as f64 / walks.total_visits(model) as f64,
            )
        };
        l1(&self.lists.users().into_iter().map(score).collect(), &self.exact(measure))
    }

    /// The exact recommendations for `count` users who each follow 20 to 30 others.
    pub(crate) fn exact_answers(&self, measure: Measure, count: usize) -> ExactAnswers {
        let (seeds, chosen) =
            typical_users(&self.lists, count, &mut Random::seed_from_u64(1)).unwrap();
        assert_eq!(chosen, format!("{count} users who follow 20 to 30."));
        let tops = ExactTop::of_each(
            &self.lists,
            &self.solver,
            convert::measure(measure.into()).unwrap(),
            &seeds,
        );
        ExactAnswers { measure, tops: seeds.iter().copied().zip(tops).collect() }
    }
}

impl ExactAnswers {
    /// The mean precision@100 of requests like `request`, and the cost of each.
    pub(crate) async fn precision(
        &self,
        api: &Api,
        request: RecommendRequest,
    ) -> (f64, Vec<QueryCost>) {
        let (mut sum, mut costs) = (0.0, Vec::new());
        for (seed, top) in &self.tops {
            let RecommendRequest { seeds, random_seed, .. } = request_for(&seed.0.to_string());
            let request = RecommendRequest {
                seeds,
                random_seed,
                limit: 100,
                measure: self.measure.into(),
                ..request.clone()
            };
            let response = api.recommend(request).await;
            let list: Vec<_> = recommended_users(&response)
                .iter()
                .map(|name| UserKey(name.parse().unwrap()))
                .collect();
            sum += top.precision(&list);
            costs.extend(response.cost);
        }
        (sum / self.tops.len() as f64, costs)
    }
}
