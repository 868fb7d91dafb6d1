//! Compares shards with a plain model of the graph: now, in the past, and through their pages.

use std::collections::{BTreeMap, BTreeSet};

use liverank_model::{
    Direction, Edge, Format, HalfLife, Node, Position, Reason, ShardId, Strength, UserChange,
    UserKey, Weight, Weighting,
};
use proptest::{prelude::*, test_runner::RngSeed};
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

use super::*;
use crate::{
    Action, Page, Section,
    action::{DecodedEntry, Event},
    snapshot::for_each_page,
    wire::{decode_page, encode_page},
};

#[derive(Clone, Debug, Default, PartialEq)]
struct Model {
    users: BTreeSet<UserKey>,
    edges: BTreeMap<Edge, Weighting>,
}

impl Model {
    fn apply(&mut self, Event { action, weighting, .. }: Event) {
        match action {
            Action::Follow(edge) => {
                self.users.extend([edge.follower, edge.followee]);
                self.edges.insert(edge, weighting);
            }
            Action::Unfollow(edge) => _ = self.edges.remove(&edge),
            Action::AddUser(user) => _ = self.users.insert(user),
            Action::RemoveUser(user) => {
                self.users.remove(&user);
                self.edges.retain(|edge, _| edge.follower != user && edge.followee != user);
            }
            Action::Restrict(..) | Action::Lift(..) | Action::SetLabels(_) => {
                unreachable!("see label_tests.rs")
            }
        }
    }

    /// The graph that the shards held at `position`. Both ends of each edge must agree.
    fn of(shards: &[State], position: Position) -> Self {
        let (mut model, mut other_ends) = (Self::default(), BTreeMap::new());
        for shard in shards {
            let take = |page: Page| {
                for user in page.users {
                    let key = user.key;
                    model.users.insert(key);
                    model.edges.extend(user.following.iter().map(|(followee, weighting)| {
                        (Edge { follower: key, followee }, weighting)
                    }));
                    other_ends.extend(user.followers.iter().map(|(follower, weighting)| {
                        (Edge { follower, followee: key }, weighting)
                    }));
                }
                Ok(())
            };
            for_each_page(|section, cursor| shard.page(position, section, cursor), take).unwrap();
        }
        assert_eq!(model.edges, other_ends);
        model
    }
}

pub(super) fn shards(count: u32) -> Vec<State> {
    (0..count)
        .map(|index| {
            State::new(ShardId::new(index, count).unwrap(), Checkpoint::default(), HalfLife::NONE)
        })
        .collect()
}

