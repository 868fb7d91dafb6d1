//! Reads the whole state as of one position, page by page, and loads such pages. Snapshots, exports
//! and the growth of walks all read it this way, while the shard keeps applying the log.

use liverank_dense::STAGE;
use liverank_model::{
    Direction, Edge, Expired, MAX_USER_LABELS, Position, Restriction, Result, UserKey, Weighting,
};

use super::{
    State,
    past::ListDiff,
    users::Adjacency,
    window::{EntryEnd, Sequence},
};
use crate::page::{Cursor, Page, PageList, PageUser, Section};

/// The most list members on one page.
const KEYS_PER_PAGE: usize = if cfg!(test) { 16 } else { 1 << 16 };
/// A user, a stamp, a label or a restriction takes as much of a page as this many list members.
const ITEM_COST_IN_KEYS: usize = 8;
const ITEMS_PER_PAGE: usize = KEYS_PER_PAGE / ITEM_COST_IN_KEYS;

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
            Section::Stamps => self.stamp_page(as_of, cursor, ITEMS_PER_PAGE),
            Section::TimedEvents => self.timed_event_page(as_of, cursor, ITEMS_PER_PAGE),
            Section::Labels => {
                let limit = ITEMS_PER_PAGE.div_ceil(MAX_USER_LABELS / 8);
                let (labels, next) = self.labels.page(position, UserKey(cursor.major), limit);
                (
                    Page { labels, ..Page::default() },
                    next.map(|user| Cursor { major: user.0, ..cursor }),
                )
            }
            Section::Restrictions => self.restriction_page(position, cursor),
            Section::OwnRestrictions => {
                let (Page { mut restrictions, .. }, next) = self.restriction_page(position, cursor);
                restrictions.retain(|(_, edge)| self.owns(edge.follower));
                (Page { restrictions, ..Page::default() }, next)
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
            if let Some(later) = self.users.records.get(index as usize + STAGE / 4) {
                lists.iter().for_each(|&direction| later.list(direction).prefetch(UserKey(0)));
            }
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

    fn restriction_page(&self, position: Position, from: Cursor) -> (Page, Option<Cursor>) {
        let edge = Edge { follower: UserKey(from.major), followee: UserKey(from.minor) };
        let first = (Restriction::BOTH[usize::from(from.part != 0)], edge);
        let (restrictions, next) = self.restrictions.page(position, first, ITEMS_PER_PAGE);
        let mut users: Vec<_> =
            restrictions.iter().flat_map(|(_, edge)| [edge.follower, edge.followee]).collect();
        users.sort_unstable();
        users.dedup();
        let names = users
            .into_iter()
            .filter_map(|user| Some((user, self.restrictions.name(user)?.to_owned())));
        let next = next.map(|(restriction, Edge { follower, followee })| Cursor {
            major: follower.0,
            part: restriction as u32,
            minor: followee.0,
            ..from
        });
        (Page { names: names.collect(), restrictions, ..Page::default() }, next)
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

    /// Loads the parts of a page that belong to this shard.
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
        page.stamps.into_iter().for_each(|timed| self.load_stamp(timed));
        for (user, labels) in page.labels {
            if self.owns(user) {
                self.labels.load(user, &labels);
            }
        }
        for (user, id) in page.names {
            if self.owns(user) {
                self.restrictions.keep_name(user, &id);
            }
        }
        for key @ (_, edge) in page.restrictions {
            if self.owns_an_end(edge) {
                self.restrictions.load(key, true);
            }
        }
    }

    /// Whether the id of `user` is known.
    pub(crate) fn can_name(&self, user: UserKey) -> bool {
        !user.is_hashed() || !self.name(user).is_empty()
    }
}
