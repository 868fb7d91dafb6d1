//! A client that writes events of every kind, and reads each write back through another service.
//!
//! Writers run side by side, and a request that timed out may land at any time. So that one model
//! still holds, there are three groups of users:
//! - *lasting* users are never removed. The writer of an edge between them is fixed by its follower;
//! - a *passing* user, with all their edges, belongs to one writer, who removes them now and then;
//! - *timed* users are shared by all writers, since all their events have times.

use std::{
    collections::{BTreeMap, HashSet},
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use liverank_model::{Edge as KeyEdge, UserKey};
use liverank_rpc::v1::*;
use liverank_social_store::Action;
use liverank_walks::Random;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tonic::{Code, Request, Status};

use super::model::{Change, SentWrite};
use crate::harness::*;

pub(super) const WRITERS: u64 = 3;
const LASTING_USERS: u64 = 3000;
const TIMED_USERS: Range<u64> = 10_000..10_100;
const FIRST_PASSING_USER: u64 = 1_000_000;
/// The users from here up follow once, to mark a request.
pub(super) const FIRST_MARKER: u64 = 2_000_000;
const WRITE_TIMEOUT: Duration = Duration::from_secs(6);

pub(super) struct Writer {
    number: u64,
    random: Random,
    history: Vec<SentWrite>,
    touched: Vec<KeyEdge>,
    /// The edges between lasting users in requests that timed out. They are left alone from then on.
    in_doubt: HashSet<KeyEdge>,
    /// How many requests have timed out. After each, the writer takes new passing users.
    doubts: u64,
    timed: Vec<Change>,
}

impl Writer {
    pub(super) fn new(number: u64, seed: u64) -> Self {
        let random = Random::seed_from_u64(seed * WRITERS + number);
        let (history, touched, in_doubt, timed) = Default::default();
        Self { number, random, history, touched, in_doubt, doubts: 0, timed }
    }

    pub(super) async fn run(
        mut self,
        apis: [Api; 2],
        pause: Duration,
        stop: CancellationToken,
        fresh_reads: Arc<AtomicU64>,
    ) -> Vec<SentWrite> {
        while !stop.is_cancelled() {
            let count = *[1, 1, 4].choose(&mut self.random).unwrap();
            let start = self.history.len();
            (0..count).for_each(|place| self.compose_request(place > 0));
            let service = self.random.random_range(0..2);
            let positions =
                timeout(WRITE_TIMEOUT, self.send(&apis[service], start)).await.unwrap_or_default();
            for (sent, &position) in self.history[start..].iter_mut().zip(&positions) {
                sent.position = Some(position);
            }
            if positions.len() == count {
                let read = read_back(&apis[1 - service], &self.history[start + count - 1]);
                // On a busy machine the walks take any time to catch up. A writer that gave up and
                // went on would only put them further behind.
                fresh_reads.fetch_add(read.await.is_some().into(), Relaxed);
            } else {
                let unanswered = self.history[start + positions.len()..].iter();
                self.in_doubt.extend(unanswered.flat_map(|sent| lasting_edges(sent).into_keys()));
                self.doubts += 1;
            }
            sleep(pause).await;
        }
        self.history
    }

    fn compose_request(&mut self, is_pipelined: bool) {
        let change = |_| match self.random.random_range(0..6) {
            0 => self.passing_change(),
            1 => self.timed_change(),
            _ => self.lasting_change(),
        };
        let changes = (0..60).map(change).collect();
        let marker =
            edge(FIRST_MARKER + self.history.len() as u64 * WRITERS + self.number, self.number);
        self.history.push(SentWrite { changes, marker, position: None, is_pipelined });
    }

    fn lasting_change(&mut self) -> Change {
        let random = &mut self.random;
        loop {
            let (edge, is_follow) = match self.touched.choose(random) {
                Some(&edge) if random.random_bool(0.5) => (edge, random.random_bool(0.3)),
                _ => {
                    let follower =
                        random.random_range(0..LASTING_USERS / WRITERS) * WRITERS + self.number;
                    (
                        edge(
                            follower,
                            (random.random::<f64>().powi(2) * LASTING_USERS as f64) as u64,
                        ),
                        true,
                    )
                }
            };
            if !self.in_doubt.contains(&edge) {
                self.touched.push(edge);
                return (
                    if is_follow { Action::Follow(edge) } else { Action::Unfollow(edge) },
                    None,
                );
            }
        }
    }

    fn passing_change(&mut self) -> Change {
        let index = 10 * self.doubts + self.random.random_range(0..10);
        let (user, other) = (
            FIRST_PASSING_USER + index * WRITERS + self.number,
            self.random.random_range(0..LASTING_USERS),
        );
        let action = match self.random.random_range(0..20) {
            0 => Action::RemoveUser(UserKey(user)),
            1..10 => Action::Follow(edge(user, other)),
            _ => Action::Follow(edge(other, user)),
        };
        (action, None)
    }

    /// A third of these are delivered again, and the others are out of order by up to 50 requests.
    fn timed_change(&mut self) -> Change {
        let random = &mut self.random;
        if let Some(&earlier) = self.timed.choose(random)
            && random.random_ratio(1, 3)
        {
            return earlier;
        }
        let edge = edge(random.random_range(TIMED_USERS), random.random_range(TIMED_USERS));
        let action = match random.random_range(0..40) {
            0 => Action::RemoveUser(edge.follower),
            1 => Action::AddUser(edge.follower),
            2..15 => Action::Unfollow(edge),
            _ => Action::Follow(edge),
        };
        let change = (action, Some(self.history.len() as i64 + random.random_range(0..50)));
        self.timed.push(change);
        change
    }

    /// Sends the requests from `start` on, and returns the positions that were acknowledged.
    async fn send(&mut self, api: &Api, start: usize) -> Vec<u64> {
        let mut requests: Vec<_> = self.history[start..].iter().map(SentWrite::events).collect();
        if requests.len() > 1 {
            let (positions, outcome) = api.try_stream(requests.into_iter()).await;
            ok_or_retryable(outcome.map(tonic::Response::new));
            return positions;
        }
        let mut request = Request::new(WriteRequest { events: requests.remove(0) });
        if self.random.random_ratio(1, 5) {
            request.set_timeout(Duration::from_millis(self.random.random_range(1..200)));
        }
        ok_or_retryable(api.graph().write(request).await)
            .iter()
            .map(|response| response.position)
            .collect()
    }
}

/// Whether each edge between lasting users that `sent` names exists after it.
fn lasting_edges(sent: &SentWrite) -> BTreeMap<KeyEdge, bool> {
    let is_lasting = |action: &Action| action.users().all(|user| user.0 < LASTING_USERS);
    let actions = sent.changes.iter().map(|&(action, _)| action).filter(is_lasting);
    let outcome = |action| match action {
        Action::Follow(edge) => Some((edge, true)),
        Action::Unfollow(edge) => Some((edge, false)),
        _ => None,
    };
    actions.filter_map(outcome).collect()
}

/// Returns the response, or `None` after a retryable error. Any other error fails the test.
fn ok_or_retryable<T>(outcome: Result<tonic::Response<T>, Status>) -> Option<T> {
    let failure = |status: Status| {
        let is_transport =
            std::error::Error::source(&status).is_some() || status.code() == Code::Cancelled;
        assert!(
            is_transport || matches!(status.code(), Code::Unavailable | Code::DeadlineExceeded),
            "{status:?}"
        );
    };
    outcome.map(tonic::Response::into_inner).map_err(failure).ok()
}

async fn read_back(api: &Api, sent: &SentWrite) -> Option<()> {
    let (expected, min_position) = (lasting_edges(sent), sent.position?);
    let edges = expected
        .keys()
        .map(|edge| Edge::new(edge.follower.0.to_string(), edge.followee.0.to_string()));
    let checked = ok_or_retryable(
        api.graph()
            .check_follows(CheckFollowsRequest { edges: edges.collect(), min_position })
            .await,
    )?;
    assert!(
        checked.position >= min_position && checked.follows.iter().eq(expected.values()),
        "a stale list"
    );
    let newcomer = sent.marker.follower.0.to_string();
    let scores =
        GetScoresRequest { users: vec![newcomer.clone()], measure: 0, min_position, refine: false };
    assert_eq!(
        ok_or_retryable(api.ranks().get_scores(scores).await)?.scores.len(),
        1,
        "stale walks"
    );
    let request = RecommendRequest {
        min_position,
        include_followed: true,
        walk_length: 2000,
        ..request_for(&newcomer)
    };
    let response = ok_or_retryable(api.ranks().recommend(request).await)?;
    assert!(
        recommended_users(&response).contains(&&*sent.marker.followee.0.to_string()),
        "a stale recommendation"
    );
    Some(())
}
