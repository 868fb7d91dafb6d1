//! Keeps the rewound lists of one call for the next. A repair makes hundreds of calls as of the same
//! position, and each would otherwise rewind the lists of the same popular users again.

use liverank_model::Position;
use parking_lot::Mutex;

use crate::state::RewindCache;

/// Beyond this many, the cache that has lain longest is dropped.
const MAX_CACHES: usize = 32;

/// A call takes a cache out while it runs, so calls that run at once do not share one.
#[derive(Default)]
pub(crate) struct RewindCaches(Mutex<Vec<(Position, RewindCache)>>);

impl RewindCaches {
    pub(crate) fn take(&self, position: Position) -> RewindCache {
        let mut caches = self.0.lock();
        let index = caches.iter().rposition(|&(of, _)| of == position);
        index.map(|index| caches.remove(index).1).unwrap_or_default()
    }

    pub(crate) fn put(&self, position: Position, cache: RewindCache) {
        let mut caches = self.0.lock();
        if caches.len() == MAX_CACHES {
            caches.remove(0);
        }
        caches.push((position, cache));
    }

    /// Drops the caches that no reader will ask for again. `held` is the earliest position that any holds.
    pub(crate) fn forget_before(&self, held: Option<Position>) {
        self.0.lock().retain(|&(of, _)| held.is_some_and(|held| of >= held));
    }
}
