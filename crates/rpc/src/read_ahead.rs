//! Reads on one thread while another uses what has been read.

use std::{iter, sync::mpsc, thread};

use liverank_model::Result;
use parking_lot::Mutex;

/// The items that may wait between the two threads.
const ITEMS_AHEAD: usize = 4;

/// Calls `visit` with each item that `next` gives, until that gives `None` or either fails. `next` runs
/// on a thread of its own, unless the system has none to spare.
pub fn read_ahead<T: Send>(
    next: impl FnMut() -> Result<Option<T>> + Send,
    mut visit: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let next = Mutex::new(next);
    let items = || iter::from_fn(|| next.lock()().transpose());
    thread::scope(|scope| {
        let (sender, receiver) = mpsc::sync_channel(ITEMS_AHEAD);
        let read = move || {
            for item in items() {
                let has_failed = item.is_err();
                if sender.send(item).is_err() || has_failed {
                    return;
                }
            }
        };
        match thread::Builder::new().name("read-ahead".into()).spawn_scoped(scope, read) {
            Ok(_) => receiver.into_iter().try_for_each(|item| visit(item?)),
            Err(_) => items().try_for_each(|item| visit(item?)),
        }
    })
}

#[cfg(test)]
mod tests {
    use liverank_model::Reason;

    use super::*;

    #[test]
    fn items_come_in_order_until_the_end_or_an_error_of_either_side() {
        let fail_at = |number, limit| match number == limit {
            true => Err(Reason::Damaged.because(format!("at {limit}"))),
            false => Ok(number),
        };
        for (bad_read, bad_visit) in [(1000, 1000), (30, 1000), (1000, 20)] {
            let (mut numbers, mut visited) = (0..100, Vec::new());
            let outcome = read_ahead(
                || numbers.next().map(|number| fail_at(number, bad_read)).transpose(),
                |number| fail_at(number, bad_visit).map(|number| visited.push(number)),
            );
            let end = bad_read.min(bad_visit).min(100);
            assert_eq!((visited, outcome.is_ok()), ((0..end).collect(), end == 100));
        }
    }
}
