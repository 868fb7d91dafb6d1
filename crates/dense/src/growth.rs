//! Grows and shrinks vectors with little spare capacity, for the millions of short lists in the
//! stores.
//!
//! The allocator has four size classes for each doubling, and rounds every request up to one of
//! them. Growing to exactly those sizes uses memory that would be lost to rounding anyway.

/// The least of 2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40 and so on that holds `length`.
fn capacity_for(length: usize) -> usize {
    length.next_multiple_of((length.next_power_of_two() / 8).max(2))
}

/// Makes room for one more item.
#[inline]
pub fn reserve_one<T>(items: &mut Vec<T>) {
    if items.len() == items.capacity() {
        items.reserve_exact(capacity_for(items.len() + 1) - items.len());
    }
}

/// Gives memory back once half of it is unused.
#[inline]
pub fn shrink_if_sparse<T>(items: &mut Vec<T>) {
    if items.capacity() > 2 * items.len() + 4 {
        items.shrink_to(capacity_for(items.len() + 1));
    }
}
