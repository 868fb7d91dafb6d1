//! A copy of the lists of a graph without weights, on which walks grow several times as fast as on
//! samples. It is kept only while some chain has no index, and only if it is smaller than the slots.
//!
//! 4 bytes a list entry, and 4 a list.

use liverank_dense::{STAGE, prefetch, prefetch_at};
use liverank_model::{Error, Reason, Result};
use rand::RngExt;

use super::{
    diff::{ChangeGroup, Degrees, GraphDiff},
    parallel,
    sampler::Sampler,
    slot::List,
    users::Users,
};
use crate::random::Random;

/// By direction. The followers are there only if SALSA walks are.
pub(super) struct ListCopy(Vec<Lists>);

impl ListCopy {
    /// The entries of a copy with the first `directions`, unless they outnumber `slots`.
    pub(super) fn entries_within(
        slots: u64,
        degrees: &Degrees,
        directions: usize,
    ) -> Option<usize> {
        let edges: u64 = degrees.iter().map(|&[following, _]| u64::from(following)).sum();
        let entries = edges * directions as u64;
        (entries <= slots.min(u32::MAX.into())).then_some(entries as usize)
    }

    /// Copies the graph of `sampler`, whose lists must have `degrees`.
    pub(super) fn read(
        sampler: &dyn Sampler,
        users: &Users,
        degrees: &Degrees,
        directions: usize,
    ) -> Result<Self> {
        let with_room = |side: usize| Lists::with_room(degrees.iter().map(|degrees| degrees[side]));
        let mut copy: Vec<_> = (0..directions).map(with_room).collect();
        // Where the next member of each list goes.
        let mut ends: Vec<_> = copy.iter().map(|lists| lists.starts.clone()).collect();
        sampler.read_edges(&mut |edges| {
            let indices = users.require_all(edges.as_flattened(), |_| ())?;
            for (side, (lists, ends)) in copy.iter_mut().zip(&mut ends).enumerate() {
                lists.fill(ends, indices.as_chunks().0, side)?;
            }
            Ok(())
        })?;
        let is_whole = |(lists, ends): (&Lists, &Vec<u32>)| ends.starts_with(&lists.starts[1..]);
        if copy.iter().zip(&ends).all(is_whole) { Ok(Self(copy)) } else { Err(lists_differ()) }
    }

    /// Applies a batch. `diffs` has its change for each direction, and `users` counts those after it.
    pub(super) fn update(&mut self, diffs: &[GraphDiff], users: usize) {
        parallel::map(users, self.0.iter_mut().zip(diffs), |(lists, diff)| {
            let (gains, losses): (Vec<_>, Vec<_>) = diff.groups().partition(|group| group.is_gain);
            lists.starts.resize(users + 1, lists.members.len() as u32);
            lists.remove(&losses);
            lists.add(&gains);
        });
    }

    /// A random member of each of at most [`STAGE`] lists, or `None` for an empty one. Each is being
    /// prefetched.
    #[inline]
    pub(super) fn sample_stage(
        &self,
        lists: impl Iterator<Item = List> + Clone,
        random: &mut Random,
    ) -> [Option<&u32>; STAGE] {
        for (user, direction) in lists.clone() {
            prefetch_at(&self.0[direction as usize].starts, user as usize);
        }
        let mut samples = [None; STAGE];
        for (sample, (user, direction)) in samples.iter_mut().zip(lists) {
            let Lists { starts, members } = &self.0[direction as usize];
            let places = starts[user as usize]..starts[user as usize + 1];
            *sample = (!places.is_empty()).then(|| &members[random.random_range(places) as usize]);
            sample.inspect(|member| prefetch(*member));
        }
        samples
    }
}

/// The lists of one direction, one after another.
struct Lists {
    /// Where the list of each user starts, and then where the last one ends.
    starts: Vec<u32>,
    /// The index of each member, in no order within a list.
    members: Vec<u32>,
}

impl Lists {
    fn with_room(degrees: impl Iterator<Item = u32>) -> Self {
        let (mut starts, mut end) = (vec![0], 0);
        starts.extend(degrees.map(|degree| {
            end += degree;
            end
        }));
        Self { starts, members: vec![0; end as usize] }
    }

    /// Puts the other end of each edge on the list of its end `side`.
    fn fill(&mut self, ends: &mut [u32], edges: &[[u32; 2]], side: usize) -> Result<()> {
        for stage in edges.chunks(STAGE) {
            stage.iter().for_each(|edge| prefetch_at(ends, edge[side] as usize));
            stage
                .iter()
                .for_each(|edge| prefetch_at(&self.members, ends[edge[side] as usize] as usize));
            for edge in stage {
                let end = &mut ends[edge[side] as usize];
                *self.members.get_mut(*end as usize).ok_or_else(lists_differ)? = edge[1 - side];
                *end += 1;
            }
        }
        Ok(())
    }

    /// Takes members out, and closes the gaps, from the first list to the last.
    fn remove(&mut self, losses: &[ChangeGroup]) {
        let (Self { starts, members }, mut gap) = (self, 0);
        for (index, loss) in losses.iter().enumerate() {
            let user = loss.user as usize;
            // The start of this list has already moved.
            for place in (starts[user] + gap) as usize..starts[user + 1] as usize {
                let member = members[place];
                members[place - gap as usize] = member;
                gap +=
                    u32::from(loss.changes.binary_search_by_key(&member, |c| c.neighbor).is_ok());
            }
            let next = losses.get(index + 1).map_or(starts.len() - 1, |loss| loss.user as usize);
            let between = starts[user + 1] as usize..starts[next] as usize;
            members.copy_within(between.clone(), between.start - gap as usize);
            starts[user + 1..=next].iter_mut().for_each(|start| *start -= gap);
        }
        members.truncate(members.len() - gap as usize);
    }

    /// Opens a gap at the end of each list that gains, and fills it, from the last list to the first.
    fn add(&mut self, gains: &[ChangeGroup]) {
        let Self { starts, members } = self;
        let mut gap: usize = gains.iter().map(|gain| gain.changes.len()).sum();
        // What lies from here on has already moved.
        let (mut moved_members, mut moved_starts) = (members.len(), starts.len());
        members.resize(members.len() + gap, 0);
        for gain in gains.iter().rev() {
            let next_user = gain.user as usize + 1;
            let end = starts[next_user] as usize;
            members.copy_within(end..moved_members, end + gap);
            starts[next_user..moved_starts].iter_mut().for_each(|start| *start += gap as u32);
            gap -= gain.changes.len();
            for (member, change) in members[end + gap..].iter_mut().zip(gain.changes) {
                *member = change.neighbor;
            }
            (moved_members, moved_starts) = (end, next_user);
        }
    }
}

fn lists_differ() -> Error {
    Reason::Internal.because("the lists differ from the degrees that were given")
}
