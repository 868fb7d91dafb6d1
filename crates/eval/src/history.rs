//! A graph, with the order in which its edges arrived.

use std::time::{Duration, SystemTime};

use foldhash::HashMap;
use liverank_model::{Direction, Edge, EdgeChange, HalfLife, Strength, UserKey, Weight, Weighting};
use liverank_walks::{MemoryGraph, Random};
use rand::seq::SliceRandom;

/// One event of a file.
#[derive(Clone, Copy, Debug)]
pub enum GraphEvent {
    /// Adds an edge, or sets its weighting anew.
    Follow(Edge, Weighting),
    /// Removes an edge.
    Unfollow(Edge),
    /// A user is added (`true`) or removed (`false`).
    User(UserKey, bool),
}

#[cfg(test)]
impl GraphEvent {
    pub(crate) fn plain(edge: Edge, is_follow: bool) -> Self {
        if is_follow { Self::Follow(edge, Weighting::PLAIN) } else { Self::Unfollow(edge) }
    }
}

/// The order of events that have the same time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum TieBreak {
    Addition(Weighting),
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
    /// That of `graph` and `changes`.
    pub(crate) half_life: HalfLife,
    /// Every follow in order, with its time and what a half-life would store for it. It is empty
    /// without times.
    follows: Vec<(i64, Edge, Weighting)>,
}

impl History {
    /// Applies the events in order of time. An event without a time comes after all the events that
    /// precede it in the file.
    pub fn of(events: Vec<(Option<i64>, GraphEvent)>, half_life: HalfLife) -> Self {
        Self::replay(events, half_life, |_, weight, _| weight)
    }

    /// Like [`History::of`], but a follow adds its weight to that of its edge, up to the greatest.
    pub fn of_sums(events: Vec<(Option<i64>, GraphEvent)>, half_life: HalfLife) -> Self {
        let mut sums = HashMap::<Edge, f64>::default();
        Self::replay(events, half_life, |edge, weight, graph| {
            let sum = sums.entry(edge).or_default();
            *sum = weight.get() + if graph.contains(edge) { *sum } else { 0.0 };
            Weight::new(*sum).unwrap_or(Weight::MAX)
        })
    }

    /// `new_weight` gives an edge's weight after a follow, from the follow's and the graph before it.
    fn replay(
        events: Vec<(Option<i64>, GraphEvent)>,
        half_life: HalfLife,
        mut new_weight: impl FnMut(Edge, Weight, &MemoryGraph) -> Weight,
    ) -> Self {
        let has_times = events.iter().any(|(time, _)| time.is_some());
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let now_ns = since_1970.as_nanos() as i64;
        let mut latest = i64::MIN;
        let mut ordered = Vec::with_capacity(events.len());
        for (row, (time, event)) in events.into_iter().enumerate() {
            let (time, tie_break) = match (time, event) {
                (Some(time), GraphEvent::Follow(_, weighting)) => {
                    (time, TieBreak::Addition(weighting))
                }
                (Some(time), GraphEvent::User(_, true)) => {
                    (time, TieBreak::Addition(Weighting::PLAIN))
                }
                (Some(time), _) => (time, TieBreak::Removal),
                (None, _) if has_times => (latest, TieBreak::Untimed),
                (None, _) => (row as i64, TieBreak::Untimed),
            };
            latest = latest.max(time);
            ordered.push((time, tie_break, event));
        }
        ordered.sort_by_key(|&(time, tie_break, _)| (time, tie_break));
        let (mut graph, mut changes, mut follows) =
            (MemoryGraph::default(), Vec::new(), Vec::new());
        for (time, tie_break, event) in ordered {
            match event {
                GraphEvent::Follow(edge, mut weighting) => {
                    weighting.weight = new_weight(edge, weighting.weight, &graph);
                    let dated =
                        weighting.dated((tie_break != TieBreak::Untimed).then_some(time), now_ns);
                    graph.set(edge, half_life.strength(dated));
                    follows.extend(has_times.then_some((time, edge, dated)));
                }
                GraphEvent::Unfollow(edge) => graph.unfollow(edge),
                GraphEvent::User(user, true) => graph.add_user(user),
                GraphEvent::User(user, false) => graph.remove_user(user),
            }
            changes.extend(graph.take_changes().edges.into_iter().map(|change| (time, change)));
        }
        Self { graph, changes, has_times, half_life, follows }
    }

    /// The changes that add `edges`, with their strengths at the end.
    pub(crate) fn additions(&self, edges: &[Edge]) -> Vec<EdgeChange> {
        edges.iter().map(|&edge| EdgeChange::addition(edge, self.graph.strength(edge))).collect()
    }

