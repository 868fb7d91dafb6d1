//! Slows writers who outrun the stores, so that an acknowledged write soon shows in the ranks.
//!
//! It costs nothing until the backlog is full. A store that is down does not stop writes: the log
//! keeps them for it.

use std::{collections::VecDeque, time::Instant};

use liverank_model::{Position, Reason, Wait};
use liverank_pagerank_store::PagerankStore;
use liverank_rpc::timeouts::{THROTTLE_BYPASS, THROTTLE_PROBE_TIMEOUT, THROTTLE_STALL_TIMEOUT};
use liverank_social_store::SocialStore;
use parking_lot::Mutex;

/// The events that may be written and not yet in the ranks: one for every three users, within these
/// bounds. A longer backlog makes larger batches, in which a walk that is hit twice is redrawn once;
/// but the further the Social Store is ahead, the more each sample has to rewind.
const BACKLOG: [usize; 2] = [1 << 15, 1 << 17];

#[derive(Default)]
pub(crate) struct Throttle(Mutex<Backlog>);

#[derive(Default)]
struct Backlog {
    writes: VecDeque<(Position, usize)>,
    events: usize,
    /// Those of the graph, when the stores last said.
    users: usize,
    unchecked_until: Option<Instant>,
}

impl Throttle {
    /// Waits for room in the backlog.
    pub(crate) async fn admit(&self, social: &SocialStore, pagerank: &PagerankStore) {
        let mut progressed = Instant::now();
        while let Some(oldest) = self.oldest_if_full() {
            let turn = |min_position| Wait {
                min_position,
                deadline: Instant::now() + THROTTLE_PROBE_TIMEOUT,
            };
            let is_slow =
                |error: &liverank_model::Error| error.reason() == Reason::DeadlineExceeded;
            let reached = match pagerank.summary(turn(oldest)).await {
                Ok((summary, position)) => {
                    self.0.lock().users = summary.users as usize;
                    position
                }
                Err(error)
                    if is_slow(&error)
                        && self.all_answer(social, pagerank, turn(Position(0))).await =>
                {
                    if progressed.elapsed() < THROTTLE_STALL_TIMEOUT {
                        continue;
                    }
                    Position(u64::MAX)
                }
                Err(_) => {
                    self.0.lock().unchecked_until = Some(Instant::now() + THROTTLE_BYPASS);
                    Position(u64::MAX)
                }
            };
            progressed = Instant::now();
            let backlog = &mut *self.0.lock();
            while let Some((_, events)) = backlog.writes.pop_front_if(|write| write.0 <= reached) {
                backlog.events -= events;
            }
        }
    }

    async fn all_answer(&self, social: &SocialStore, pagerank: &PagerankStore, wait: Wait) -> bool {
        tokio::try_join!(social.counts(wait), pagerank.summary(wait)).is_ok()
    }

    pub(crate) fn written(&self, position: Position, events: usize) {
        let mut backlog = self.0.lock();
        if backlog.unchecked_until.is_none_or(|until| until < Instant::now()) {
            // An empty write counts too, so that the queue is bounded.
            backlog.writes.push_back((position, events + 1));
            backlog.events += events + 1;
        }
    }

    fn oldest_if_full(&self) -> Option<Position> {
        let backlog = self.0.lock();
        let limit = (backlog.users / 3).clamp(BACKLOG[0], BACKLOG[1]);
        backlog.writes.front().filter(|_| backlog.events >= limit).map(|write| write.0)
    }
}
