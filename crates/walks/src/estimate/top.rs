//! Selects the top k without sorting the rest.

use std::cmp::Ordering;

/// Removes the `count` largest of `items` and returns them, largest first. The rest stay, in no
/// particular order.
pub(super) fn take_largest<T>(
    items: &mut Vec<T>,
    count: usize,
    compare: impl Fn(&T, &T) -> Ordering,
) -> Vec<T> {
    let remaining = items.len().saturating_sub(count);
    if remaining > 0 {
        items.select_nth_unstable_by(remaining - 1, &compare);
    }
    let mut largest = items.split_off(remaining);
    largest.sort_unstable_by(|a, b| compare(b, a));
    largest
}
