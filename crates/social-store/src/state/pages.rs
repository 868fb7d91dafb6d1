//! Reads the whole state as of one position, page by page, and loads such pages. Snapshots, exports
//! and the growth of walks all read it this way, while the shard keeps applying the log.

use liverank_model::{Direction, Edge, Expired, Position, Result, UserKey, Weighting};

use super::{
    State,
    past::ListDiff,
    stamps::{Stamp, StampKey},
    users::Adjacency,
    window::{Effect, EntryEnd, Sequence},
};
use crate::{
    Action,
    page::{Cursor, Page, PageList, PageUser, Section, TimedEvent},
};

/// The most list members on one page.
const KEYS_PER_PAGE: usize = if cfg!(test) { 16 } else { 1 << 16 };
/// A user or a stamp takes as much of a page as this many list members.
const ITEM_COST_IN_KEYS: usize = 8;

impl State {
    /// The page that starts at `cursor`, and the cursor of the next.
    pub(crate) fn page(
        &self,
        position: Position,
        section: Section,
        cursor: Option<Cursor>,
    ) -> Result<(Page, Option<Cursor>)> {
        let cursor = cursor.unwrap_or(Cursor { instance: self.instance, ..Cursor::default() });
        if cursor.instance != self.instance {
            return Err(Expired::Cursor.because("the replica that gave the earlier pages is gone"));
        }
        let as_of = self.window.end_of(position)?;
        Ok(match section {
            Section::Users => self.user_page(as_of, &[], cursor),
            Section::Following => self.user_page(as_of, &[Direction::Following], cursor),
            Section::BothLists => self.user_page(as_of, &Direction::BOTH, cursor),
            Section::Stamps => self.stamp_page(as_of, cursor, Some),
            Section::TimedEvents => {
                self.stamp_page(as_of, cursor, |stamp| self.as_replayable_event(stamp, as_of))
            }
        })
    }

    fn user_page(
        &self,
        as_of: EntryEnd,
        lists: &[Direction],
        from: Cursor,
    ) -> (Page, Option<Cursor>) {
        let (mut page, mut room) = (Page::default(), KEYS_PER_PAGE);
        let mut diff = ListDiff::default();
        let (mut start_part, mut start_key) = (from.part as usize, UserKey(from.minor));
        let cursor = |major, part, key: UserKey| Some(Cursor { major, part, minor: key.0, ..from });
        for (record, index) in self.users.records.iter().zip(0..).skip(from.major as usize) {
            if room < ITEM_COST_IN_KEYS {
                return (page, cursor(index, 0, UserKey(0)));
            }
            room -= ITEM_COST_IN_KEYS;
            if !self.was_present(record, as_of.sequence) {
                continue;
            }
            let [following_count, followers_count] = record
                .adjacencies
                .each_ref()
                .map(|adjacency| self.past_len(adjacency, as_of.sequence, &mut diff));
            let (mut on_page, mut next) = (<[PageList; 2]>::default(), None);
            for (part, &direction) in lists.iter().enumerate().skip(start_part) {
                let first = if part == start_part { start_key } else { UserKey(0) };
                let adjacency = &record.adjacencies[direction as usize];
                let next_key;
                (on_page[part], next_key) =
                    self.past_part(adjacency, as_of.sequence, first, room, &mut diff);
                room -= on_page[part].keys.len();
                if let Some(key) = next_key {
                    next = cursor(index, part as u32, key);
                    break;
                }
            }
            let [following, followers] = on_page;
            let name = self.name(record.key);
            page.users.push(PageUser {
                key: record.key,
                name,
                following_count,
                followers_count,
                following,
                followers,
            });
            if next.is_some() {
                return (page, next);
            }
            (start_part, start_key) = (0, UserKey(0));
        }
        (page, None)
    }

    /// The length that a list had just after the change `since`. `diff` is scratch space.
    fn past_len(&self, adjacency: &Adjacency, since: Sequence, diff: &mut ListDiff) -> u32 {
        if self.has_weights {
            return self.rewind_members(adjacency, since).past_len(&adjacency.list) as u32;
        }
        self.rewind(adjacency, since, diff);
        diff.past_len(adjacency.list.plain()) as u32
    }

    /// Up to `limit` of the members that it had then, from `first` up, and the key of the next.
    fn past_part(
        &self,
        adjacency: &Adjacency,
        since: Sequence,
        first: UserKey,
        limit: usize,
        diff: &mut ListDiff,
    ) -> (PageList, Option<UserKey>) {
        if self.has_weights {
            let members = self.rewind_members(adjacency, since);
            let mut entries = members.past_from(&adjacency.list, first);
            let (keys, weightings) = entries.by_ref().take(limit).unzip();
            return (PageList { keys, weightings }, entries.next().map(|(key, _)| key));
        }
        self.rewind(adjacency, since, diff);
        let mut keys = diff.past_from(adjacency.list.plain(), first);
        (
            PageList { keys: keys.by_ref().take(limit).collect(), weightings: Vec::new() },
            keys.next(),
        )
    }

