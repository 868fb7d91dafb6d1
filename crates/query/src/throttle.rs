//! Slows writers who outrun the stores, so that an acknowledged write soon shows in the ranks.
//!
//! A write calls no store until the backlog of unranked writes is full. A store that is down does not
//! block writes: it reads them from the log when it returns. A write may be abandoned at any moment,
//! so whatever takes time to find out is kept outside of it.

use std::{collections::VecDeque, time::Instant};

use liverank_model::{Position, Reason, Wait};
use liverank_pagerank_store::PagerankStore;
use liverank_rpc::timeouts::{THROTTLE_PROBE_TIMEOUT, THROTTLE_STALL_TIMEOUT};
use parking_lot::Mutex;
use tokio::sync::watch;

// The backlog may hold one event for every two users, within these bounds. A longer backlog makes
// larger repair batches, in which a walk that is hit twice is redrawn only once. But the further the
// Social Store is ahead of the walks, the more changes each sample has to rewind.
const USERS_PER_BACKLOG_EVENT: usize = 2;
const MIN_BACKLOG_EVENTS: usize = 1 << 15;
const MAX_BACKLOG_EVENTS: usize = 1 << 21;

/// Whether each store is up, and new writes reach it.
#[derive(Clone, Copy)]
pub(crate) struct Liveness {
    pub(crate) social: bool,
    pub(crate) pagerank: bool,
}

#[derive(Default)]
pub(crate) struct Throttle(Mutex<Backlog>);

/// The writes that are in the log, and not yet known to be in the ranks.
#[derive(Default)]
struct Backlog {
    /// The position and the event count of each append, oldest first.
    writes: VecDeque<(Position, usize)>,
    /// The sum of the event counts in `writes`.
    events: usize,
    /// The number of users in the graph, as last reported by the PageRank Store.
    users: usize,
    /// Since when writers have waited without any progress of the ranks.
    stalled_since: Option<Instant>,
}

impl Throttle {
    /// Waits until the backlog is below its limit.
    pub(crate) async fn admit(&self, pagerank: &PagerankStore, liveness: &watch::Sender<Liveness>) {
        while let Some(oldest) = self.oldest_if_full() {
            let wait =
                Wait { min_position: oldest, deadline: Instant::now() + THROTTLE_PROBE_TIMEOUT };
            let mut liveness = liveness.subscribe();
            let outcome = tokio::select! {
                biased;
                _ = liveness.wait_for(|live| !live.social || !live.pagerank) => None,
                outcome = pagerank.summary(wait) => Some(outcome),
            };
            let mut backlog = self.0.lock();
            match outcome {
                Some(Ok((summary, ranked))) => {
                    backlog.users = summary.users as usize;
                    backlog.remove_through(ranked);
                }
                // The stores are up, but behind.
                Some(Err(error)) if error.reason() == Reason::DeadlineExceeded => {}
                // A store is down.
                Some(Err(_)) | None => backlog.clear(),
            }
        }
    }

    /// Adds an append that ended at `position` to the backlog.
    pub(crate) fn record_write(&self, position: Position, events: usize) {
        let mut backlog = self.0.lock();
        // An empty write counts too, so that the queue is bounded.
        backlog.writes.push_back((position, events + 1));
        backlog.events += events + 1;
    }

    /// The position to wait for, if the backlog is full. If the stores have stalled, it admits one
    /// more backlog instead.
    fn oldest_if_full(&self) -> Option<Position> {
        let mut backlog = self.0.lock();
        let limit =
            (backlog.users / USERS_PER_BACKLOG_EVENT).clamp(MIN_BACKLOG_EVENTS, MAX_BACKLOG_EVENTS);
        if backlog.events < limit {
            return None;
        }
        if backlog.stalled_since.get_or_insert_with(Instant::now).elapsed() > THROTTLE_STALL_TIMEOUT
        {
            backlog.clear();
        }
        backlog.writes.front().map(|&(position, _)| position)
    }
}

impl Backlog {
    fn remove_through(&mut self, ranked: Position) {
        while let Some((_, events)) = self.writes.pop_front_if(|(position, _)| *position <= ranked)
        {
            self.events -= events;
            self.stalled_since = None;
        }
    }

    fn clear(&mut self) {
        self.writes.clear();
        self.events = 0;
        self.stalled_since = None;
    }
}
