//! A graph, with the order in which its edges arrived.

use liverank_model::{Direction, Edge, EdgeChange, UserKey};
use liverank_walks::{MemoryGraph, Random};
use rand::seq::SliceRandom;

/// One event of a file.
#[derive(Clone, Copy, Debug)]
pub enum GraphEvent {
    /// A follow, or an unfollow.
    Edge(EdgeChange),
    /// A user is added (`true`) or removed (`false`).
    User(UserKey, bool),
}

/// The order of events that have the same time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum TieBreak {
    Addition,
    Removal,
    Untimed,
}

/// The changes that made a graph.
pub struct History {
    /// The graph at the end.
    pub graph: MemoryGraph,
    /// The edge changes that had an effect, in order. Each has its time, or its row number if the
    /// file has no times.
    pub(crate) changes: Vec<(i64, EdgeChange)>,
    /// Whether the order is that of real times, and not merely the file's.
    pub(crate) has_times: bool,
}

impl History {
    /// Applies the events in order of time. An event without a time comes after all the events that
    /// precede it in the file.
    pub fn of(events: Vec<(Option<i64>, GraphEvent)>) -> Self {
        let has_times = events.iter().any(|(time, _)| time.is_some());
        let mut latest = i64::MIN;
        let mut ordered = Vec::with_capacity(events.len());
        for (row, (time, event)) in events.into_iter().enumerate() {
            let is_removal = matches!(
                event,
                GraphEvent::Edge(EdgeChange { added: false, .. }) | GraphEvent::User(_, false)
            );
            let (time, tie_break) = match time {
                Some(time) if is_removal => (time, TieBreak::Removal),
                Some(time) => (time, TieBreak::Addition),
                None if has_times => (latest, TieBreak::Untimed),
                None => (row as i64, TieBreak::Untimed),
            };
            latest = latest.max(time);
            ordered.push((time, tie_break, event));
        }
        ordered.sort_by_key(|&(time, tie_break, _)| (time, tie_break));
        let (mut graph, mut changes) = (MemoryGraph::default(), Vec::new());
        for (time, _, event) in ordered {
            match event {
                GraphEvent::Edge(change) => graph.apply(change),
                GraphEvent::User(user, true) => graph.add_user(user),
                GraphEvent::User(user, false) => graph.remove_user(user),
            }
            changes.extend(graph.take_changes().edges.into_iter().map(|change| (time, change)));
        }
        Self { graph, changes, has_times }
    }

    /// A graph whose past is unknown, as if its edges had come in key order.
    pub fn without_times(graph: MemoryGraph) -> Self {
        let follows = edges_of(&graph).into_iter().map(|edge| EdgeChange { edge, added: true });
        Self { changes: (0..).zip(follows).collect(), graph, has_times: false }
    }

    /// The edges at the end, in random order.
    pub fn shuffled_edges(&self, random: &mut Random) -> Vec<Edge> {
        let mut edges = edges_of(&self.graph);
        edges.shuffle(random);
        edges
    }

    /// The graph at the end, as if its edges had come in random order.
    pub(crate) fn shuffled(&self, random: &mut Random) -> Self {
        let follows =
            self.shuffled_edges(random).into_iter().map(|edge| EdgeChange { edge, added: true });
        Self { graph: self.graph.clone(), changes: (0..).zip(follows).collect(), has_times: false }
    }

    pub(crate) fn order_name(&self) -> &'static str {
        if self.has_times { "real order" } else { "file order" }
    }

    /// Splits the history at the time by which `share` of the changes have arrived. Returns the
    /// graph strictly before that time, and the changes from then on.
    pub(crate) fn split(&self, share: f64) -> (MemoryGraph, Vec<EdgeChange>) {
        let time = self
            .changes
            .get((self.changes.len() as f64 * share) as usize)
            .map_or(i64::MAX, |&(time, _)| time);
        let (before, after) =
            self.changes.split_at(self.changes.partition_point(|&(other, _)| other < time));
        let mut graph = MemoryGraph::default();
        before.iter().for_each(|&(_, change)| graph.apply(change));
        (graph, after.iter().map(|&(_, change)| change).collect())
    }

    /// The percentage of the changes that precede `later`. If many changes share the time of the
    /// split, this is below the share that was asked for.
    pub(crate) fn percent_before(&self, later: &[EdgeChange]) -> f64 {
        100.0 * (1.0 - later.len() as f64 / self.changes.len() as f64)
    }
}

/// Every edge, in key order.
fn edges_of(graph: &MemoryGraph) -> Vec<Edge> {
    let of_user = |follower| {
        graph
            .list(follower, Direction::Following)
            .iter()
            .map(move |&followee| Edge { follower, followee })
    };
    graph.users().into_iter().flat_map(of_user).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edge(follower: u64, followee: u64) -> Edge {
        Edge { follower: UserKey(follower), followee: UserKey(followee) }
    }

    #[test]
    fn nothing_from_the_time_of_the_split_on_is_in_the_graph_before_it() {
        let events = [
            (30, 4, 5, true),
            (20, 2, 3, true),
            (10, 1, 2, true),
            (40, 1, 2, false),
            (20, 3, 4, true),
            (50, 2, 3, true),
        ];
        let history = History::of(
            events
                .map(|(time, a, b, added)| {
                    (Some(time), GraphEvent::Edge(EdgeChange { edge: edge(a, b), added }))
                })
                .into(),
        );
        let (before, after) = history.split(0.5);
        assert_eq!((before.users(), after.len()), (vec![UserKey(1), UserKey(2)], 4));
        assert_eq!(history.percent_before(&after).round(), 20.0);
        assert!(before.contains(edge(1, 2)) && !history.graph.contains(edge(1, 2)));
    }

    #[test]
    fn an_event_without_a_time_comes_after_those_before_it() {
        let events = [(None, 1, true), (Some(9), 1, false), (Some(5), 2, true), (None, 1, true)];
        let event =
            |(time, a, added)| (time, GraphEvent::Edge(EdgeChange { edge: edge(a, 0), added }));
        let history = History::of(events.map(event).into());
        let order = history.changes.iter().map(|(_, c)| (c.edge.follower.0, c.added));
        assert!(order.eq([(1, true), (2, true), (1, false), (1, true)]));
    }
}
