//! The graph that some writes must give, worked out apart from the product's code.

use std::collections::{BTreeMap, BTreeSet};

use liverank_model::{Edge, UserKey};
use liverank_rpc::v1::{Event, ExportContent, Measure, event::Kind};
use liverank_social_store::Action;
use prost_types::Timestamp;

use crate::harness::*;

/// An action, with its time in seconds if it has one.
pub(super) type Change = (Action, Option<i64>);

/// One request.
#[derive(Clone)]
pub(super) struct SentWrite {
    pub(super) changes: Vec<Change>,
    /// A follow by a new user, which tells afterwards whether the request landed.
    pub(super) marker: Edge,
    /// Its position, if it was acknowledged.
    pub(super) position: Option<u64>,
    /// Whether it followed the one before on a stream.
    pub(super) is_pipelined: bool,
}

impl SentWrite {
    fn all_changes(&self) -> impl Iterator<Item = Change> {
        self.changes.iter().copied().chain([(Action::Follow(self.marker), None)])
    }

    pub(super) fn events(&self) -> Vec<Event> {
        let event = |(action, seconds): Change| {
            let event = match action {
                Action::Follow(edge) => follow(edge),
                Action::Unfollow(edge) => unfollow(edge),
                Action::AddUser(user) => Kind::AddUser(user.0.to_string()).into(),
                Action::RemoveUser(user) => Kind::RemoveUser(user.0.to_string()).into(),
                other => unreachable!("no writer sends {other:?}"),
            };
            Event { time: seconds.map(|seconds| Timestamp { seconds, nanos: 0 }), ..event }
        };
        self.all_changes().map(event).collect()
    }
}

#[derive(Default)]
pub(super) struct Model {
    pub(super) users: BTreeSet<UserKey>,
    pub(super) edges: BTreeSet<Edge>,
}

impl Model {
    /// The graph that a server holds.
    pub(super) async fn exported_from(api: &Api) -> Self {
        let (mut model, key) = (Self::default(), |id: String| id.parse().unwrap());
        for response in api.export(ExportContent::Edges, Measure::Unspecified).await {
            for event in response.events {
                match event.kind.unwrap() {
                    Kind::Follow(ends) => {
                        let edge = edge(key(ends.follower), key(ends.followee));
                        model.users.extend([edge.follower, edge.followee]);
                        model.edges.insert(edge);
                    }
                    Kind::AddUser(id) => _ = model.users.insert(UserKey(key(id))),
                    other => panic!("{other:?} is no part of a graph"),
                }
            }
        }
        model
    }

    /// The graph after `changes`. No user may have both timed and untimed ones.
    fn after(mut changes: Vec<Change>) -> Self {
        // The sort is stable, so the untimed keep their order. In a tie, what removes comes last.
        changes.sort_by_key(|&(action, time)| {
            time.map(|time| (time, matches!(action, Action::Unfollow(_) | Action::RemoveUser(_))))
        });
        let (mut users, mut followed_at, mut removed_at) =
            (BTreeSet::new(), BTreeMap::new(), BTreeMap::new());
        for (step, (action, _)) in changes.into_iter().enumerate() {
            match action {
                Action::Follow(edge) => {
                    users.extend(action.users());
                    followed_at.insert(edge, step);
                }
                Action::Unfollow(edge) => _ = followed_at.remove(&edge),
                Action::AddUser(user) => _ = users.insert(user),
                Action::RemoveUser(user) => {
                    users.remove(&user);
                    removed_at.insert(user, step);
                }
                other => unreachable!("no writer sends {other:?}"),
            }
        }
        followed_at.retain(|edge, step| {
            [edge.follower, edge.followee].iter().all(|user| removed_at.get(user) < Some(step))
        });
        Self { users, edges: followed_at.into_keys().collect() }
    }

    /// Asserts that this is the graph of whole requests of `history`: all that were acknowledged up
    /// to `position`, none that was acknowledged later, and any of those that are in doubt.
    pub(super) fn assert_is_of(&self, history: &[SentWrite], position: u64) {
        let (mut changes, mut last_landed) = (Vec::new(), true);
        for sent in history {
            let landed = self.edges.contains(&sent.marker);
            if let Some(acknowledged) = sent.position {
                assert_eq!(landed, acknowledged <= position, "write {acknowledged}, at {position}");
            }
            assert!(!landed || last_landed || !sent.is_pipelined, "a stream has a hole");
            last_landed = landed;
            if landed {
                changes.extend(sent.all_changes());
            }
        }
        let expected = Self::after(changes);
        let edges: Vec<_> = self.edges.symmetric_difference(&expected.edges).take(5).collect();
        let users: Vec<_> = self.users.symmetric_difference(&expected.users).take(5).collect();
        assert!(edges.is_empty() && users.is_empty(), "these differ: {edges:?} {users:?}");
    }
}
