//! From a vertex to the slots that visit it. Only the repair reads it, so it lives outside the
//! lock that queries take.
//!
//! Each vertex has two unordered lists: its W(v) steps, and the visits where a segment ends.
//! Every slot knows its place in its list, so that it leaves in constant time.
//!
//! 8 bytes a slot and a tenth of slack in the lists; 48 bytes a vertex.

use liverank_model::{STAGE, grow_snugly, prefetch, prefetch_at, shrink_snugly};

use super::{
    segments::Segments,
    slot::{Rewrite, Slot, Vertex},
};

#[derive(Default)]
pub(super) struct StepIndex {
    /// By [`Slot::number`].
    lists: Vec<Vec<u32>>,
    places: Vec<u32>,
}

impl StepIndex {
    /// Indexes every slot of `segments` anew, without slack.
    pub(super) fn rebuild(&mut self, segments: &Segments) {
        self.make_room(segments);
        let slots = segments.slots();
        let mut lengths = vec![0_u32; self.lists.len()];
        for (stage, places) in slots.chunks(STAGE).zip(self.places.chunks_mut(STAGE)) {
            stage.iter().for_each(|slot| prefetch_at(&lengths, slot.number()));
            for (slot, place) in stage.iter().zip(places) {
                if let Some(length) = lengths.get_mut(slot.number()) {
                    *place = std::mem::replace(length, *length + 1);
                }
            }
        }
        for (list, length) in self.lists.iter_mut().zip(lengths) {
            *list = vec![0; length as usize];
        }
        let stages = slots.chunks(STAGE).zip(self.places.chunks(STAGE));
        for ((stage, places), first) in stages.zip((0..).step_by(STAGE)) {
            stage.iter().for_each(|slot| prefetch_at(&self.lists, slot.number()));
            for (slot, &place) in stage.iter().zip(places) {
                prefetch_at(self.list(*slot), place as usize);
            }
            for ((slot, &place), number) in stage.iter().zip(places).zip(first..) {
                if let Some(list) = self.lists.get_mut(slot.number()) {
                    list[place as usize] = number;
                }
            }
        }
    }

    /// Moves each slot from the list of what it held to the list of what it holds.
    pub(super) fn update(&mut self, changes: &[Rewrite]) {
        for stage in changes.chunks(STAGE / 2) {
            for &Rewrite { number, old, new } in stage {
                prefetch_at(&self.places, number as usize);
                [old, new].iter().for_each(|slot| prefetch_at(&self.lists, slot.number()));
            }
            for &Rewrite { number, old, new } in stage {
                prefetch_at(self.list(old), self.places[number as usize] as usize);
                [old, new].iter().filter_map(|&slot| self.list(slot).last()).for_each(prefetch);
            }
            for last in stage.iter().filter_map(|change| self.list(change.old).last()) {
                prefetch_at(&self.places, *last as usize);
            }
            for &Rewrite { number, old, new } in stage {
                self.remove(number, old);
                self.insert(number, new);
            }
        }
    }

    /// An empty slot is on no list.
    fn list(&self, slot: Slot) -> &[u32] {
        self.lists.get(slot.number()).map_or(&[], Vec::as_slice)
    }

    pub(super) fn prefetch_lists(&self, vertex: Vertex) {
        [false, true]
            .iter()
            .for_each(|&last| prefetch_at(&self.lists, Slot::at(vertex, last).number()));
    }

    pub(super) fn make_room(&mut self, segments: &Segments) {
        self.lists.resize_with(2 * segments.vertices(), Vec::new);
        self.places.resize(segments.slots().len(), 0);
    }

    /// The slots whose walk leaves `vertex` or waits to.
    pub(super) fn steps(&self, vertex: Vertex) -> &[u32] {
        &self.lists[Slot::at(vertex, false).number()]
    }

    /// The slots whose walk ends at `vertex`.
    pub(super) fn ends(&self, vertex: Vertex) -> &[u32] {
        &self.lists[Slot::at(vertex, true).number()]
    }

    /// Notes that slot `number` holds `slot`.
    pub(super) fn insert(&mut self, number: u32, slot: Slot) {
        let Some(list) = self.lists.get_mut(slot.number()) else { return };
        grow_snugly(list);
        self.places[number as usize] = list.len() as u32;
        list.push(number);
    }

    /// Notes that slot `number` no longer holds `slot`.
    pub(super) fn remove(&mut self, number: u32, slot: Slot) {
        let Some(list) = self.lists.get_mut(slot.number()) else { return };
        let place = self.places[number as usize];
        self.places[list[list.len() - 1] as usize] = place;
        list.swap_remove(place as usize);
        shrink_snugly(list);
    }
}
