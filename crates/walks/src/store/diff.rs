//! The net change of a batch: the edges that differ before and after it.

use liverank_dense::{STAGE, prefetch_at};
use liverank_model::{Direction, EdgeChange, Node, Reason, Result, Strength};

use super::{sampler::Sampler, users::Users};

/// An edge whose strength differs, as a change to the list of `user`. An absent edge has zero.
#[derive(Clone, Copy)]
pub(super) struct ListChange {
    pub(super) user: u32,
    pub(super) neighbor: u32,
    pub(super) before: Strength,
    pub(super) after: Strength,
}

impl ListChange {
    fn is_gain(&self) -> bool {
        self.after > self.before
    }
}

/// All the edges of one list that a batch adds or raises, or all that it removes or lowers.
pub(super) struct ChangeGroup<'a> {
    pub(super) user: u32,
    pub(super) is_gain: bool,
    /// Sorted by neighbour, and never empty.
    pub(super) changes: &'a [ListChange],
    /// The index of the first of them in the [`GraphDiff`].
    pub(super) first_index: u32,
    /// For a gain in a graph with weights, the sum of the list's strengths after the batch.
    pub(super) total: Option<Strength>,
}

/// d(v), by user and direction.
pub(super) type Degrees = Vec<[u32; 2]>;

/// The changes to the lists of one direction, sorted by user, with losses first.
pub(super) struct GraphDiff {
    direction: Direction,
    changes: Vec<ListChange>,
    /// For each list that gains, in order: the sum of its strengths after the batch. It is empty
    /// for a graph without weights, where the sum is the degree.
    totals: Vec<Strength>,
}

impl GraphDiff {
    /// The net change of the following lists.
    pub(super) fn of(changes: &[EdgeChange], users: &Users) -> Result<Self> {
        // Both ends in one integer, which sorts faster, and the index of the change.
        let mut all = Vec::with_capacity(changes.len());
        for changes in changes.chunks(16 * STAGE) {
            let ends =
                changes.iter().flat_map(|change| [change.edge.follower, change.edge.followee]);
            for &[user, neighbor] in
                users.require_all(&ends.collect::<Vec<_>>(), |_| ())?.as_chunks().0
            {
                all.push((u64::from(user) << 32 | u64::from(neighbor), all.len() as u32));
            }
        }
        all.sort_unstable();
        let net_change = |of_edge: &[(u64, u32)]| {
            let ((ends, first), (_, last)) = (of_edge[0], of_edge[of_edge.len() - 1]);
            let (user, neighbor) = ((ends >> 32) as u32, ends as u32);
            let (before, after) = (changes[first as usize].before, changes[last as usize].after);
            (before != after).then_some(ListChange { user, neighbor, before, after })
        };
        let by_edge = all.chunk_by(|(a, _), (b, _)| a == b);
        let mut net_changes = Vec::with_capacity(all.len());
        net_changes.extend(by_edge.filter_map(net_change));
        Ok(Self::sorted(Direction::Following, net_changes))
    }

    /// The same edges, seen from their other ends.
    pub(super) fn reversed(&self) -> Self {
        let reverse = |&c: &ListChange| ListChange { user: c.neighbor, neighbor: c.user, ..c };
        Self::sorted(self.direction.reversed(), self.changes.iter().map(reverse).collect())
    }

    fn sorted(direction: Direction, mut changes: Vec<ListChange>) -> Self {
        // A user's index has 30 bits, so the three parts fit in one integer, which sorts faster.
        changes.sort_unstable_by_key(|change| {
            u64::from(change.user) << 33
                | u64::from(change.is_gain()) << 32
                | u64::from(change.neighbor)
        });
        Self { direction, changes, totals: Vec::new() }
    }

    pub(super) fn direction(&self) -> Direction {
        self.direction
    }

    pub(super) fn change(&self, index: u32) -> &ListChange {
        &self.changes[index as usize]
    }

    /// Fills in `totals`.
    pub(super) fn fetch_totals(&mut self, users: &Users, sampler: &dyn Sampler) -> Result<()> {
        let gaining = self.groups().filter(|group| group.is_gain);
        let node = |group: ChangeGroup| Node {
            user: users.keys()[group.user as usize],
            direction: self.direction,
        };
        self.totals = sampler.totals(gaining.map(node).collect())?;
        Ok(())
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = ChangeGroup<'_>> {
        let groups = self.changes.chunk_by(|a, b| (a.user, a.is_gain()) == (b.user, b.is_gain()));
        let mut totals = self.totals.iter().copied();
        groups.scan(0, move |next_index, changes| {
            let (user, is_gain, first_index) = (changes[0].user, changes[0].is_gain(), *next_index);
            *next_index += changes.len() as u32;
            let total = if is_gain { totals.next() } else { None };
            Some(ChangeGroup { user, is_gain, changes, first_index, total })
        })
    }

    /// Updates the degrees at both ends of each edge. `self` must not be reversed.
    pub(super) fn update_degrees(&self, degrees: &mut Degrees) -> Result<()> {
        for (index, &ListChange { user, neighbor, before, after }) in
            self.changes.iter().enumerate()
        {
            let growth = i32::from(before == Strength::ZERO) - i32::from(after == Strength::ZERO);
            if let Some(later) = self.changes.get(index + STAGE / 4) {
                prefetch_at(degrees, later.user as usize);
                prefetch_at(degrees, later.neighbor as usize);
            }
            for (user, direction) in
                [(user, Direction::Following), (neighbor, Direction::Followers)]
            {
                let degree = &mut degrees[user as usize][direction as usize];
                *degree = degree.checked_add_signed(growth).ok_or_else(|| {
                    Reason::Internal.because("an edge is removed that was never added")
                })?;
            }
        }
        Ok(())
    }
}
