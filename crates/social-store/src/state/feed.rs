//! The change feed: what the window holds between two positions.

use liverank_model::{Direction, Edge, EdgeChange, Position, Result, Strength, UserChange};

use super::{State, window::Effect};

const CHANGES_PER_READ: u64 = 1 << 18;

/// One item of the feed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FeedItem {
    Edge(EdgeChange),
    User(UserChange),
}

impl State {
    /// The furthest position at which the next batch of a reader at `after` may end. A batch spans
    /// at most half the window, so that the shard can keep applying the log while the reader works.
    pub(crate) fn batch_end(&self, after: Position) -> Result<Position> {
        self.window.batch_end(after, self.window_capacity() / 2)
    }

    /// A part of the changes after `after`, up to and including `through`, and the `offset` of the
    /// next part if there is one. An edge is reported by the shard of its follower.
    pub(crate) fn read_changes(
        &self,
        after: Position,
        through: Position,
        offset: u64,
    ) -> Result<(impl Iterator<Item = FeedItem>, Option<u64>)> {
        let first = self.window.end_of(after)?.sequence;
        let last = self.window.end_of(through)?.sequence;
        let start = first.saturating_add(offset);
        let end = last.min(start.saturating_add(CHANGES_PER_READ));
        let items = self.window.between(start, end).filter_map(|(sequence, change)| {
            let user = || self.users.records[change.user as usize].key;
            match change.member() {
                Some((Direction::Followers, _)) => None,
                Some((Direction::Following, followee)) => {
                    let before = self.window.weighting_before(sequence, change);
                    Some(FeedItem::Edge(EdgeChange {
                        edge: Edge { follower: user(), followee },
                        before: before
                            .map_or(Strength::ZERO, |before| self.half_life.strength(before)),
                        after: self.window.strength_after(sequence, change, self.half_life),
                    }))
                }
                None => Some(FeedItem::User(UserChange {
                    user: user(),
                    added: change.effect() == Effect::Added,
                })),
            }
        });
        Ok((items, (end < last).then(|| end - first)))
    }
}
