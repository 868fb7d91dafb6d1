//! The whole state as of one position, page by page, and back. Snapshots, exports and the growth
//! of walks all read it this way, while the shard goes on applying the log.

use liverank_model::{Direction, Edge, Expired, Position, Result, UserKey};

use super::{
    State,
    past::Difference,
    stamps::{Stamp, Subject},
    window::Mark,
};
use crate::{
    Action,
    page::{Cursor, Page, PageUser, Section, TimedEvent},
};

/// The list entries of one page. A user or a stamp counts as [`USER_WEIGHT`] of them.
const PAGE_ENTRIES: usize = if cfg!(test) { 16 } else { 1 << 16 };
const USER_WEIGHT: usize = 8;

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
        let mark = self.window.mark_at(position)?;
        Ok(match section {
            Section::Users => self.user_page(mark, &[], cursor),
            Section::Following => self.user_page(mark, &[Direction::Following], cursor),
            Section::BothLists => self.user_page(mark, &Direction::BOTH, cursor),
            Section::Stamps => self.stamp_page(mark, cursor, Some),
            Section::TimedEvents => {
                self.stamp_page(mark, cursor, |stamp| self.as_replayable_event(stamp, mark))
            }
        })
    }

    fn user_page(&self, mark: Mark, lists: &[Direction], from: Cursor) -> (Page, Option<Cursor>) {
        let (mut page, mut room) = (Page::default(), PAGE_ENTRIES);
        let mut differences: [Difference; 2] = Default::default();
        let mut start = (from.part as usize, UserKey(from.minor));
        let cursor = |major, part, key: UserKey| Some(Cursor { major, part, minor: key.0, ..from });
        for (record, index) in self.users.records.iter().zip(0..).skip(from.major as usize) {
            let Some(left) = room.checked_sub(USER_WEIGHT) else {
                return (page, cursor(index, 0, UserKey(0)));
            };
            room = left;
            if !self.was_present(record, mark.sequence) {
                continue;
            }
            let [following_count, followers_count] = [0, 1].map(|part| {
                self.rewind(&record.sides[part], mark.sequence, &mut differences[part]);
                differences[part].past_len(&record.sides[part].list) as u32
            });
            let (mut on_page, mut next) = ([Vec::new(), Vec::new()], None);
            for (part, &direction) in lists.iter().enumerate().skip(start.0) {
                let first = if part == start.0 { start.1 } else { UserKey(0) };
                let mut keys = differences[part].past_from(record.list(direction), first);
                on_page[part].extend(keys.by_ref().take(room));
                room -= on_page[part].len();
                if let Some(key) = keys.next() {
                    next = cursor(index, part as u32, key);
                    break;
                }
            }
            let ([following, followers], name) = (on_page, self.name(record.key));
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
            start = (0, UserKey(0));
        }
        (page, None)
    }

    fn stamp_page(
        &self,
        mark: Mark,
        from: Cursor,
        choose: impl Fn((Subject, Stamp)) -> Option<(Subject, Stamp)>,
    ) -> (Page, Option<Cursor>) {
        let first = Action::from_parts(from.part, from.major, from.minor);
        let Ok((first, _)) = first.map(subject_of) else { return Default::default() };
        let (stamps, next) = self.stamps.page(mark, first, PAGE_ENTRIES / USER_WEIGHT);
        let stamps = stamps.into_iter().filter_map(choose).map(|(subject, stamp)| {
            let Stamp { time, removes, expires_at } = stamp;
            TimedEvent { action: action_of(subject, removes), time, expires_at }
        });
        let next = next.map(|subject| action_of(subject, false).to_parts());
        let next = next.map(|(part, major, minor)| Cursor { part, major, minor, ..from });
        (Page { stamps: stamps.collect(), ..Page::default() }, next)
    }

    /// The stamp of an own user, as an event that creates nothing that was absent at `mark`.
    /// A follow whose edge is gone turns away the same late events as an unfollow at its time.
    fn as_replayable_event(
        &self,
        (subject, stamp): (Subject, Stamp),
        mark: Mark,
    ) -> Option<(Subject, Stamp)> {
        match subject {
            Subject::Edge(Edge { follower, followee }) if self.owns(follower) => {
                let was_there = self.users.get(follower).is_some_and(|record| {
                    let side = &record.sides[Direction::Following as usize];
                    let changes = self.window.chain(side.last_change, mark.sequence);
                    let flips = changes.filter(|c| c.entry().is_some_and(|e| e.1 == followee));
                    side.list.contains(followee) == (flips.count() % 2 == 0)
                });
                Some((subject, Stamp { removes: stamp.removes || !was_there, ..stamp }))
            }
            Subject::Created(user) => {
                self.was_present(self.users.get(user)?, mark.sequence).then_some((subject, stamp))
            }
            Subject::Removed(user) if self.owns(user) => Some((subject, stamp)),
            _ => None,
        }
    }

    /// Takes in what is this shard's of a page.
    pub(crate) fn load(&mut self, page: Page) {
        for user in page.users {
            let key = user.key;
            if !self.owns(key) {
                continue;
            }
            let index = self.users.find_or_make(key);
            let record = &mut self.users.records[index as usize];
            self.present += u64::from(!std::mem::replace(&mut record.present, true));
            for (part, keys) in [user.following, user.followers].iter().enumerate() {
                record.sides[part].list.extend(keys.iter().copied());
                self.entries[part] += keys.len() as u64;
            }
            if key.is_hashed() {
                self.users.names.insert(key, user.name.into());
            }
        }
        for TimedEvent { action, time, expires_at } in page.stamps {
            let (subject, removes) = subject_of(action);
            let is_ours = match subject {
                Subject::Edge(edge) => self.owns(edge.follower) || self.owns(edge.followee),
                Subject::Created(user) => self.owns(user),
                Subject::Removed(_) => true,
            };
            if is_ours {
                self.stamps.load(subject, Stamp { time, removes, expires_at });
            }
        }
    }
}

/// The event that made a stamp.
fn action_of(subject: Subject, removes: bool) -> Action {
    match subject {
        Subject::Edge(edge) if removes => Action::Unfollow(edge),
        Subject::Edge(edge) => Action::Follow(edge),
        Subject::Created(user) => Action::AddUser(user),
        Subject::Removed(user) => Action::RemoveUser(user),
    }
}

/// The inverse of [`action_of`].
fn subject_of(action: Action) -> (Subject, bool) {
    match action {
        Action::Follow(edge) => (Subject::Edge(edge), false),
        Action::Unfollow(edge) => (Subject::Edge(edge), true),
        Action::AddUser(user) => (Subject::Created(user), false),
        Action::RemoveUser(user) => (Subject::Removed(user), true),
    }
}
