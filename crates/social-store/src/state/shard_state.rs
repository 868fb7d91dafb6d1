//! The fields of one shard's state, and the bound on its window of recent changes.

use liverank_model::{Direction, Position, Result, ShardId, UserKey};

use super::{stamps::Stamps, users::Users, window::Window};

/// The changes that the window holds at least. An edge is two of them, one at each end.
const MIN_WINDOW: usize = 1 << 19;
/// With one large entry on top, this stays within the distance that a change can link over.
const MAX_WINDOW: usize = 1 << 26;

pub(crate) struct State {
    /// Tells this state's cursors from those of another, whose users have other indices.
    pub(super) instance: u64,
    pub(super) shard: ShardId,
    /// While a shard is put together from those of another layout, the one that is being read.
    pub(super) within: ShardId,
    pub(super) users: Users,
    pub(super) present: u64,
    /// The entries of all lists, by direction.
    pub(super) entries: [u64; 2],
    pub(super) window: Window,
    pub(super) min_window: usize,
    pub(super) stamps: Stamps,
}

impl State {
    /// An empty state at `position`, where the log's clock stands at `clock`.
    pub(crate) fn new(shard: ShardId, position: Position, clock: i64) -> Self {
        Self {
            instance: rand::random(),
            shard,
            within: ShardId::ONLY,
            users: Users::default(),
            present: 0,
            entries: [0; 2],
            window: Window::new(position, clock),
            min_window: MIN_WINDOW,
            stamps: Stamps::default(),
        }
    }

    /// Keeps only the users who are also those of `source`, a shard of another layout.
    pub(crate) fn within(self, source: ShardId) -> Self {
        Self { within: source, ..self }
    }

    pub(crate) fn position(&self) -> Position {
        self.window.last().position
    }

    pub(crate) fn clock_at(&self, position: Position) -> Result<i64> {
        Ok(self.window.mark_at(position)?.clock)
    }

    pub(crate) fn user_count(&self) -> u64 {
        self.present
    }

    pub(crate) fn entry_count(&self, direction: Direction) -> u64 {
        self.entries[direction as usize]
    }

    pub(super) fn owns(&self, user: UserKey) -> bool {
        self.shard.owns(user) && self.within.owns(user)
    }

    /// It grows with the graph, as does the time that a snapshot or a growth of walks holds it.
    pub(super) fn window_capacity(&self) -> usize {
        (self.entries.iter().sum::<u64>() as usize / 16).clamp(self.min_window, MAX_WINDOW)
    }

    /// Lets old changes go, but none after `held`. Says whether there is room for an entry.
    pub(crate) fn make_room(&mut self, held: Option<Position>) -> bool {
        while self.window.len() + self.stamps.window_len() > self.window_capacity() {
            let Some(passed) = self.window.pop(held) else { return false };
            for (sequence, change) in passed {
                if change.entry().is_none() && !change.added() {
                    let record = &self.users.records[change.user as usize];
                    if record.sides[Direction::Following as usize].last_change == sequence {
                        self.users.forget(change.user);
                    }
                }
            }
            self.stamps.forget_before(self.window.first());
        }
        true
    }
}
