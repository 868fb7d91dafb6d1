//! The fields of one shard's state, and the bound on its window of recent changes.

use liverank_model::{Direction, Position, Result, ShardId, UserKey};

use super::{stamps::Stamps, users::Users, window::Window};

/// The changes that the window holds at least. An edge is two of them, one at each end.
const MIN_WINDOW_CHANGES: usize = 1 << 19;
/// With one large entry on top, this stays within the distance that a change can link over.
const MAX_WINDOW_CHANGES: usize = 1 << 26;

pub(crate) struct State {
    /// Tells this state's cursors from those of another, whose users have other indices.
    pub(super) instance: u64,
    pub(super) shard: ShardId,
    /// While a shard is put together from those of another layout, the one that is being read.
    pub(super) source_shard: ShardId,
    pub(super) users: Users,
    pub(super) user_count: u64,
    /// The entries of all lists, by direction.
    pub(super) total_list_lens: [u64; 2],
    pub(super) window: Window,
    pub(super) min_window_changes: usize,
    pub(super) stamps: Stamps,
}

impl State {
    /// An empty state at `position`, where the log's clock stands at `clock_ms`.
    pub(crate) fn new(shard: ShardId, position: Position, clock_ms: i64) -> Self {
        Self {
            instance: rand::random(),
            shard,
            source_shard: ShardId::ONLY,
            users: Users::default(),
            user_count: 0,
            total_list_lens: [0; 2],
            window: Window::new(position, clock_ms),
            min_window_changes: MIN_WINDOW_CHANGES,
            stamps: Stamps::default(),
        }
    }

    /// Keeps only the users who are also those of `source`, a shard of another layout.
    pub(crate) fn restricted_to(self, source: ShardId) -> Self {
        Self { source_shard: source, ..self }
    }

    pub(crate) fn position(&self) -> Position {
        self.window.last().position
    }

    pub(crate) fn clock_ms_at(&self, position: Position) -> Result<i64> {
        Ok(self.window.end_of(position)?.clock_ms)
    }

    pub(crate) fn user_count(&self) -> u64 {
        self.user_count
    }

    pub(crate) fn total_list_len(&self, direction: Direction) -> u64 {
        self.total_list_lens[direction as usize]
    }

    pub(super) fn owns(&self, user: UserKey) -> bool {
        self.shard.owns(user) && self.source_shard.owns(user)
    }

    /// It grows with the graph, as does the time that a snapshot or a growth of walks holds it.
    pub(super) fn window_capacity(&self) -> usize {
        (self.total_list_lens.iter().sum::<u64>() as usize / 16)
            .clamp(self.min_window_changes, MAX_WINDOW_CHANGES)
    }

    /// Lets old changes go, but none after `held`. Says whether there is room for an entry.
    pub(crate) fn make_room(&mut self, held: Option<Position>) -> bool {
        while self.window.len() + self.stamps.undo_log_len() > self.window_capacity() {
            let Some(evicted) = self.window.evict_oldest(held) else { return false };
            for (sequence, change) in evicted {
                let is_user_removal = change.member().is_none() && !change.added();
                if is_user_removal {
                    // Free the record, unless the user has been added again since.
                    let record = &self.users.records[change.user as usize];
                    if record.adjacencies[Direction::Following as usize].last_change == sequence {
                        self.users.forget(change.user);
                    }
                }
            }
            self.stamps.forget_before(self.window.first());
        }
        true
    }
}
