//! Compares shards with a plain model of the graph: now, in the past, and through their pages.

use std::collections::{BTreeMap, BTreeSet};

use liverank_model::{Direction, Edge, Format, Node, Position, Reason, ShardId, UserKey};
use proptest::{prelude::*, test_runner::RngSeed};
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

use super::*;
use crate::{
    Action, Page, Section,
    action::{DecodedEntry, Event},
    snapshot::for_each_page,
};

#[derive(Clone, Debug, Default, PartialEq)]
struct Model {
    users: BTreeSet<UserKey>,
    edges: BTreeSet<Edge>,
}

impl Model {
    fn apply(&mut self, action: Action) {
        match action {
            Action::Follow(edge) => {
                self.users.extend([edge.follower, edge.followee]);
                self.edges.insert(edge);
            }
            Action::Unfollow(edge) => _ = self.edges.remove(&edge),
            Action::AddUser(user) => _ = self.users.insert(user),
            Action::RemoveUser(user) => {
                self.users.remove(&user);
                self.edges.retain(|edge| edge.follower != user && edge.followee != user);
            }
        }
    }

    /// The graph that the shards held at `position`. Both ends of each edge must agree.
    fn of(shards: &[State], position: Position) -> Self {
        let (mut model, mut other_ends) = (Self::default(), BTreeSet::new());
        for shard in shards {
            let take = |page: Page| {
                for user in page.users {
                    let key = user.key;
                    model.users.insert(key);
                    model.edges.extend(
                        user.following.into_iter().map(|followee| Edge { follower: key, followee }),
                    );
                    other_ends.extend(
                        user.followers.into_iter().map(|follower| Edge { follower, followee: key }),
                    );
                }
                Ok(())
            };
            for_each_page(|section, cursor| shard.page(position, section, cursor), take).unwrap();
        }
        assert_eq!(model.edges, other_ends);
        model
    }
}

fn shards(count: u32) -> Vec<State> {
    (0..count)
        .map(|index| State::new(ShardId::new(index, count).unwrap(), Checkpoint::default()))
        .collect()
}

fn entry_at(events: &[Event], now: i64) -> DecodedEntry {
    DecodedEntry {
        id: Default::default(),
        format: Format::FIRST,
        events: events.to_vec(),
        names: Default::default(),
        removed_lists: Default::default(),
        removed_lists_position: Position(0),
        written_at_ms: now,
        time_window_ms: 100,
    }
}

fn write_at(shards: &mut [State], events: &[Event], now: i64) -> Position {
    let batch = entry_at(events, now);
    let position = shards[0].position().next();
    shards.iter_mut().for_each(|shard| shard.apply(position, &batch));
    position
}

/// Builds `count` new shards from the pages of `old` as of `position`.
fn reload(old: &[State], position: Position, count: u32) -> Vec<State> {
    let start = old[0].checkpoint_at(position).unwrap();
    let new = (0..count).map(|index| {
        let mut new = State::new(ShardId::new(index, count).unwrap(), start);
        for old in old {
            let load = |page| {
                new.load(page);
                Ok(())
            };
            for_each_page(|section, cursor| old.page(position, section, cursor), load).unwrap();
        }
        new
    });
    new.collect()
}

fn edge(follower: u64, followee: u64) -> Edge {
    Edge { follower: UserKey(follower), followee: UserKey(followee) }
}

fn actions(users: u64) -> impl Strategy<Value = Action> {
    (0..12, 0..users, 0..users).prop_map(|(kind, a, b)| match kind {
        0 => Action::AddUser(UserKey(a)),
        1 => Action::RemoveUser(UserKey(a)),
        2..5 => Action::Unfollow(edge(a, b)),
        _ => Action::Follow(edge(a, b)),
    })
}

