//! From a vertex to the slots that visit it. Only the repair reads it, so it lives outside the
//! lock that queries take.
//!
//! Each vertex has two unordered lists: its W(v) steps, and the visits where a segment ends.
//! Every slot knows its place in its list, so that it leaves in constant time.
//!
//! 8 bytes a slot and up to a quarter of slack in the lists; 48 bytes a vertex.

use super::{
    segments::Segments,
    slot::{Slot, Vertex},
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
        let filled =
            || segments.slots().iter().zip(0..).filter(|(slot, _)| slot.vertex().is_some());
        let mut lengths = vec![0_u32; self.lists.len()];
        for (slot, number) in filled() {
            self.places[number as usize] = lengths[slot.number()];
            lengths[slot.number()] += 1;
        }
        for (list, length) in self.lists.iter_mut().zip(lengths) {
            *list = vec![0; length as usize];
        }
        for (slot, number) in filled() {
            self.lists[slot.number()][self.places[number as usize] as usize] = number;
        }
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
        if list.len() == list.capacity() {
            list.reserve_exact(slack(list.len()));
        }
        self.places[number as usize] = list.len() as u32;
        list.push(number);
    }

    /// Notes that slot `number` no longer holds `slot`.
    pub(super) fn remove(&mut self, number: u32, slot: Slot) {
        let Some(list) = self.lists.get_mut(slot.number()) else { return };
        let place = self.places[number as usize];
        self.places[list[list.len() - 1] as usize] = place;
        list.swap_remove(place as usize);
        if list.capacity() > list.len() + 3 * slack(list.len()) {
            list.shrink_to(list.len() + slack(list.len()));
        }
    }
}

fn slack(length: usize) -> usize {
    length / 4 + 4
}
