//! Slows writers who outrun the stores, so that an acknowledged write soon shows in the ranks.
//!
//! The throttle calls no store until the backlog of unranked writes is full. A store that is down
//! does not block writes: it reads them from the log when it returns.

use std::{collections::VecDeque, time::Instant};

use liverank_model::{Position, Reason, Wait};
use liverank_pagerank_store::PagerankStore;
use liverank_rpc::timeouts::{THROTTLE_BYPASS, THROTTLE_PROBE_TIMEOUT, THROTTLE_STALL_TIMEOUT};
use liverank_social_store::SocialStore;
use parking_lot::Mutex;

// The backlog may hold one event for every three users, within these bounds. A longer backlog makes
// larger repair batches, in which a walk that is hit twice is redrawn only once. But the further the
// Social Store is ahead of the walks, the more changes each sample has to rewind.
const USERS_PER_BACKLOG_EVENT: usize = 3;
const MIN_BACKLOG_EVENTS: usize = 1 << 15;
const MAX_BACKLOG_EVENTS: usize = 1 << 17;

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
    /// Set when a store is found down. Until then, writes are not added to the backlog.
    bypass_until: Option<Instant>,
}

impl Throttle {
    /// Waits until the backlog is below its limit.
    pub(crate) async fn admit(&self, social: &SocialStore, pagerank: &PagerankStore) {
        let mut last_progress = Instant::now();
        while let Some(oldest) = self.oldest_if_full() {
            match pagerank.summary(probe_wait(oldest)).await {
                Ok((summary, ranked)) => {
                    let mut backlog = self.0.lock();
                    backlog.users = summary.users as usize;
                    backlog.remove_through(ranked);
                }
                // The stores are up, but behind. If they stall, admit one more backlog of writes.
                Err(error)
                    if error.reason() == Reason::DeadlineExceeded
                        && stores_respond(social, pagerank).await =>
                {
                    if last_progress.elapsed() < THROTTLE_STALL_TIMEOUT {
                        continue;
                    }
                    self.0.lock().clear();
                }
                // A store is down.
                Err(_) => {
                    let mut backlog = self.0.lock();
                    backlog.bypass_until = Some(Instant::now() + THROTTLE_BYPASS);
                    backlog.clear();
                }
            }
            last_progress = Instant::now();
        }
    }

    /// Adds an append that ended at `position` to the backlog.
    pub(crate) fn record_write(&self, position: Position, events: usize) {
        let mut backlog = self.0.lock();
        if backlog.bypass_until.is_none_or(|until| until < Instant::now()) {
            // An empty write counts too, so that the queue is bounded.
            backlog.writes.push_back((position, events + 1));
            backlog.events += events + 1;
        }
    }

    fn oldest_if_full(&self) -> Option<Position> {
        let backlog = self.0.lock();
        let limit =
            (backlog.users / USERS_PER_BACKLOG_EVENT).clamp(MIN_BACKLOG_EVENTS, MAX_BACKLOG_EVENTS);
        if backlog.events < limit {
            return None;
        }
        backlog.writes.front().map(|&(position, _)| position)
    }
}

impl Backlog {
    fn remove_through(&mut self, ranked: Position) {
        while let Some((_, events)) = self.writes.pop_front_if(|(position, _)| *position <= ranked)
        {
            self.events -= events;
        }
    }

    fn clear(&mut self) {
        self.writes.clear();
        self.events = 0;
    }
}

fn probe_wait(min_position: Position) -> Wait {
    Wait { min_position, deadline: Instant::now() + THROTTLE_PROBE_TIMEOUT }
}

/// Whether every shard of both stores responds, at whatever position.
async fn stores_respond(social: &SocialStore, pagerank: &PagerankStore) -> bool {
    let wait = probe_wait(Position(0));
    tokio::try_join!(social.counts(wait), pagerank.summary(wait)).is_ok()
}
