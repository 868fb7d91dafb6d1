//! Hides the latest follows of a graph, so that a measure can be judged by how many it finds.

use foldhash::{HashMap, HashSet};
use liverank_model::{Direction, Edge, UserKey};
use liverank_walks::{MemoryGraph, Random};
use rand::seq::SliceRandom;

use crate::history::History;

/// Recall is measured in a list of this length.
pub(crate) const RECALL_LIMIT: usize = 10;
/// A user is judged only if they follow at least this many in the visible graph.
pub(crate) const MIN_FOLLOWING: usize = 3;

/// A user, with the follows that are hidden from the measures.
pub(crate) struct Subject {
    pub(crate) user: UserKey,
    pub(crate) hidden: HashSet<UserKey>,
}

impl Subject {
    /// The hidden follows at the start of `list`, as a share of those that could be there.
    pub(crate) fn recall(&self, list: impl IntoIterator<Item = UserKey>) -> f64 {
        let hits = list.into_iter().take(RECALL_LIMIT).filter(|user| self.hidden.contains(user));
        hits.count() as f64 / self.hidden.len().min(RECALL_LIMIT) as f64
    }
}

/// The edges of the final graph without self-follows, from the earliest to the latest. Edges of
/// the same time, and those of a graph without times, are in random order.
pub(crate) fn edges_by_time(history: &History, random: &mut Random) -> Vec<Edge> {
    let mut edges = history.shuffled_edges(random);
    edges.retain(|edge| edge.follower != edge.followee);
    if history.has_times {
        let times = history.times_of_arrival();
        edges.sort_by_cached_key(|edge| times[edge]);
    }
    edges
}

/// A visible graph, and users whose hidden follows are sought in it.
pub(crate) struct Holdout {
    pub(crate) graph: MemoryGraph,
    pub(crate) subjects: Vec<Subject>,
}

impl Holdout {
    /// Takes up to `users` random subjects. Only hidden follows of visible users are sought.
    pub(crate) fn new(
        graph: MemoryGraph,
        hidden: &[Edge],
        users: usize,
        random: &mut Random,
    ) -> Self {
        let is_visible =
            |user| Direction::BOTH.iter().any(|&side| !graph.list(user, side).is_empty());
        let mut sought = HashMap::<UserKey, HashSet<UserKey>>::default();
        for &Edge { follower, followee } in hidden {
            if graph.list(follower, Direction::Following).len() >= MIN_FOLLOWING
                && is_visible(followee)
            {
                sought.entry(follower).or_default().insert(followee);
            }
        }
        let mut subjects: Vec<_> =
            sought.into_iter().map(|(user, hidden)| Subject { user, hidden }).collect();
        // The order of a hash map differs from run to run.
        subjects.sort_unstable_by_key(|subject| subject.user);
        subjects.shuffle(random);
        subjects.truncate(users);
        Self { graph, subjects }
    }
}

#[cfg(test)]
mod tests {
    use liverank_model::HalfLife;
    use rand::SeedableRng;

    use super::*;
    use crate::GraphEvent;

    fn edge((follower, followee): (u64, u64)) -> Edge {
        Edge { follower: UserKey(follower), followee: UserKey(followee) }
    }

    #[test]
    fn an_edge_counts_at_the_follow_that_made_it() {
        let events = [
            (1, 0, 1, true),
            (2, 0, 2, true),
            (3, 0, 3, true),
            (4, 0, 0, true),
            (5, 0, 1, true),
            (6, 0, 2, false),
            (7, 0, 2, true),
            (8, 0, 4, true),
            (9, 0, 4, false),
        ];
        let step = |(time, a, b, added)| (Some(time), GraphEvent::plain(edge((a, b)), added));
        let edges = edges_by_time(
            &History::of(events.map(step).into(), HalfLife::NONE),
            &mut Random::seed_from_u64(1),
        );
        assert_eq!(edges, [(0, 1), (0, 3), (0, 2)].map(edge));
    }

    #[test]
    fn only_follows_of_visible_users_by_those_who_follow_three_are_sought() {
        let visible = [(0, 1), (0, 2), (0, 3), (4, 1), (4, 5)].map(edge);
        let hidden = [(0, 4), (0, 5), (0, 9), (4, 2)].map(edge);
        let subjects = Holdout::new(
            MemoryGraph::from_edges(visible),
            &hidden,
            10,
            &mut Random::seed_from_u64(1),
        )
        .subjects;
        assert_eq!((subjects.len(), subjects[0].user), (1, UserKey(0)));
        assert_eq!(subjects[0].recall([9, 5].map(UserKey)), 0.5);
        assert_eq!(subjects[0].recall((10..20).chain([4, 5]).map(UserKey)), 0.0);
    }
}
