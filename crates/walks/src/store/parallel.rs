//! Uses a second thread for large repairs. The result is the same with or without it.

use std::{panic, thread};

use parking_lot::Mutex;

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

/// Runs `first` on this thread and `second` on a new one. If the system has no thread to spare, as
/// near a memory limit, both run on this one.
pub(super) fn join<A, B: Send>(
    first: impl FnOnce() -> A,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    // A failed spawn drops its closure, so the closure only borrows `second`.
    let second = Mutex::new(Some(second));
    let run_second = || second.lock().take().map(|second| second());
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, run_second);
        let first = first();
        let second = match thread {
            Ok(thread) => thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause)),
            Err(_) => run_second(),
        };
        (first, second.expect("`second` is taken only once"))
    })
}
