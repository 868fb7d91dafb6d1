//! Uses a second thread for large repairs. The result is the same with or without it.

use std::{panic, thread};

/// Below this many slots, starting a thread costs more than it saves.
const MIN_SLOTS_FOR_THREAD: usize = 1 << 15;

/// Runs both closures: in parallel if they touch enough `slots`, and otherwise one after the other.
pub(super) fn join_if_large<A, B: Send>(
    slots: usize,
    first: impl FnOnce() -> A,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if slots < MIN_SLOTS_FOR_THREAD { (first(), second()) } else { join(first, second) }
}

/// Runs `first` on this thread and `second` on a new one.
pub(super) fn join<A, B: Send>(
    first: impl FnOnce() -> A,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    thread::scope(|scope| {
        let second = scope.spawn(second);
        (first(), second.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
    })
}