    /// The changes that remove them again.
    pub(crate) fn removals(&self, edges: &[Edge]) -> Vec<EdgeChange> {
        edges.iter().map(|&edge| EdgeChange::removal(edge, self.graph.strength(edge))).collect()
    }

    /// For each edge, the time of the follow that last made it.
    pub(crate) fn times_of_arrival(&self) -> HashMap<Edge, i64> {
        let additions = self.changes.iter().filter(|(_, change)| change.growth() > 0);
        additions.map(|&(time, change)| (change.edge, time)).collect()
    }

    /// The graph of some of the final `edges`, weighted under `half_life` as they were when the last
    /// of them arrived. Later follows of the same edges would give the future away.
    pub(crate) fn graph_of(&self, edges: &[Edge], half_life: HalfLife) -> MemoryGraph {
        if !self.has_times {
            return MemoryGraph::from_weighted_edges(
                edges.iter().map(|&edge| (edge, self.graph.strength(edge))),
            );
        }
        let arrivals = self.times_of_arrival();
        let end = edges.iter().map(|edge| arrivals[edge]).max();
        let follows = self.follows.iter().take_while(|&&(time, ..)| Some(time) <= end);
        let strengths: HashMap<Edge, Strength> =
            follows.map(|&(_, edge, dated)| (edge, half_life.strength(dated))).collect();
        MemoryGraph::from_weighted_edges(edges.iter().map(|&edge| (edge, strengths[&edge])))
    }

    /// The time from the first follow that has one to the last.
    pub(crate) fn span(&self) -> Duration {
        let mut times = self.follows.iter().map(|&(time, ..)| time).filter(|&time| time > i64::MIN);
        let span = times.next().zip(times.next_back()).map(|(first, last)| last.abs_diff(first));
        Duration::from_nanos(span.unwrap_or(0))
    }

    /// The edges at the end, in random order.
    pub fn shuffled_edges(&self, random: &mut Random) -> Vec<Edge> {
        let mut edges = edges_of(&self.graph);
        edges.shuffle(random);
        edges
    }

    /// The graph at the end, as if its edges had come in random order.
    pub(crate) fn shuffled(&self, random: &mut Random) -> Self {
        let changes = (0..).zip(self.additions(&self.shuffled_edges(random))).collect();
        Self { graph: self.graph.clone(), changes, has_times: false, follows: Vec::new(), ..*self }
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
                .map(|(time, a, b, added)| (Some(time), GraphEvent::plain(edge(a, b), added)))
                .into(),
            HalfLife::NONE,
        );
        let (before, after) = history.split(0.5);
        assert_eq!((before.users(), after.len()), (vec![UserKey(1), UserKey(2)], 4));
        assert_eq!(history.percent_before(&after).round(), 20.0);
        assert!(before.contains(edge(1, 2)) && !history.graph.contains(edge(1, 2)));
    }

    #[test]
    fn a_visible_edge_has_the_weight_and_the_age_that_it_had_at_the_split() {
        const SECOND: i64 = 1_000_000_000;
        let follow = |(seconds, followee, weight): (i64, _, _)| {
            let weighting = Weighting::new(Some(Weight::new(weight).unwrap()), None);
            (Some(seconds * SECOND), GraphEvent::Follow(edge(0, followee), weighting))
        };
        let events = [(1, 1, 9.0), (2, 1, 5.0), (2, 1, 3.0), (4, 2, 1.0), (5, 3, 1.0), (6, 1, 7.0)];
        let history = History::of(events.map(follow).into(), HalfLife::NONE);
        let ratio = |half_life| {
            let graph = history.graph_of(&[edge(0, 1), edge(0, 2)], half_life);
            graph.strength(edge(0, 1)).share_of(graph.strength(edge(0, 2)))
        };
        assert_eq!([HalfLife::NONE, HalfLife(1_000)].map(ratio), [5.0, 1.25]);

        let summed =
            History::of_sums(events.map(follow).into_iter().rev().collect(), HalfLife::NONE);
        let graph = summed.graph_of(&[edge(0, 1), edge(0, 2)], HalfLife::NONE);
        assert_eq!(graph.strength(edge(0, 1)), Strength::new(17.0));
    }

    #[test]
    fn an_event_without_a_time_comes_after_those_before_it() {
        let events = [(None, 1, true), (Some(9), 1, false), (Some(5), 2, true), (None, 1, true)];
        let event = |(time, a, added)| (time, GraphEvent::plain(edge(a, 0), added));
        let history = History::of(events.map(event).into(), HalfLife::NONE);
        let order = history.changes.iter().map(|(_, c)| (c.edge.follower.0, c.growth() > 0));
        assert!(order.eq([(1, true), (2, true), (1, false), (1, true)]));
    }
}
