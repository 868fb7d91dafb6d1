//! The small event sequences of `tests/cases.json`, with their exact answers.

use liverank_model::{DataSet, Edge, Measure, UserKey};
use serde_json::Value;

use crate::{ExactSolver, MemoryGraph, WalkSettings};

pub(crate) type Scores = Vec<(UserKey, f64)>;

pub(crate) struct Case {
    json: Value,
}

impl Case {
    /// Every case without timestamps. Only the Social Store handles those.
    pub(crate) fn all() -> Vec<Self> {
        let file: Value = serde_json::from_str(include_str!("../../../tests/cases.json")).unwrap();
        let cases = file["cases"].as_array().unwrap().iter().cloned().map(|json| Self { json });
        cases.filter(|case| !case.events().any(|event| event.contains('@'))).collect()
    }

    pub(crate) fn name(&self) -> &str {
        self.json["name"].as_str().unwrap()
    }

    pub(crate) fn events(&self) -> impl Iterator<Item = &str> {
        self.json["events"].as_array().unwrap().iter().map(|event| event.as_str().unwrap())
    }

    pub(crate) fn graph(&self) -> MemoryGraph {
        let mut graph = MemoryGraph::default();
        self.events().for_each(|event| apply(&mut graph, event));
        graph
    }

    pub(crate) fn seeds(&self) -> Scores {
        scores(&self.json["seeds"])
    }

    /// `scope` is "global" or "personalized".
    pub(crate) fn answer(&self, scope: &str, measure: Measure) -> Scores {
        scores(&self.json[scope][["pagerank", "salsa-authority", "salsa-hub"][measure as usize]])
    }
}

fn key(id: &str) -> UserKey {
    DataSet::LOCAL.key_of(id)
}

fn scores(object: &Value) -> Scores {
    object.as_object().unwrap().iter().map(|(id, x)| (key(id), x.as_f64().unwrap())).collect()
}

pub(crate) fn apply(graph: &mut MemoryGraph, event: &str) {
    let (sign, ids) = event.split_at(1);
    let edge = ids.split_once('>').map(|(a, b)| Edge { follower: key(a), followee: key(b) });
    match (sign, edge) {
        ("+", Some(edge)) => graph.follow(edge),
        (_, Some(edge)) => graph.unfollow(edge),
        ("+", None) => graph.add_user(key(ids)),
        (_, None) => graph.remove_user(key(ids)),
    }
}

pub(crate) fn l1(a: &Scores, b: &Scores) -> f64 {
    let mut differences = foldhash::HashMap::<UserKey, f64>::default();
    a.iter().for_each(|&(user, x)| *differences.entry(user).or_default() += x);
    b.iter().for_each(|&(user, x)| *differences.entry(user).or_default() -= x);
    differences.values().map(|difference| difference.abs()).sum()
}

#[test]
fn the_exact_solver_gives_every_answer() {
    for case in Case::all() {
        let solver = ExactSolver::new(&case.graph(), WalkSettings::DEFAULT.reset);
        for measure in Measure::ALL {
            let global = l1(&solver.global(measure), &case.answer("global", measure));
            let personalized = solver.personalized(measure, &case.seeds());
            let personalized = l1(&personalized, &case.answer("personalized", measure));
            // The answers have five decimals, and at most six users.
            assert!(global.max(personalized) <= 3e-5, "{}, {measure:?}", case.name());
        }
    }
}
