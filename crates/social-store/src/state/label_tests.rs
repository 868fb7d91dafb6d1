//! Compares the shards' labels, hides and blocks with a plain model: now, in the past, and replayed.

use std::collections::{BTreeMap, BTreeSet};

use liverank_model::{
    DataSet, Edge, Label, LabelFilter, LabelSet, Position, Restriction, UserKey, Verdict,
};
use proptest::{prelude::*, test_runner::RngSeed};

use super::{
    State,
    tests::{edge, entry_at, reload, shards},
};
use crate::{Action, Event, Page, Section, snapshot::for_each_page};

const USERS: u64 = 5;
const LABELS: [&str; 3] = ["a", "b", "c"];

/// An event, with its labels if it sets any.
type Change = (Event, LabelSet);

#[derive(Clone, Debug, Default, PartialEq)]
struct Model {
    users: BTreeSet<UserKey>,
    labels: BTreeMap<UserKey, LabelSet>,
    restrictions: BTreeSet<(Restriction, Edge)>,
}

impl Model {
    fn apply(&mut self, (event, labels): &Change) {
        match event.action {
            Action::Restrict(kind, edge) => _ = self.restrictions.insert((kind, edge)),
            Action::Lift(kind, edge) => _ = self.restrictions.remove(&(kind, edge)),
            Action::SetLabels(user) => {
                self.users.insert(user);
                self.labels.insert(user, labels.clone());
                self.labels.retain(|_, labels| !labels.is_empty());
            }
            Action::RemoveUser(user) => {
                self.users.remove(&user);
                self.labels.remove(&user);
                self.restrictions
                    .retain(|(_, edge)| edge.follower != user && edge.followee != user);
            }
            action => self.users.extend(action.users()),
        }
    }

    /// What the shards held at `position`. The shards of both users must agree on each restriction.
    fn of(shards: &[State], position: Position) -> Self {
        let (mut model, mut other_ends) = (Self::default(), BTreeSet::new());
        for shard in shards {
            let take = |page: Page| {
                model.users.extend(page.users.iter().map(|user| user.key));
                model.labels.extend(page.labels);
                let kept = page.restrictions.into_iter();
                model
                    .restrictions
                    .extend(kept.clone().filter(|(_, edge)| shard.owns(edge.follower)));
                other_ends.extend(kept.filter(|(_, edge)| shard.owns(edge.followee)));
                Ok(())
            };
            for_each_page(|section, cursor| shard.page(position, section, cursor), take).unwrap();
        }
        assert_eq!(model.restrictions, other_ends);
        model
    }

    fn verdict(&self, user: UserKey, seeds: &[UserKey], filter: &LabelFilter) -> Verdict {
        let has = |label| self.labels.get(&user).is_some_and(|labels| labels.contains(label));
        let is_restricted = self.restrictions.iter().any(|&(kind, Edge { follower, followee })| {
            (followee == user && seeds.contains(&follower))
                || (kind == Restriction::Block && follower == user && seeds.contains(&followee))
        });
        let passes = filter.all_of.iter().all(has)
            && (filter.any_of.is_empty() || filter.any_of.iter().any(has))
            && !filter.none_of.iter().any(has);
        match (passes, is_restricted || !self.users.contains(&user)) {
            (false, _) => Verdict::FilteredOut,
            (true, true) => Verdict::Restricted,
            (true, false) => Verdict::Shown,
        }
    }
}

fn labels() -> impl Strategy<Value = Vec<Label>> {
    prop::collection::vec(
        prop::sample::select(&LABELS[..]).prop_map(|text| Label::new(text).unwrap()),
        0..3,
    )
}

fn changes(
    times: impl Strategy<Value = Option<i64>>,
    count: usize,
) -> impl Strategy<Value = Vec<Change>> {
    let change = (0..12_usize, 0..USERS, 0..USERS, times, labels()).prop_map(
        |(kind, a, b, time_ns, labels)| {
            let action = match kind {
                0 => Action::RemoveUser(UserKey(a)),
                1 => Action::AddUser(UserKey(a)),
                2..4 => Action::Lift(Restriction::BOTH[kind % 2], edge(a, b)),
                4..8 => Action::Restrict(Restriction::BOTH[kind % 2], edge(a, b)),
                _ => Action::SetLabels(UserKey(a)),
            };
            (Event { time_ns, ..action.into() }, labels.into_iter().collect())
        },
    );
    prop::collection::vec(change, 0..count)
}

fn write(shards: &mut [State], changes: &[Change]) -> Position {
    let mut entry = entry_at(&changes.iter().map(|change| change.0).collect::<Vec<_>>(), 0);
    let setting = changes.iter().filter(|(event, _)| matches!(event.action, Action::SetLabels(_)));
    entry.label_sets = setting.map(|(_, labels)| labels.clone()).collect();
    let position = shards[0].position().next();
    shards.iter_mut().for_each(|shard| shard.apply(position, &entry));
    position
}

