//! Finds the stored steps that a batch hits.
//!
//! Take a list that gains `a` edges and has `d` afterwards. A step over a removed edge is drawn
//! again among all `d`. Any other step moves, with probability a/d, to one of the added edges;
//! where steps were waiting the list was empty, so a = d and they all move. Either way the step
//! ends up uniform over the new list, whatever the walk did before it.

use liverank_model::Direction;
use rand::RngExt;

use super::{
    geometric::Geometric,
    index::StepIndex,
    net::{Degrees, ListChange, NetChange},
    segments::Segments,
    slot::{Slot, Vertex},
};
use crate::Random;

/// A step that must change. In this order, a walk's earliest hit comes first, and of two hits on
/// one step the redraw does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Hit {
    /// The slot that the step leaves.
    pub(super) slot: u32,
    /// Where it goes instead, or nothing if it is to be drawn again.
    pub(super) moved_to: Option<Vertex>,
    /// The place in the [`NetChange`] of the edge that caused it.
    pub(super) cause: u32,
}

/// The steps of one chain that leave users in one direction.
pub(super) struct Gate<'a> {
    pub(super) segments: &'a Segments,
    pub(super) index: &'a StepIndex,
    pub(super) direction: Direction,
}

impl Gate<'_> {
    /// Adds the hits of `net` to `hits`. `degrees` are those after the batch.
    pub(super) fn find_hits(
        &self,
        net: &NetChange,
        degrees: &Degrees,
        random: &mut Random,
        hits: &mut Vec<Hit>,
    ) {
        let mut cause = 0;
        for alike in net.changes().chunk_by(|a, b| (a.user, a.added) == (b.user, b.added)) {
            let ListChange { user, added, .. } = alike[0];
            let from = Vertex::new(self.segments.chain, user, self.direction);
            if added {
                let degree = degrees[user as usize][self.direction as usize];
                self.move_steps(from, alike, degree, cause, random, hits);
            } else {
                self.redraw_steps(from, alike, cause, hits);
            }
            cause += alike.len() as u32;
        }
    }

    fn target(&self, change: &ListChange) -> Vertex {
        let chain = self.segments.chain;
        Vertex::new(chain, change.neighbor, chain.after(self.direction))
    }

    /// Skips from hit to hit over the W(v) steps. That the first skip is below W *is* the gate,
    /// 1 − (1 − a/d)^W; when it stays shut, no walk is read.
    fn move_steps(
        &self,
        from: Vertex,
        added: &[ListChange],
        degree: u32,
        first_cause: u32,
        random: &mut Random,
        hits: &mut Vec<Hit>,
    ) {
        let skip = Geometric::new(added.len() as f64 / f64::from(degree));
        let mut steps = self.index.steps(from).iter();
        while let Some(&slot) = steps.nth(skip.draw(random)) {
            let choice = random.random_range(0..added.len() as u32);
            let moved_to = Some(self.target(&added[choice as usize]));
            hits.push(Hit { slot, moved_to, cause: first_cause + choice });
        }
    }

    /// Finds the steps over the `removed` edges from whichever end has fewer visits, so that
    /// an edge between a hub and an ordinary user costs what the ordinary user does.
    fn redraw_steps(
        &self,
        from: Vertex,
        removed: &[ListChange],
        first_cause: u32,
        hits: &mut Vec<Hit>,
    ) {
        let slots = self.segments.slots();
        let departures = self.index.steps(from);
        let arrivals = |change| {
            let to = self.target(change);
            [self.index.steps(to), self.index.ends(to)]
        };
        let mut hit = |slot, place: usize| {
            hits.push(Hit { slot, moved_to: None, cause: first_cause + place as u32 });
        };
        if departures.len() <= removed.iter().flat_map(arrivals).map(<[u32]>::len).sum() {
            for &slot in departures {
                let to = slots[slot as usize + 1].vertex();
                if let Ok(place) = removed.binary_search_by_key(&to, |c| Some(self.target(c))) {
                    hit(slot, place);
                }
            }
        } else {
            // The slot before a segment's first is the last of another, and so never matches.
            let departure = Slot::at(from, false);
            for (place, change) in removed.iter().enumerate() {
                for &slot in arrivals(change).into_iter().flatten() {
                    if slot > 0 && slots[slot as usize - 1] == departure {
                        hit(slot - 1, place);
                    }
                }
            }
        }
    }
}
