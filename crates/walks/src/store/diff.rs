//! The net change of a batch: the edges that differ before and after it.

use liverank_dense::{STAGE, prefetch_at};
use liverank_model::{Direction, EdgeChange, Reason, Result};

use super::users::Users;

/// An added or removed edge, as a change to the list of `user`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ListChange {
    pub(super) user: u32,
    pub(super) added: bool,
    pub(super) neighbor: u32,
}

/// All the edges that a batch adds to one list, or all that it removes from it.
pub(super) struct ChangeGroup<'a> {
    pub(super) user: u32,
    pub(super) added: bool,
    /// Sorted by neighbour, and never empty.
    pub(super) changes: &'a [ListChange],
    /// The index of the first of them in the [`GraphDiff`].
    pub(super) first_index: u32,
}

/// d(v), by user and direction.
pub(super) type Degrees = Vec<[u32; 2]>;

/// The changes to the lists of one direction, sorted by user, with removals first.
pub(super) struct GraphDiff {
    changes: Vec<ListChange>,
}

impl GraphDiff {
    /// The net change of the following lists.
    pub(super) fn of(changes: &[EdgeChange], users: &Users) -> Result<Self> {
        let mut all = Vec::with_capacity(changes.len());
        for stage in changes.chunks(STAGE) {
            for (_, user) in stage.iter().flat_map(|change| change.edge.ends()) {
                users.prefetch(user);
            }
            for &EdgeChange { edge, added } in stage {
                all.push((users.require(edge.follower)?, users.require(edge.followee)?, added));
            }
        }
        all.sort_unstable();
        // The changes of one edge alternate between follow and unfollow. An even number cancels out.
        // Of an odd number the majority remains, and after sorting the middle one belongs to it.
        let by_edge = all.chunk_by(|(a, b, _), (c, d, _)| (a, b) == (c, d));
        let diff = by_edge.filter(|same| same.len() % 2 == 1).map(|same| same[same.len() / 2]);
        Ok(Self::sorted(diff.map(|(user, neighbor, added)| ListChange { user, added, neighbor })))
    }

    /// The same edges, seen from their other ends.
    pub(super) fn reversed(&self) -> Self {
        Self::sorted(self.changes.iter().map(|&c| ListChange {
            user: c.neighbor,
            neighbor: c.user,
            ..c
        }))
    }

    fn sorted(changes: impl Iterator<Item = ListChange>) -> Self {
        let mut changes: Vec<_> = changes.collect();
        changes.sort_unstable();
        Self { changes }
    }

    pub(super) fn groups(&self) -> Vec<ChangeGroup<'_>> {
        let mut groups = Vec::new();
        let mut first_index = 0;
        for changes in self.changes.chunk_by(|a, b| (a.user, a.added) == (b.user, b.added)) {
            let ListChange { user, added, .. } = changes[0];
            groups.push(ChangeGroup { user, added, changes, first_index });
            first_index += changes.len() as u32;
        }
        groups
    }

    /// Updates the degrees at both ends of each edge. `self` must not be reversed.
    pub(super) fn update_degrees(&self, degrees: &mut Degrees) -> Result<()> {
        for (index, &ListChange { user, added, neighbor }) in self.changes.iter().enumerate() {
            if let Some(later) = self.changes.get(index + STAGE / 4) {
                prefetch_at(degrees, later.user as usize);
                prefetch_at(degrees, later.neighbor as usize);
            }
            for (user, direction) in
                [(user, Direction::Following), (neighbor, Direction::Followers)]
            {
                let degree = &mut degrees[user as usize][direction as usize];
                *degree =
                    degree.checked_add_signed(if added { 1 } else { -1 }).ok_or_else(|| {
                        Reason::Internal.because("an edge is removed that was never added")
                    })?;
            }
        }
        Ok(())
    }
}