    fn stamp_page(
        &self,
        as_of: EntryEnd,
        from: Cursor,
        filter_map: impl Fn((StampKey, Stamp)) -> Option<(StampKey, Stamp)>,
    ) -> (Page, Option<Cursor>) {
        let first = Action::from_parts(from.part, from.major, from.minor);
        let Ok((first, _)) = first.map(stamp_key_of) else { return Default::default() };
        let (stamps, next) = self.stamps.page(as_of, first, KEYS_PER_PAGE / ITEM_COST_IN_KEYS);
        let stamps = stamps.into_iter().filter_map(filter_map).map(|(key, stamp)| TimedEvent {
            action: action_of(key, stamp.is_removal()),
            time: stamp.time_ns,
            weighting: stamp.weighting.unwrap_or(Weighting::PLAIN),
            expires_at: stamp.expires_at_ms,
        });
        let next = next.map(|key| action_of(key, false).to_parts());
        let next = next.map(|(part, major, minor)| Cursor { part, major, minor, ..from });
        (Page { stamps: stamps.collect(), ..Page::default() }, next)
    }

    /// Adjusts a stamp so that its event creates nothing that was absent at `as_of`. Returns `None`
    /// if the stamp is another shard's to report.
    ///
    /// A follow whose edge is gone becomes an unfollow at the same time, which rejects the same
    /// late events. Likewise, the latest event that created a user who is gone becomes their removal.
    fn as_replayable_event(
        &self,
        (key, stamp): (StampKey, Stamp),
        as_of: EntryEnd,
    ) -> Option<(StampKey, Stamp)> {
        match key {
            StampKey::Edge(Edge { follower, followee }) if self.owns(follower) => {
                let was_there = self.users.get(follower).is_some_and(|record| {
                    let adjacency = &record.adjacencies[Direction::Following as usize];
                    let changes = self.window.chain(adjacency.last_change, as_of.sequence);
                    let flips = changes.filter(|(_, change)| {
                        change.effect() != Effect::Reweighted
                            && change.member().is_some_and(|(_, other)| other == followee)
                    });
                    adjacency.list.contains(followee) == (flips.count() % 2 == 0)
                });
                Some((key, Stamp { weighting: stamp.weighting.filter(|_| was_there), ..stamp }))
            }
            StampKey::Created(user) => match self.users.get(user) {
                Some(record) if self.was_present(record, as_of.sequence) => Some((key, stamp)),
                _ => Some((StampKey::Removed(user), Stamp { weighting: None, ..stamp })),
            },
            StampKey::Removed(user) if self.owns(user) => Some((key, stamp)),
            _ => None,
        }
    }

    /// Loads both ends of each follow of `user` whose followee has been loaded.
    pub(crate) fn load_follows(&mut self, user: &PageUser) {
        let Some(follower) = self.users.find(user.key) else { return };
        for (key, weighting) in user.following.iter() {
            let Some(followee) = self.users.find(key) else { continue };
            for (part, (index, other)) in
                [(follower, key), (followee, user.key)].into_iter().enumerate()
            {
                let list = &mut self.users.records[index as usize].adjacencies[part].list;
                self.total_list_lens[part] +=
                    u64::from(list.set(other, Some(weighting), self.half_life).is_none());
            }
            self.has_weights |= weighting != Weighting::PLAIN;
        }
    }

    /// Loads the users and stamps of a page that belong to this shard.
    pub(crate) fn load(&mut self, page: Page) {
        for user in page.users {
            let key = user.key;
            if !self.owns(key) {
                continue;
            }
            let index = self.users.find_or_insert(key);
            let record = &mut self.users.records[index as usize];
            if !record.present {
                record.present = true;
                self.user_count += 1;
            }
            for (part, PageList { keys, weightings }) in
                [user.following, user.followers].iter().enumerate()
            {
                record.adjacencies[part].list.extend(keys, weightings, self.half_life);
                self.has_weights |= record.adjacencies[part].list.tree().is_some();
                self.total_list_lens[part] += keys.len() as u64;
            }
            if key.is_hashed() {
                self.users.names.insert(key, user.name.into());
            }
        }
        for TimedEvent { action, time, weighting, expires_at } in page.stamps {
            let (key, is_removal) = stamp_key_of(action);
            let is_ours = match key {
                StampKey::Edge(edge) => self.owns(edge.follower) || self.owns(edge.followee),
                StampKey::Created(user) => self.owns(user),
                StampKey::Removed(_) => true,
            };
            if is_ours {
                let weighting = (!is_removal).then_some(weighting);
                self.stamps
                    .load(key, Stamp { time_ns: time, weighting, expires_at_ms: expires_at });
            }
        }
    }
}

/// The event that made a stamp.
fn action_of(key: StampKey, is_removal: bool) -> Action {
    match key {
        StampKey::Edge(edge) if is_removal => Action::Unfollow(edge),
        StampKey::Edge(edge) => Action::Follow(edge),
        StampKey::Created(user) => Action::AddUser(user),
        StampKey::Removed(user) => Action::RemoveUser(user),
    }
}

/// The inverse of [`action_of`].
fn stamp_key_of(action: Action) -> (StampKey, bool) {
    match action {
        Action::Follow(edge) => (StampKey::Edge(edge), false),
        Action::Unfollow(edge) => (StampKey::Edge(edge), true),
        Action::AddUser(user) => (StampKey::Created(user), false),
        Action::RemoveUser(user) => (StampKey::Removed(user), true),
    }
}
