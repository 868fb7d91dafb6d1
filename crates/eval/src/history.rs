//! A graph, with the order in which it came to be.

use liverank_model::{Direction, Edge, EdgeChange, UserKey};
use liverank_walks::{MemoryGraph, Random};
use rand::seq::SliceRandom;

/// One event of a file.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// A follow, or an unfollow.
    Edge(EdgeChange),
    /// A user comes, or with `false` goes.
    User(UserKey, bool),
}

/// The changes that made a graph.
pub struct History {
    /// The graph at the end.
    pub graph: MemoryGraph,
    /// Those that changed something, in order, each with its time or else its row.
    pub(crate) changes: Vec<(i64, EdgeChange)>,
    /// Whether the order is that of real times, and not merely the file's.
    pub(crate) has_times: bool,
}

impl History {
    /// If every step has a time, they apply in that order; otherwise as they come.
    pub fn of(mut steps: Vec<(Option<i64>, Step)>) -> Self {
        let has_times = !steps.is_empty() && steps.iter().all(|step| step.0.is_some());
        if has_times {
            let takes_away = |step| {
                matches!(step, Step::Edge(EdgeChange { added: false, .. }) | Step::User(_, false))
            };
            steps.sort_by_key(|&(time, step)| (time, takes_away(step)));
        }
        let (mut graph, mut changes) = (MemoryGraph::default(), Vec::new());
        for ((time, step), row) in steps.into_iter().zip(0..) {
            match step {
                Step::Edge(change) => graph.apply(change),
                Step::User(user, true) => graph.add_user(user),
                Step::User(user, false) => graph.remove_user(user),
            }
            let time = time.filter(|_| has_times).unwrap_or(row);
            changes.extend(graph.take_changes().edges.into_iter().map(|change| (time, change)));
        }
        Self { graph, changes, has_times }
    }

    /// The edges at the end, in random order.
    pub fn shuffled_edges(&self, random: &mut Random) -> Vec<Edge> {
        let of_user = |follower| {
            self.graph
                .list(follower, Direction::Following)
                .iter()
                .map(move |&followee| Edge { follower, followee })
        };
        let mut edges: Vec<_> = self.graph.users().into_iter().flat_map(of_user).collect();
        edges.shuffle(random);
        edges
    }

    /// The graph at the end, as if its edges had come in random order.
    pub(crate) fn shuffled(&self, random: &mut Random) -> Self {
        let follows =
            self.shuffled_edges(random).into_iter().map(|edge| EdgeChange { edge, added: true });
        Self { graph: self.graph.clone(), changes: (0..).zip(follows).collect(), has_times: false }
    }

    pub(crate) fn order(&self) -> &'static str {
        if self.has_times { "real order" } else { "file order" }
    }

    /// The graph before the time by which `share` of the changes had come, and the rest. That graph
    /// has no user and no edge of that time or later.
    pub(crate) fn split(&self, share: f64) -> (MemoryGraph, impl Iterator<Item = EdgeChange>) {
        let time = self
            .changes
            .get((self.changes.len() as f64 * share) as usize)
            .map_or(i64::MAX, |change| change.0);
        let (before, after) =
            self.changes.split_at(self.changes.partition_point(|change| change.0 < time));
        let mut graph = MemoryGraph::default();
        before.iter().for_each(|change| graph.apply(change.1));
        (graph, after.iter().map(|change| change.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_from_the_time_of_the_split_on_is_in_the_graph_before_it() {
        let edge = |a, b| Edge { follower: UserKey(a), followee: UserKey(b) };
        let steps = [
            (30, 4, 5, true),
            (20, 2, 3, true),
            (10, 1, 2, true),
            (40, 1, 2, false),
            (20, 3, 4, true),
            (50, 2, 3, true),
        ];
        let history = History::of(
            steps
                .map(|(time, a, b, added)| {
                    (Some(time), Step::Edge(EdgeChange { edge: edge(a, b), added }))
                })
                .into(),
        );
        let (before, after) = history.split(0.5);
        assert_eq!((before.users(), after.count()), (vec![UserKey(1), UserKey(2)], 4));
        assert!(before.contains(edge(1, 2)) && !history.graph.contains(edge(1, 2)));
    }
}
