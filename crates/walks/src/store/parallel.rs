//! Spreads large work over the cores. The result is the same on any number of them.

use std::{num::NonZero, sync::LazyLock, thread};

use parking_lot::Mutex;

/// Below this size, starting a thread costs more than it saves.
const MIN_SIZE_FOR_THREADS: usize = 1 << 12;

static CORES: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));

/// The results of `work` for each of `items`, in order. `size` is roughly how many walks or users all of it
/// touches.
/// If the system has no thread to spare, as near a memory limit, it all runs on this one.
pub(super) fn map<T: Send, R: Send>(
    size: usize,
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    if size < MIN_SIZE_FOR_THREADS {
        return items.into_iter().map(work).collect();
    }
    let items: Vec<_> = items.into_iter().collect();
    let threads = CORES.min(items.len());
    let (queue, results) = (Mutex::new(items.into_iter().enumerate()), Mutex::new(Vec::new()));
    let next = || queue.lock().next();
    let work_through_queue = || {
        while let Some((index, item)) = next() {
            let result = work(item);
            results.lock().push((index, result));
        }
    };
    thread::scope(|scope| {
        for _ in 1..threads {
            _ = thread::Builder::new().spawn_scoped(scope, work_through_queue);
        }
        work_through_queue();
    });
    let mut results = results.into_inner();
    results.sort_unstable_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}