fn untimed(actions: &[Action]) -> Vec<Event> {
    actions.iter().map(|&action| (action, None)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn every_held_position_reads_as_it_was(
        batches in prop::collection::vec(prop::collection::vec(actions(12), 0..20), 1..20),
        count in 1..4_u32,
    ) {
        let (mut shards, mut history) = (shards(count), vec![Model::default()]);
        for batch in batches {
            let mut model = history[history.len() - 1].clone();
            batch.iter().for_each(|&action| model.apply(action));
            history.push(model.clone());
            let now = write_at(&mut shards, &untimed(&batch), 0);
            let held = Position(now.0.saturating_sub(3));
            for shard in &mut shards {
                shard.min_window_changes = 1;
                shard.make_room(Some(held));
            }
            for position in held.0..=now.0 {
                prop_assert_eq!(&Model::of(&shards, Position(position)), &history[position as usize]);
            }
            prop_assert_eq!(shards.iter().map(State::user_count).sum::<u64>(), model.users.len() as u64);
            let entries = shards.iter().map(|shard| shard.total_list_len(Direction::Followers));
            prop_assert_eq!(entries.sum::<u64>(), model.edges.len() as u64);

            // Replaying the feed on the held graph gives the current one, and no change is a no-op.
            let mut fed = history[held.0 as usize].clone();
            for shard in &shards {
                for action in shard.read_changes(held, now, 0).unwrap().0 {
                    prop_assert!(match action {
                        Action::Follow(edge) => fed.edges.insert(edge),
                        Action::Unfollow(edge) => fed.edges.remove(&edge),
                        Action::AddUser(user) => fed.users.insert(user),
                        Action::RemoveUser(user) => fed.users.remove(&user),
                    }, "a change changed nothing");
                }
            }
            prop_assert_eq!(fed, model);
        }
    }

    /// The model applies the events in time order. In a tie, unfollows and removals come last.
    #[test]
    fn timed_events_give_one_graph_in_any_order_across_snapshots_and_shards(
        (sorted, shuffled) in prop::collection::vec((actions(5), (0..8_i64).prop_map(Some)), 0..40)
            .prop_flat_map(|events| (Just(events.clone()), Just([events.clone(), events].concat()).prop_shuffle())),
        counts in [1..4_u32, 1..4_u32],
        cut in 0..80_usize,
    ) {
        let (mut sorted, mut model) = (sorted, Model::default());
        sorted.sort_by_key(|event| (event.1, matches!(event.0, Action::Unfollow(_) | Action::RemoveUser(_))));
        sorted.iter().for_each(|event| model.apply(event.0));

        let (first, second) = shuffled.split_at(cut.min(shuffled.len()));
        let mut old = shards(counts[0]);
        let snapshot_at = write_at(&mut old, first, 0);
        let end = write_at(&mut old, second, 1);
        let mut new = reload(&old, snapshot_at, counts[1]);
        for events in second.chunks(3) {
            write_at(&mut new, events, 1);
        }
        prop_assert_eq!(&Model::of(&old, end), &model);
        prop_assert_eq!(&Model::of(&new, new[0].position()), &model);
    }

    #[test]
    fn lists_in_an_entry_give_the_same_changes_as_a_scan(
        batches in prop::collection::vec((prop::collection::vec((actions(8), prop::option::of(0..8_i64)), 0..15), 0..5_usize), 1..15),
    ) {
        let (mut scanning, mut given_lists, mut history) = (shards(3), shards(3), vec![Model::default()]);
        for (batch, age) in batches {
            let position = write_at(&mut scanning, &batch, 0);
            let read_at = (history.len() - 1).saturating_sub(age);
            let edges = &history[read_at].edges;
            let lists = |user| [
                edges.iter().filter(|edge| edge.follower == user).map(|edge| edge.followee).collect(),
                edges.iter().filter(|edge| edge.followee == user).map(|edge| edge.follower).collect(),
            ];
            let mut entry = entry_at(&batch, 0);
            entry.removed_lists = (0..8).map(UserKey).map(|user| (user, lists(user))).collect();
            entry.removed_lists_position = Position(read_at as u64);
            for (shard, scanned) in given_lists.iter_mut().zip(&scanning) {
                // The window reaches back three entries.
                shard.min_window_changes = 1;
                shard.make_room(Some(Position(position.0.saturating_sub(4))));
                prop_assert!(!shard.foreign_edges(&entry).took_scan || age > 3);
                shard.apply(position, &entry);
                let changes = |state: &State| state.read_changes(Position(position.0 - 1), position, 0).unwrap().0.collect::<Vec<_>>();
                prop_assert_eq!(changes(shard), changes(scanned));
            }
            history.push(Model::of(&given_lists, position));
        }
    }

    #[test]
    fn timed_and_untimed_events_together_give_one_graph_in_every_layout(
        batches in prop::collection::vec(prop::collection::vec((actions(5), prop::option::of(0..8_i64)), 0..10), 1..12),
    ) {
        let (mut one, mut three) = (shards(1), shards(3));
        for (batch, now) in batches.iter().zip((0..).step_by(30)) {
            let position = write_at(&mut one, batch, now);
            write_at(&mut three, batch, now);
            one[0].min_window_changes = 1;
            one[0].make_room(None);
            let model = Model::of(&one, position);
            prop_assert!(model.edges.iter().all(|e| model.users.contains(&e.follower) && model.users.contains(&e.followee)));
            prop_assert_eq!(model, Model::of(&three, position));
        }
    }
}

#[test]
fn a_time_counts_for_its_window_and_then_leaves_memory() {
    let mut shards = shards(1);
    let late = [(Action::Follow(edge(1, 2)), Some(10))];
    write_at(&mut shards, &[(Action::Unfollow(edge(1, 2)), Some(20))], 0);
    let within = write_at(&mut shards, &late, 99);
    let after = write_at(&mut shards, &late, 199);
    assert_eq!([within, after].map(|position| Model::of(&shards, position).edges.len()), [0, 1]);

    let stamps = |shard: &State, position| {
        shard.page(position, Section::Stamps, None).unwrap().0.stamps.len()
    };
    assert!(stamps(&shards[0], after) > 0);
    let end = write_at(&mut shards, &untimed(&[Action::Follow(edge(3, 4))]), 300);
    shards[0].min_window_changes = 1;
    shards[0].make_room(None);
    assert_eq!((stamps(&shards[0], end), shards[0].stamps.len()), (0, 0));
}

#[test]
fn a_full_window_waits_for_a_hold_and_turns_away_a_reader_without_one() {
    let mut shards = shards(1);
    shards[0].min_window_changes = 4;
    for user in 0..4 {
        write_at(&mut shards, &untimed(&[Action::Follow(edge(user, 9))]), 0);
    }
    assert!(!shards[0].make_room(Some(Position(1))));
    assert_eq!(shards[0].batch_end(Position(1)), Ok(Position(2)));
    assert!(shards[0].make_room(None));
    assert_eq!(shards[0].batch_end(Position(1)).unwrap_err().reason(), Reason::TooFarBehind);
}

#[test]
fn samples_are_uniform_over_the_list_as_it_was() {
    const DRAWS_EACH: usize = 400;
    // Short and chunked lists; a few changes, many, and a list of which nothing is left.
    for (length, removed, added) in
        [(5, 0, 0), (5, 2, 3), (40, 10, 18), (3, 1, 2000), (900, 300, 300), (600, 600, 5)]
    {
        let mut shards = shards(1);
        let follows = |range: std::ops::Range<u64>| range.map(|user| Action::Follow(edge(0, user)));
        let position = write_at(&mut shards, &untimed(&follows(0..length).collect::<Vec<_>>()), 0);
        let unfollows = (0..removed).map(|user| Action::Unfollow(edge(0, user)));
        let later: Vec<_> = unfollows
            .chain(follows(length..length + added))
            .chain(follows(0..removed / 2))
            .collect();
        write_at(&mut shards, &untimed(&later), 0);

        let nodes = vec![
            Node { user: UserKey(0), direction: Direction::Following };
            DRAWS_EACH * length as usize
        ];
        let (mut samples, mut counts) = (Vec::new(), BTreeMap::<u64, f64>::new());
        shards[0]
            .sample(
                position,
                &nodes,
                &mut RewindCache::default(),
                &mut Xoshiro256PlusPlus::seed_from_u64(1),
                &mut samples,
            )
            .unwrap();
        samples.into_iter().for_each(|user| *counts.entry(user).or_default() += 1.0);
        assert!(counts.keys().copied().eq(0..length));
        // Five standard deviations of a count whose variance is below its mean.
        let mean = DRAWS_EACH as f64;
        assert!(counts.values().all(|count| (count - mean).abs() < 5.0 * mean.sqrt()), "{length}");
    }
}
