//! The fields of one shard's state, and the bound on its window of recent changes.

use liverank_model::{Direction, Edge, Format, HalfLife, Position, Result, ShardId, UserKey};

use super::{
    labels::Labels,
    restrictions::Restrictions,
    stamps::Stamps,
    users::Users,
    window::{Checkpoint, Effect, Window},
};

/// The window's least capacity. A follow or unfollow is two changes, one at each end of the edge.
const MIN_WINDOW_CHANGES: usize = 1 << 19;
/// The window's greatest capacity. Even with one large entry more, the distance between two changes
/// fits in the 29 bits that a change has for it.
const MAX_WINDOW_CHANGES: usize = 1 << 26;

pub(crate) struct State {
    /// A random id. A page cursor holds a user's index, so it is valid only in the state that
    /// issued it.
    pub(super) instance: u64,
    pub(super) shard: ShardId,
    /// While a shard is rebuilt from snapshots of another shard count, the shard whose snapshot is
    /// being read. Otherwise [`ShardId::ONLY`], which owns every user.
    pub(super) source_shard: ShardId,
    /// The highest format of the entries so far. A reader of this state must understand it.
    pub(crate) format: Format,
    pub(crate) half_life: HalfLife,
    /// Whether any member has had a weight or a time. Until then, all that concerns them is skipped.
    pub(crate) has_weights: bool,
    pub(super) users: Users,
    pub(super) user_count: u64,
    /// The sum of the lengths of all lists, by direction.
    pub(super) total_list_lens: [u64; 2],
    pub(super) window: Window,
    pub(super) min_window_changes: usize,
    pub(super) stamps: Stamps,
    pub(super) labels: Labels,
    pub(super) restrictions: Restrictions,
}

impl State {
    /// An empty state at `start`.
    pub(crate) fn new(shard: ShardId, start: Checkpoint, half_life: HalfLife) -> Self {
        Self {
            instance: rand::random(),
            shard,
            source_shard: ShardId::ONLY,
            format: half_life.format(),
            half_life,
            has_weights: false,
            users: Users::default(),
            user_count: 0,
            total_list_lens: [0; 2],
            window: Window::new(start),
            min_window_changes: MIN_WINDOW_CHANGES,
            stamps: Stamps::default(),
            labels: Labels::default(),
            restrictions: Restrictions::default(),
        }
    }

    /// From now on, ignores the users that `source` does not own.
    pub(crate) fn restricted_to(self, source: ShardId) -> Self {
        Self { source_shard: source, ..self }
    }

    pub(crate) fn position(&self) -> Position {
        self.window.last().position
    }

    pub(crate) fn checkpoint(&self) -> Checkpoint {
        self.window.last().checkpoint()
    }

    /// Fails if `position` is not in the window.
    pub(crate) fn checkpoint_at(&self, position: Position) -> Result<Checkpoint> {
        Ok(self.window.end_of(position)?.checkpoint())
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

    pub(super) fn owns_an_end(&self, edge: Edge) -> bool {
        self.owns(edge.follower) || self.owns(edge.followee)
    }

    /// The capacity grows with the graph, because a larger graph takes longer to snapshot or to
    /// grow walks on, and both hold a position meanwhile.
    pub(super) fn window_capacity(&self) -> usize {
        (self.total_list_lens.iter().sum::<u64>() as usize / 16)
            .clamp(self.min_window_changes, MAX_WINDOW_CHANGES)
    }

    /// Evicts the oldest changes until the window is within its capacity, but none after `held`.
    /// Returns whether there is room for another log entry.
    pub(crate) fn make_room(&mut self, held: Option<Position>) -> bool {
        while self.window.len() + self.undo_logs_len() > self.window_capacity() {
            let Some(evicted) = self.window.evict_oldest(held) else { return false };
            for (sequence, change) in evicted {
                let is_user_removal =
                    change.member().is_none() && change.effect() == Effect::Removed;
                if is_user_removal {
                    // Free the record, unless the user has been added again since.
                    let record = &self.users.records[change.user as usize];
                    if record.adjacencies[Direction::Following as usize].last_change == sequence {
                        self.users.forget(change.user);
                    }
                }
            }
            let first = self.window.first();
            self.stamps.forget_before(first);
            self.labels.forget_before(first.position);
            self.restrictions.forget_before(first.position);
        }
        true
    }

    fn undo_logs_len(&self) -> usize {
        self.stamps.undo_log_len() + self.labels.undo_log_len() + self.restrictions.undo_log_len()
    }
}
