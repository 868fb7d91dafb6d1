//! An index from each vertex to the slots that visit it. Only repairs read it, so it lives outside
//! the lock that queries take.
//!
//! Each vertex has two unordered lists of slot numbers: its W(v) steps, and the visits that end a
//! segment. A list is divided into rows of 16, and each slot's row is recorded, so removing a slot
//! scans one row. Row numbers are 16 bits and wrap around after a million entries, so a longer list
//! costs one more row scan for each million.
//!
//! 6 bytes a slot, plus a tenth of spare capacity in the lists; 48 bytes a vertex.

use liverank_dense::{STAGE, prefetch, prefetch_at, reserve_one, shrink_if_sparse};

use super::{
    segments::Segments,
    slot::{Rewrite, Slot, Vertex},
};

/// The entries of one row: a cache line's worth.
const ROW: usize = 16;
/// The entries after which row numbers repeat.
const ROW_PERIOD: usize = ROW << u16::BITS;

#[derive(Default)]
pub(super) struct StepIndex {
    /// By [`Slot::list_index`].
    lists: Vec<Vec<u32>>,
    /// For each slot, the row of its list that it is in.
    rows: Vec<u16>,
}

impl StepIndex {
    /// Rebuilds the index from `segments`, with no spare capacity.
    pub(super) fn rebuild(&mut self, segments: &Segments) {
        self.make_room(segments);
        let slots = segments.slots();
        let mut lengths = vec![0_u32; self.lists.len()];
        for stage in slots.chunks(STAGE) {
            stage.iter().for_each(|slot| prefetch_at(&lengths, slot.list_index()));
            for slot in stage {
                if let Some(length) = lengths.get_mut(slot.list_index()) {
                    *length += 1;
                }
            }
        }
        for (list, length) in self.lists.iter_mut().zip(lengths) {
            *list = Vec::with_capacity(length as usize);
        }
        for (stage, first) in slots.chunks(STAGE).zip((0..).step_by(STAGE)) {
            stage.iter().for_each(|slot| prefetch_at(&self.lists, slot.list_index()));
            stage.iter().filter_map(|&slot| self.list(slot).last()).for_each(prefetch);
            stage.iter().zip(first..).for_each(|(&slot, number)| self.insert(number, slot));
        }
    }

    /// Moves each rewritten slot from the list of its old vertex to the list of its new one.
    pub(super) fn update(&mut self, rewrites: &[Rewrite]) {
        // Three passes of prefetches, each of which needs what the one before has loaded.
        for stage in rewrites.chunks(STAGE / 2) {
            for &Rewrite { number, old, new } in stage {
                prefetch_at(&self.rows, number as usize);
                [old, new].iter().for_each(|slot| prefetch_at(&self.lists, slot.list_index()));
            }
            for &Rewrite { number, old, new } in stage {
                let start = usize::from(self.rows[number as usize]) * ROW;
                [start, start + ROW - 1].iter().for_each(|&end| prefetch_at(self.list(old), end));
                [old, new].iter().filter_map(|&slot| self.list(slot).last()).for_each(prefetch);
            }
            for last in stage.iter().filter_map(|rewrite| self.list(rewrite.old).last()) {
                prefetch_at(&self.rows, *last as usize);
            }
            for &Rewrite { number, old, new } in stage {
                self.remove(number, old);
                self.insert(number, new);
            }
        }
    }

    /// The list that `slot` belongs on. An empty slot has none.
    fn list(&self, slot: Slot) -> &[u32] {
        self.lists.get(slot.list_index()).map_or(&[], Vec::as_slice)
    }

    pub(super) fn prefetch_lists(&self, vertex: Vertex) {
        for last in [false, true] {
            prefetch_at(&self.lists, Slot::at(vertex, last).list_index());
        }
    }

    pub(super) fn make_room(&mut self, segments: &Segments) {
        self.lists.resize_with(2 * segments.vertices(), Vec::new);
        self.rows.resize(segments.slots().len(), 0);
    }

    /// The slots whose walk leaves `vertex` or waits to.
    pub(super) fn steps(&self, vertex: Vertex) -> &[u32] {
        &self.lists[Slot::at(vertex, false).list_index()]
    }

    /// The slots whose walk ends at `vertex`.
    pub(super) fn ends(&self, vertex: Vertex) -> &[u32] {
        &self.lists[Slot::at(vertex, true).list_index()]
    }

    /// Notes that slot `number` holds `slot`.
    pub(super) fn insert(&mut self, number: u32, slot: Slot) {
        let Some(list) = self.lists.get_mut(slot.list_index()) else { return };
        reserve_one(list);
        self.rows[number as usize] = (list.len() / ROW) as u16;
        list.push(number);
    }

    /// Notes that slot `number` no longer holds `slot`.
    pub(super) fn remove(&mut self, number: u32, slot: Slot) {
        let Some(list) = self.lists.get_mut(slot.list_index()) else { return };
        let row = self.rows[number as usize];
        let offset = (usize::from(row) * ROW..list.len())
            .step_by(ROW_PERIOD)
            .find_map(|start| Some(start + offset_in_row(&list[start..], number)?));
        self.rows[list[list.len() - 1] as usize] = row;
        list.swap_remove(offset.expect("a slot is on the list of what it holds"));
        shrink_if_sparse(list);
    }
}

/// The offset of `number` in the first [`ROW`] entries. A full row is searched without branches.
#[inline]
fn offset_in_row(entries: &[u32], number: u32) -> Option<usize> {
    let Some(row) = entries.first_chunk::<ROW>() else {
        return entries.iter().position(|&entry| entry == number);
    };
    // At most one entry matches, so the sum is its offset plus 1, or else 0.
    let found: u32 = (1..).zip(row).map(|(nth, &entry)| nth * u32::from(entry == number)).sum();
    (found as usize).checked_sub(1)
}

#[cfg(test)]
mod tests {
    use liverank_model::{Chain, Direction};

    use super::*;

    #[test]
    fn slots_leave_a_list_whose_row_numbers_repeat() {
        let vertex = Vertex::new(Chain::PageRank, 0, Direction::Following);
        let (slot, numbers) = (Slot::at(vertex, false), 0..(2 * ROW_PERIOD + 5) as u32);
        let mut index = StepIndex { lists: vec![Vec::new(); 2], rows: vec![0; numbers.len()] };
        numbers.clone().for_each(|number| index.insert(number, slot));
        let (gone, kept): (Vec<_>, Vec<_>) = numbers.partition(|number| number % 3 == 0);
        gone.into_iter().for_each(|number| index.remove(number, slot));
        let mut left = index.steps(vertex).to_vec();
        left.sort_unstable();
        assert!(left == kept);
    }
}