pub(super) fn entry_at(events: &[Event], now: i64) -> DecodedEntry {
    DecodedEntry {
        id: Default::default(),
        format: Format::FIRST,
        events: events.to_vec(),
        label_sets: Vec::new(),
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
pub(super) fn reload(old: &[State], position: Position, count: u32) -> Vec<State> {
    let start = old[0].checkpoint_at(position).unwrap();
    let new = (0..count).map(|index| {
        let mut new = State::new(ShardId::new(index, count).unwrap(), start, old[0].half_life);
        for old in old {
            let load = |page| {
                new.load(decode_page(encode_page(page))?);
                Ok(())
            };
            for_each_page(|section, cursor| old.page(position, section, cursor), load).unwrap();
        }
        new
    });
    new.collect()
}

pub(super) fn edge(follower: u64, followee: u64) -> Edge {
    Edge { follower: UserKey(follower), followee: UserKey(followee) }
}

fn weighting(weight: f64, followed_at_ns: Option<i64>) -> Weighting {
    Weighting::new(Some(Weight::new(weight).unwrap()), followed_at_ns)
}

fn events(
    users: u64,
    times: impl Strategy<Value = Option<i64>>,
    has_weights: bool,
) -> impl Strategy<Value = Event> {
    (0..12_usize, 0..users, 0..users, times).prop_map(move |(kind, a, b, time_ns)| {
        let action = match kind {
            0 => Action::AddUser(UserKey(a)),
            1 => Action::RemoveUser(UserKey(a)),
            2..5 => Action::Unfollow(edge(a, b)),
            _ => Action::Follow(edge(a, b)),
        };
        let weighting = match kind {
            5..9 if has_weights => {
                weighting([0.5, 1.0, 2.0, 2.0][kind - 5], (kind % 2 == 0).then_some(-5))
            }
            _ => Weighting::PLAIN,
        };
        Event { action, time_ns, weighting }
    })
}

/// Up to `count` batches of up to `length` events. Half of the graphs have weights on some follows.
fn batches<T: Strategy<Value = Option<i64>> + Clone>(
    users: u64,
    times: T,
    [count, length]: [usize; 2],
) -> impl Strategy<Value = Vec<Vec<Event>>> {
    any::<bool>().prop_flat_map(move |has_weights| {
        prop::collection::vec(
            prop::collection::vec(events(users, times.clone(), has_weights), 0..length),
            1..count,
        )
    })
}

fn untimed(actions: &[Action]) -> Vec<Event> {
    actions.iter().map(|&action| action.into()).collect()
}

fn timed(action: Action, time_ns: i64) -> Event {
    Event { time_ns: Some(time_ns), ..action.into() }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn every_held_position_reads_as_it_was(
        batches in batches(12, Just(None), [20, 20]),
        count in 1..4_u32,
    ) {
        let (mut shards, mut history) = (shards(count), vec![Model::default()]);
        for batch in batches {
            let mut model = history[history.len() - 1].clone();
            batch.iter().for_each(|&event| model.apply(event));
            history.push(model.clone());
            let now = write_at(&mut shards, &batch, 0);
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

            // Replaying the feed on the held graph gives the current one, and every change is one.
            let strengths = |model: &Model| -> BTreeMap<_, _> {
                model.edges.iter().map(|(&edge, weighting)| (edge, Strength::new(weighting.weight.get()))).collect()
            };
            let (mut users, mut edges) = (history[held.0 as usize].users.clone(), strengths(&history[held.0 as usize]));
            for item in shards.iter().flat_map(|shard| shard.read_changes(held, now, 0).unwrap().0) {
                match item {
                    FeedItem::Edge(change) => {
                        prop_assert_eq!(edges.insert(change.edge, change.after).unwrap_or(Strength::ZERO), change.before);
                        prop_assert!(change.before != change.after || shards.iter().any(|shard| shard.has_weights));
                    }
                    FeedItem::User(UserChange { user, added: true }) => prop_assert!(users.insert(user)),
                    FeedItem::User(UserChange { user, added: false }) => prop_assert!(users.remove(&user)),
                }
            }
            edges.retain(|_, strength| *strength != Strength::ZERO);
            prop_assert_eq!((&users, edges), (&model.users, strengths(&model)));
        }
    }

    /// The model applies the events in time order. In a tie the weights rise, and unfollows and
    /// removals come last.
    #[test]
    fn timed_events_give_one_graph_in_any_order_across_snapshots_and_shards(
        (sorted, shuffled) in batches(5, (0..8_i64).prop_map(Some), [5, 20]).prop_map(|batches| batches.concat())
            .prop_flat_map(|events| (Just(events.clone()), Just([events.clone(), events].concat()).prop_shuffle())),
        counts in [1..4_u32, 1..4_u32],
        cut in 0..80_usize,
    ) {
        let (mut sorted, mut model) = (sorted, Model::default());
        sorted.sort_by_key(|event| (event.time_ns, matches!(event.action, Action::Unfollow(_) | Action::RemoveUser(_)), event.weighting));
        sorted.iter().for_each(|&event| model.apply(event));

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
        batches in batches(8, prop::option::of(0..8_i64), [15, 15]),
        ages in prop::collection::vec(0..5_usize, 15),
    ) {
        let (mut scanning, mut given_lists, mut history) = (shards(3), shards(3), vec![Model::default()]);
        for (batch, age) in batches.into_iter().zip(ages) {
            let position = write_at(&mut scanning, &batch, 0);
            let read_at = (history.len() - 1).saturating_sub(age);
            let edges = &history[read_at].edges;
            let lists = |user| [
                edges.keys().filter(|edge| edge.follower == user).map(|edge| edge.followee).collect(),
                edges.keys().filter(|edge| edge.followee == user).map(|edge| edge.follower).collect(),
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
        batches in batches(5, prop::option::of(0..8_i64), [12, 10]),
    ) {
        let (mut one, mut three) = (shards(1), shards(3));
        for (batch, now) in batches.iter().zip((0..).step_by(30)) {
            let position = write_at(&mut one, batch, now);
            write_at(&mut three, batch, now);
            one[0].min_window_changes = 1;
            one[0].make_room(None);
            let model = Model::of(&one, position);
            prop_assert!(model.edges.keys().all(|e| model.users.contains(&e.follower) && model.users.contains(&e.followee)));
            prop_assert_eq!(model, Model::of(&three, position));
        }
    }
}

#[test]
fn a_time_counts_for_its_window_and_then_leaves_memory() {
    let mut shards = shards(1);
    let late = [timed(Action::Follow(edge(1, 2)), 10)];
    write_at(&mut shards, &[timed(Action::Unfollow(edge(1, 2)), 20)], 0);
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

#[test]
fn a_cache_of_rewound_lists_outlasts_further_changes_and_serves_other_positions() {
    let mut shards = [State::new(ShardId::ONLY, Checkpoint::default(), HalfLife::NONE)];
    let (mut cache, mut random) = (RewindCache::default(), Xoshiro256PlusPlus::seed_from_u64(1));
    let nodes = vec![Node { user: UserKey(0), direction: Direction::Following }; 3000];
    let mut positions = Vec::new();
    // After write k, the list is that of the 100 users from 10k up.
    for first in (0..40).step_by(10) {
        let unfollows = (0..first).map(|user| Action::Unfollow(edge(0, user)));
        let follows = (first..first + 100).map(|user| Action::Follow(edge(0, user)));
        let actions: Vec<_> = unfollows.chain(follows).collect();
        positions.push((write_at(&mut shards, &untimed(&actions), 0), first));
        for &(position, first) in positions.iter().chain(&positions[..1]) {
            let mut samples = Vec::new();
            shards[0].sample(position, &nodes, &mut cache, &mut random, &mut samples).unwrap();
            samples.sort_unstable();
            samples.dedup();
            assert!(samples.into_iter().eq(first..first + 100));
        }
    }
}

/// After the position, the heaviest members go, others change their weight, and new ones come that
/// outweigh all the rest.
#[test]
fn samples_and_sums_follow_the_strengths_of_the_list_as_it_was() {
    const DAY_NS: i64 = 86_400_000_000_000;
    const DRAWS_EACH: usize = 400;
    let node = Node { user: UserKey(0), direction: Direction::Following };
    let follow = |user, weight, day: Option<i64>| Event {
        weighting: weighting(weight, day.map(|day| day * DAY_NS)),
        ..Action::Follow(edge(0, user)).into()
    };
    // One leaf and three levels; no change, a few, and a list of which nothing is left as it was.
    let sizes = [(5, 0), (5, 2), (5, 5), (700, 0), (700, 9), (700, 400), (700, 700)];
    for (half_life, (length, changed)) in
        [HalfLife::NONE, HalfLife(86_400_000)].into_iter().flat_map(|h| sizes.map(|size| (h, size)))
    {
        let fades = half_life != HalfLife::NONE;
        let mut shards = [State::new(ShardId::ONLY, Checkpoint::default(), half_life)];
        let (weight, day) = (|user| (1 + user % 3) as f64, |user| fades.then_some(user as i64 % 2));
        let first: Vec<_> = (0..length).map(|user| follow(user, weight(user), day(user))).collect();
        let position = write_at(&mut shards, &first, i64::MAX);
        let later = (0..changed).map(|user| user * 97 % length).flat_map(|user| {
            let change = match user % 4 {
                0 => Action::Unfollow(edge(0, user)).into(),
                kind => follow(user, [1e9, 1.0, 1e-9][kind as usize - 1], fades.then_some(2)),
            };
            [change, follow(length + user, weight(user), fades.then_some(9_000))]
        });
        write_at(&mut shards, &later.collect::<Vec<_>>(), i64::MAX);

        let strength = |user| weight(user) * f64::from(1 << day(user).unwrap_or(0));
        let (total, mut totals) = ((0..length).map(strength).sum::<f64>(), Vec::new());
        shards[0].totals(position, &[node], &mut totals).unwrap();
        assert!((totals[0].share_of(Strength::new(total)) - 1.0).abs() < 1e-7);

        let (nodes, mut samples) = (vec![node; DRAWS_EACH * length as usize], Vec::new());
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        shards[0]
            .sample(position, &nodes, &mut RewindCache::default(), &mut random, &mut samples)
            .unwrap();
        let mut counts = vec![0.0; length as usize];
        samples.into_iter().for_each(|user| counts[user as usize] += 1.0);
        // Five standard deviations of a count whose variance is below its mean.
        for (user, count) in (0..).zip(counts) {
            let mean = nodes.len() as f64 * strength(user) / total;
            assert!(
                (count - mean).abs() < 5.0 * mean.sqrt(),
                "{half_life}, {length}, {changed}: {user}"
            );
        }
    }
}
