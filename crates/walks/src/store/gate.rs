//! Finds the stored steps that a batch hits.
//!
//! Take a list that gains `a` edges and has `d` afterwards. A step over a removed edge is drawn
//! again among all `d`. Any other step moves, with probability a/d, to one of the added edges;
//! where steps were waiting the list was empty, so a = d and they all move. Either way the step
//! ends up uniform over the new list, whatever the walk did before it.

use liverank_dense::{STAGE, prefetch, prefetch_at, prefetch_lines};
use liverank_model::Direction;
use rand::RngExt;

use super::{
    diff::{Degrees, GraphDiff, ListChange},
    geometric::Geometric,
    index::StepIndex,
    segments::Segments,
    slot::{Slot, Vertex},
};
use crate::random::Random;

/// A step that must change. Of two hits on one step, the redraw counts.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    /// The slot that the step leaves.
    pub(super) slot: u32,
    /// Where it goes instead, or nothing if it is to be drawn again.
    pub(super) moved_to: Option<Vertex>,
    /// The place in the [`GraphDiff`] of the edge that caused it.
    pub(super) cause: u32,
}

/// The steps of one chain that leave users in one direction.
pub(super) struct Gate<'a> {
    pub(super) segments: &'a Segments,
    pub(super) index: &'a StepIndex,
    pub(super) direction: Direction,
}

impl<'a> Gate<'a> {
    /// Adds the hits of `diff` to `hits`. `degrees` are those after the batch.
    pub(super) fn find_hits(
        &self,
        diff: &GraphDiff,
        degrees: &Degrees,
        random: &mut Random,
        hits: &mut Vec<Hit>,
    ) {
        let lists = diff.changes().chunk_by(|a, b| (a.user, a.added) == (b.user, b.added));
        let (lists, mut cause): (Vec<_>, _) = (lists.collect(), 0);
        let from =
            |alike: &[ListChange]| Vertex::new(self.segments.chain, alike[0].user, self.direction);
        let mut moves = Vec::new();
        for stage in lists.chunks(STAGE / 4) {
            for &alike in stage {
                self.index.prefetch_lists(from(alike));
                prefetch_at(degrees, alike[0].user as usize);
                if !alike[0].added {
                    alike.iter().for_each(|change| self.index.prefetch_lists(self.target(change)));
                }
            }
            for &alike in stage.iter().filter(|alike| !alike[0].added) {
                self.suspects(from(alike), alike).for_each(|slots| prefetch_lines(slots, 4));
            }
            for &alike in stage {
                if alike[0].added {
                    let degree = degrees[alike[0].user as usize][self.direction as usize];
                    self.move_steps(from(alike), alike, degree, cause, random, &mut moves);
                } else {
                    self.redraw_steps(from(alike), alike, cause, hits);
                }
                cause += alike.len() as u32;
            }
        }
        hits.extend(moves.into_iter().map(|(&slot, hit)| Hit { slot, ..hit }));
    }

    fn target(&self, change: &ListChange) -> Vertex {
        let chain = self.segments.chain;
        Vertex::new(chain, change.neighbor, chain.after(self.direction))
    }

    /// Skips from hit to hit over the W(v) steps. That the first skip is below W *is* the gate,
    /// 1 − (1 − a/d)^W; when it stays shut, no walk is read. Each hit comes with the entry of
    /// the index that names its slot, to be read later.
    fn move_steps(
        &self,
        from: Vertex,
        added: &[ListChange],
        degree: u32,
        first_cause: u32,
        random: &mut Random,
        moves: &mut Vec<(&'a u32, Hit)>,
    ) {
        let skip = Geometric::new(added.len() as f64 / f64::from(degree));
        let mut steps = self.index.steps(from).iter();
        while let Some(slot) = steps.nth(skip.draw(random)) {
            let choice = random.random_range(0..added.len() as u32);
            let moved_to = Some(self.target(&added[choice as usize]));
            prefetch(slot);
            moves.push((slot, Hit { slot: 0, moved_to, cause: first_cause + choice }));
        }
    }

    fn arrivals(&self, change: &ListChange) -> [&'a [u32]; 2] {
        let to = self.target(change);
        [self.index.steps(to), self.index.ends(to)]
    }

    /// Whether the steps over the `removed` edges are found sooner from where they leave. So an
    /// edge between a hub and an ordinary user costs what the ordinary user does.
    fn departures_are_fewer(&self, from: Vertex, removed: &[ListChange]) -> bool {
        let arrivals = removed.iter().flat_map(|change| self.arrivals(change));
        self.index.steps(from).len() <= arrivals.map(<[u32]>::len).sum()
    }

    /// The first entries of the index that [`Gate::redraw_steps`] will read.
    fn suspects(&self, from: Vertex, removed: &[ListChange]) -> impl Iterator<Item = &'a [u32]> {
        let by_departure = self.departures_are_fewer(from, removed);
        if by_departure { [self.index.steps(from), &[]] } else { self.arrivals(&removed[0]) }
            .into_iter()
    }

    /// Finds the steps over the `removed` edges.
    fn redraw_steps(
        &self,
        from: Vertex,
        removed: &[ListChange],
        first_cause: u32,
        hits: &mut Vec<Hit>,
    ) {
        let slots = self.segments.slots();
        let announced = |numbers: &'a [u32]| {
            let stages = numbers.chunks(STAGE);
            stages.inspect(|stage| stage.iter().for_each(|&slot| prefetch_at(slots, slot as usize)))
        };
        let mut hit = |slot, place: usize| {
            hits.push(Hit { slot, moved_to: None, cause: first_cause + place as u32 });
        };
        if self.departures_are_fewer(from, removed) {
            announced(self.index.steps(from)).flatten().for_each(|&slot| {
                let to = slots[slot as usize + 1].vertex();
                if let Ok(place) = removed.binary_search_by_key(&to, |c| Some(self.target(c))) {
                    hit(slot, place);
                }
            });
        } else {
            // The slot before a segment's first is the last of another, and so never matches.
            let departure = Slot::at(from, false);
            for (place, change) in removed.iter().enumerate() {
                self.arrivals(change).into_iter().flat_map(announced).flatten().for_each(|&slot| {
                    if slot > 0 && slots[slot as usize - 1] == departure {
                        hit(slot - 1, place);
                    }
                });
            }
        }
    }
}