/// The events of a backup: the timed ones, and then those that make `model`.
fn backup(shards: &[State], position: Position) -> Vec<Change> {
    let mut changes = Vec::new();
    for shard in shards {
        let mut cursor = None;
        loop {
            let (page, next) = shard.page(position, Section::TimedEvents, cursor).unwrap();
            let stamps = page.stamps.into_iter();
            changes.extend(stamps.map(|timed| {
                (Event { time_ns: Some(timed.time), ..timed.action.into() }, timed.labels)
            }));
            cursor = next;
            if cursor.is_none() {
                break;
            }
        }
    }
    let model = Model::of(shards, position);
    let restrictions = model.restrictions.iter().map(|&(kind, edge)| Action::Restrict(kind, edge));
    let plain = model.users.iter().map(|&user| Action::AddUser(user)).chain(restrictions);
    changes.extend(plain.map(|action| (action.into(), LabelSet::default())));
    changes.extend(
        model.labels.into_iter().map(|(user, labels)| (Action::SetLabels(user).into(), labels)),
    );
    changes
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn every_held_position_reads_as_it_was_and_screens_as_the_model_does(
        batches in prop::collection::vec(changes(Just(None), 15), 1..12),
        count in 1..4_u32,
        (all_of, any_of, none_of) in (labels(), labels(), labels()),
        seeds in prop::collection::btree_set((0..USERS).prop_map(UserKey), 0..4),
    ) {
        let (mut shards, mut history) = (shards(count), vec![Model::default()]);
        let (filter, seeds) = (LabelFilter { all_of, any_of, none_of }, Vec::from_iter(seeds));
        for batch in batches {
            let mut model = history[history.len() - 1].clone();
            batch.iter().for_each(|change| model.apply(change));
            history.push(model.clone());
            let now = write(&mut shards, &batch).0;
            for shard in &mut shards {
                shard.min_window_changes = 1;
                shard.make_room(Some(Position(now.saturating_sub(3))));
            }
            for position in now.saturating_sub(3)..=now {
                prop_assert_eq!(&Model::of(&shards, Position(position)), &history[position as usize]);
            }
            for shard in &shards {
                let users: Vec<_> = (0..USERS).map(UserKey).filter(|&user| shard.owns(user)).collect();
                for filter in [&filter, &LabelFilter::default()] {
                    prop_assert!(shard.screen(&users, &seeds, filter).eq(users.iter().map(|&user| model.verdict(user, &seeds, filter))));
                }
                let passing = users.iter().copied().filter(|&user| model.verdict(user, &[], &filter) == Verdict::Shown);
                let is_narrowed = !filter.all_of.is_empty() || !filter.any_of.is_empty();
                prop_assert_eq!(shard.all_passing(&filter, 9), is_narrowed.then(|| passing.collect()));
            }
            let in_use: BTreeSet<_> = model.labels.values().flat_map(|labels| labels.iter()).collect();
            prop_assert_eq!(shards.iter().flat_map(State::distinct_labels).collect::<BTreeSet<_>>(), in_use);
        }
    }

    /// The model applies the events in time order. In a tie the sets of labels fall, and what undoes or
    /// removes comes last.
    #[test]
    fn timed_events_give_one_state_in_any_order_across_snapshots_backups_and_shards(
        (sorted, shuffled) in changes((0..6_i64).prop_map(Some), 40)
            .prop_flat_map(|changes| (Just(changes.clone()), Just([changes.clone(), changes].concat()).prop_shuffle())),
        counts in [1..4_u32, 1..4_u32],
        cut in 0..80_usize,
    ) {
        let (mut sorted, mut model) = (sorted, Model::default());
        sorted.sort_by_key(|(event, labels)| {
            (event.time_ns, matches!(event.action, Action::Lift(..) | Action::RemoveUser(_)), std::cmp::Reverse(labels.clone()))
        });
        sorted.iter().for_each(|change| model.apply(change));

        let (first, second) = shuffled.split_at(cut.min(shuffled.len()));
        let mut old = shards(counts[0]);
        let position = write(&mut old, first);
        let end = write(&mut old, second);
        prop_assert_eq!(&Model::of(&old, end), &model);
        let mut restored = shards(counts[1]);
        write(&mut restored, &backup(&old, position));
        for mut new in [reload(&old, position, counts[1]), restored] {
            let end = write(&mut new, second);
            prop_assert_eq!(&Model::of(&new, end), &model);
        }
    }

    #[test]
    fn after_timed_and_untimed_events_a_backup_is_whole_and_a_second_delivery_changes_no_label(
        changes in changes(prop::option::of(0..6_i64), 40),
    ) {
        let (mut one, mut three) = (shards(1), shards(3));
        let position = write(&mut one, &changes);
        write(&mut three, &backup(&one, position));
        let model = Model::of(&one, position);
        prop_assert_eq!(&Model::of(&three, position), &model);
        let mut timed = changes;
        timed.retain(|(event, _)| event.time_ns.is_some());
        let end = write(&mut one, &timed);
        prop_assert_eq!(Model::of(&one, end).labels, model.labels);
    }
}

#[test]
fn the_id_of_a_hidden_stranger_is_kept_until_the_hide_has_left_the_window() {
    let (mut shard, stranger) = (shards(1).remove(0), DataSet::LOCAL.key_of("stranger"));
    shard.min_window_changes = 1;
    let hide = Edge { follower: UserKey(1), followee: stranger };
    let mut entry = entry_at(&[Action::Restrict(Restriction::Hide, hide).into()], 0);
    entry.names.insert(stranger, "stranger".into());
    shard.apply(Position(1), &entry);
    shard.apply(Position(2), &entry_at(&[Action::RemoveUser(UserKey(1)).into()], 0));
    shard.make_room(Some(Position(1)));
    assert_eq!((shard.profile(stranger).name, shard.user_count()), ("stranger".into(), 0));
    shard.make_room(None);
    assert_eq!(shard.profile(stranger).name, "");
}
