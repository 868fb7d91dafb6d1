//! A copy of a graph without weights, on which new walks grow several times as fast as on samples. It
//! is dropped before the index is built, and is made only if it is no larger. 4 bytes a list entry, and
//! 8 a list.

use liverank_dense::{STAGE, prefetch, prefetch_at};
use liverank_model::{Chain, Direction, Error, Reason, Result};
use rand::RngExt;

use super::{
    diff::Degrees,
    slot::{Slot, Vertex, numbers_where},
};
use crate::random::Random;

/// Where the members of one list lie.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    len: u32,
}

pub(super) struct ListCopy {
    /// By user and direction.
    spans: Vec<[Span; 2]>,
    /// The index of each member.
    members: Vec<u32>,
    /// The directions that it holds.
    directions: &'static [Direction],
}

impl ListCopy {
    /// How many entries the lists of `directions` have.
    pub(super) fn entries(degrees: &Degrees, directions: &[Direction]) -> usize {
        degrees
            .iter()
            .flat_map(|degrees| &degrees[..directions.len()])
            .map(|&degree| degree as usize)
            .sum()
    }

    /// Empty lists with room for `degrees`, which must add up to less than 2^32.
    pub(super) fn new(degrees: &Degrees, directions: &'static [Direction]) -> Self {
        let (mut spans, mut end) = (vec![[Span::default(); 2]; degrees.len()], 0);
        for &direction in directions {
            for (spans, degrees) in spans.iter_mut().zip(degrees) {
                spans[direction as usize].start = end;
                end += degrees[direction as usize];
            }
        }
        Self { spans, members: vec![0; end as usize], directions }
    }

    /// Adds edges, each given as the indices of its follower and its followee.
    pub(super) fn add(&mut self, edges: &[[u32; 2]]) -> Result<()> {
        for stage in edges.chunks(STAGE) {
            for side in self.directions.iter().map(|&direction| direction as usize) {
                stage.iter().for_each(|edge| prefetch_at(&self.spans, edge[side] as usize));
                for edge in stage {
                    let span = &mut self.spans[edge[side] as usize][side];
                    let member = self.members.get_mut((span.start + span.len) as usize);
                    *member.ok_or_else(lists_differ)? = edge[1 - side];
                    span.len += 1;
                }
            }
        }
        Ok(())
    }

    /// Fails unless every list has got as many members as `degrees` say.
    pub(super) fn check(&self, degrees: &Degrees) -> Result<()> {
        let is_whole = |(spans, degrees): (&[Span; 2], &[u32; 2])| {
            self.directions
                .iter()
                .all(|&direction| spans[direction as usize].len == degrees[direction as usize])
        };
        if self.spans.iter().zip(degrees).all(is_whole) { Ok(()) } else { Err(lists_differ()) }
    }

    /// Grows the segments in `slots`, which have only their starts yet, all of them hop by hop.
    pub(super) fn grow(&self, chain: Chain, slots: &mut [Slot], random: &mut Random) {
        // The number of the slot that each growing walk stands at.
        let is_growing = slots.iter().map(|slot| slot.vertex().is_some() & !slot.is_last());
        let mut walks = numbers_where(0, is_growing);
        let span_at = |slot: Slot| {
            let vertex = slot.vertex_unchecked();
            &self.spans[vertex.user(chain) as usize][vertex.direction(chain) as usize]
        };
        while !walks.is_empty() {
            let (mut kept, mut picks) = (0, [None; STAGE]);
            for first in (0..walks.len()).step_by(STAGE) {
                let stage = first..walks.len().min(first + STAGE);
                walks[stage.clone()]
                    .iter()
                    .for_each(|&number| prefetch(span_at(slots[number as usize])));
                for (pick, &number) in picks.iter_mut().zip(&walks[stage.clone()]) {
                    let Span { start, len } = *span_at(slots[number as usize]);
                    *pick = (len > 0)
                        .then(|| &self.members[(start + random.random_range(0..len)) as usize]);
                    pick.inspect(|member| prefetch(*member));
                }
                for (pick, index) in picks.iter().zip(stage) {
                    let (Some(&member), number) = (*pick, walks[index]) else { continue };
                    let direction =
                        chain.after(slots[number as usize].vertex_unchecked().direction(chain));
                    let is_last = slots[number as usize + 1].is_last();
                    slots[number as usize + 1] =
                        Slot::at(Vertex::new(chain, member, direction), is_last);
                    walks[kept] = number + 1;
                    kept += usize::from(!is_last);
                }
            }
            walks.truncate(kept);
        }
    }
}

fn lists_differ() -> Error {
    Reason::Internal.because("the lists differ from the degrees that were given")
}
