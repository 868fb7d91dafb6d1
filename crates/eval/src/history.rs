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
    /// Steps apply in the order of their times. One without a time comes after all that stand before it.
    pub fn of(steps: Vec<(Option<i64>, Step)>) -> Self {
        let (has_times, mut latest) = (steps.iter().any(|step| step.0.is_some()), i64::MIN);
        let order = |((time, step), row): ((Option<i64>, Step), i64)| {
            let takes_away =
                matches!(step, Step::Edge(EdgeChange { added: false, .. }) | Step::User(_, false));
            latest = latest.max(time.unwrap_or(if has_times { latest } else { row }));
            ((time.unwrap_or(latest), time.map_or(2, |_| u8::from(takes_away))), step)
        };
        let mut steps: Vec<_> = steps.into_iter().zip(0..).map(order).collect();
        steps.sort_by_key(|step| step.0);
        let (mut graph, mut changes) = (MemoryGraph::default(), Vec::new());
        for ((time, _), step) in steps {
            match step {
                Step::Edge(change) => graph.apply(change),
                Step::User(user, true) => graph.add_user(user),
                Step::User(user, false) => graph.remove_user(user),
            }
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
    pub(crate) fn split(&self, share: f64) -> (MemoryGraph, Vec<EdgeChange>) {
        let time = self
            .changes
            .get((self.changes.len() as f64 * share) as usize)
            .map_or(i64::MAX, |change| change.0);
        let (before, after) =
            self.changes.split_at(self.changes.partition_point(|change| change.0 < time));
        let mut graph = MemoryGraph::default();
        before.iter().for_each(|change| graph.apply(change.1));
        (graph, after.iter().map(|change| change.1).collect())
    }

    /// The percentage of the changes that came before `later`. Where many have one time, it is less
    /// than a split was asked for.
    pub(crate) fn percent_before(&self, later: &[EdgeChange]) -> f64 {
        100.0 * (1.0 - later.len() as f64 / self.changes.len() as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edge(follower: u64, followee: u64) -> Edge {
        Edge { follower: UserKey(follower), followee: UserKey(followee) }
    }

    #[test]
    fn nothing_from_the_time_of_the_split_on_is_in_the_graph_before_it() {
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
        assert_eq!((before.users(), after.len()), (vec![UserKey(1), UserKey(2)], 4));
        assert_eq!(history.percent_before(&after).round(), 20.0);
        assert!(before.contains(edge(1, 2)) && !history.graph.contains(edge(1, 2)));
    }

    #[test]
    fn a_step_without_a_time_comes_after_those_before_it() {
        let steps = [(None, 1, true), (Some(9), 1, false), (Some(5), 2, true), (None, 1, true)];
        let step = |(time, a, added)| (time, Step::Edge(EdgeChange { edge: edge(a, 0), added }));
        let history = History::of(steps.map(step).into());
        let order = history.changes.iter().map(|(_, c)| (c.edge.follower.0, c.added));
        assert!(order.eq([(1, true), (2, true), (1, false), (1, true)]));
    }
}
