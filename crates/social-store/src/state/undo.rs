//! Reads a page of a sorted table as it was, from the table as it is and what has changed since.

use std::collections::BTreeMap;

/// Up to `limit` rows from the key `first` up, and the key of the next.
///
/// `current` has the present rows from `first` up. `changes` has the value that each change replaced,
/// newest first. A key that was absent has a value that says so, for the caller to drop.
pub(super) fn page_as_of<K: Ord + Copy, V>(
    current: impl Iterator<Item = (K, V)>,
    changes: impl Iterator<Item = (K, V)>,
    first: K,
    limit: usize,
) -> (Vec<(K, V)>, Option<K>) {
    let mut rows: BTreeMap<K, V> = current.take(limit + 1).collect();
    let last = rows.keys().nth(limit).copied();
    for (key, previous) in changes {
        if key >= first && last.is_none_or(|last| key <= last) {
            rows.insert(key, previous);
        }
    }
    let mut rows = rows.into_iter();
    (rows.by_ref().take(limit).collect(), rows.next().map(|(key, _)| key))
}
