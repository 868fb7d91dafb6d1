//! One more field for the items of a queue, which takes no memory while they all have its default.

use std::collections::VecDeque;

/// The values of the latest items, from the first that did not have the default.
pub(super) struct TailColumn<T> {
    values: VecDeque<T>,
    default: T,
}

impl<T: Copy + PartialEq> TailColumn<T> {
    pub(super) fn new(default: T) -> Self {
        Self { values: VecDeque::new(), default }
    }

    /// Call this for every item.
    #[inline]
    pub(super) fn push(&mut self, value: T) {
        if value != self.default || !self.values.is_empty() {
            push_back(&mut self.values, value);
        }
    }

    /// The value of the item that has `later_items` after it.
    pub(super) fn get(&self, later_items: usize) -> T {
        self.values
            .len()
            .checked_sub(later_items + 1)
            .map_or(self.default, |index| self.values[index])
    }

    /// Call this when the queue has been cut down to its latest `items`.
    pub(super) fn keep_last(&mut self, items: usize) {
        self.values.drain(..self.values.len().saturating_sub(items));
    }
}

/// Grows by a quarter. A ring buffer eventually touches all its capacity, so doubling it would double
/// the resident memory.
#[inline]
pub(super) fn push_back<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == queue.capacity() {
        queue.reserve_exact(queue.len() / 4 + 64);
    }
    queue.push_back(item);
}
