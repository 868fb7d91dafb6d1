//! Slows writers who outrun the stores, so that an acknowledged write soon shows in the ranks.
//!
//! It costs nothing until the backlog is full. A store that is down or stuck does not stop
//! writes: the log keeps them for it.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use liverank_model::{Position, Wait};
use liverank_pagerank_store::PagerankStore;
use parking_lot::Mutex;

/// The events that may be written and not yet in the ranks.
const MAX_BACKLOG: usize = 1 << 17;
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct Throttle(Mutex<Backlog>);

#[derive(Default)]
struct Backlog {
    writes: VecDeque<(Position, usize)>,
    events: usize,
}

impl Throttle {
    /// Waits for room in the backlog.
    pub(crate) async fn admit(&self, pagerank: &PagerankStore) {
        while let Some(min_position) = self.oldest_if_full() {
            let wait = Wait { min_position, deadline: Instant::now() + PATIENCE };
            let reached =
                pagerank.summary(wait).await.map_or(Position(u64::MAX), |summary| summary.1);
            let backlog = &mut *self.0.lock();
            while let Some((_, events)) = backlog.writes.pop_front_if(|write| write.0 <= reached) {
                backlog.events -= events;
            }
        }
    }

    pub(crate) fn written(&self, position: Position, events: usize) {
        let mut backlog = self.0.lock();
        // An empty write counts too, so that the queue is bounded.
        backlog.writes.push_back((position, events + 1));
        backlog.events += events + 1;
    }

    fn oldest_if_full(&self) -> Option<Position> {
        let backlog = self.0.lock();
        backlog.writes.front().filter(|_| backlog.events >= MAX_BACKLOG).map(|write| write.0)
    }
}
