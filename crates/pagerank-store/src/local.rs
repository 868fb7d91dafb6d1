//! A shard in this process: its walks, and the calls that read them.

use std::{sync::Arc, time::Instant};

use async_trait::async_trait;
use liverank_model::{
    Chain, Expired, Measure, Position, Reason, Result, SegmentRequest, ShardId, UserKey,
};
use liverank_rpc::{Progress, convert, internal::*, v1};
use liverank_walks::{FlatSegments, RepairCost, WalkSettings, Walks};
use parking_lot::{Mutex, RwLock};
use tokio::sync::oneshot;

use crate::PagerankShard;

/// One shard of the PageRank Store. A [`crate::Feed`] writes it.
pub struct LocalPagerankShard {
    pub(crate) shard: ShardId,
    pub(crate) settings: WalkSettings,
    /// `None` while the walks are being grown.
    pub(crate) grown: RwLock<Option<GrownWalks>>,
    pub(crate) progress: Progress,
    pub(crate) feed_state: Mutex<FeedState>,
    /// The feed ends a batch at the position of each of these.
    pending_dumps: Mutex<Vec<PendingDump>>,
}

/// What the latest probe of the Social Store found.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum FeedState {
    /// The first probe is under way.
    #[default]
    Unknown,
    /// The Social Store follows the log, and is at this position.
    Live(Position),
    /// It answers from this position, but is cut off from the log.
    Stale(Position),
    /// Some shard of it is down or out of reach.
    Lost,
}

impl FeedState {
    pub(crate) fn is_live(self) -> bool {
        matches!(self, Self::Unknown | Self::Live(_))
    }
}

#[derive(Clone)]
pub(crate) struct GrownWalks {
    pub(crate) data_set: u64,
    pub(crate) walks: Arc<RwLock<Walks>>,
}

/// A request for all visit counts, waiting for the walks to reach exactly `position`.
struct PendingDump {
    position: Position,
    measure: Measure,
    reply: oneshot::Sender<Result<DumpVisitsResponse>>,
}

impl LocalPagerankShard {
    pub(crate) fn new(shard: ShardId, settings: WalkSettings) -> Self {
        let (grown, progress, feed_state, pending_dumps) = Default::default();
        Self { shard, settings, grown, progress, feed_state, pending_dumps }
    }

    /// How far it has repaired its walks.
    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    /// Whether it cannot reach the Social Store, and so cannot learn of changes.
    pub fn has_lost_feed(&self) -> bool {
        *self.feed_state.lock() == FeedState::Lost
    }

    /// The Social Store's position at the latest probe, if that was answered.
    pub fn feed_position(&self) -> Option<Position> {
        match *self.feed_state.lock() {
            FeedState::Live(position) | FeedState::Stale(position) => Some(position),
            FeedState::Unknown | FeedState::Lost => None,
        }
    }

    /// The earliest position that a pending dump waits for.
    pub(crate) fn next_dump_position(&self) -> Option<Position> {
        self.pending_dumps.lock().iter().map(|dump| dump.position).min()
    }

    /// Answers the dumps at the walks' position, and fails those at earlier positions.
    pub(crate) fn answer_dumps(&self) {
        _ = self.with_walks(|walks, origin| {
            let is_due = |dump: &mut PendingDump| {
                dump.position <= walks.position() || dump.reply.is_closed()
            };
            let due: Vec<_> = self.pending_dumps.lock().extract_if(.., is_due).collect();
            for PendingDump { position, measure, reply } in due {
                let answer = if position == walks.position() {
                    let visited = walks.top(measure, usize::MAX).into_iter();
                    let (users, visits) =
                        visited.map(|(user, _)| (user.0, walks.visits(measure, user))).unzip();
                    Ok(DumpVisitsResponse { origin, settings: self.settings(), users, visits })
                } else {
                    Err(Expired::Walks.because(format!("it has passed position {position}")))
                };
                _ = reply.send(answer);
            }
        });
    }

    fn with_walks<T>(&self, read: impl FnOnce(&Walks, Option<Origin>) -> T) -> Result<T> {
        let grown = self.grown.read().clone();
        let grown = grown.ok_or_else(|| Reason::Unavailable.because("it is growing its walks"))?;
        let walks = grown.walks.read();
        let origin = Origin::of(grown.data_set, self.shard, walks.position());
        let is_cut_off = !self.feed_state.lock().is_live();
        Ok(read(&walks, origin.map(|origin| Origin { is_cut_off, ..origin })))
    }

    fn settings(&self) -> Option<v1::WalkSettings> {
        let WalkSettings { reset, walks, salsa_walks } = self.settings;
        Some(v1::WalkSettings { reset_probability: reset.get(), walks, salsa_walks })
    }

    /// Decodes a measure. Fails if this shard stores no walks for it.
    fn stored_measure(&self, number: i32) -> Result<Measure> {
        let measure = convert::measure(number)?;
        if self.settings.walks_of(measure.chain()) == 0 {
            return Err(Reason::SalsaNotStored
                .because("global SALSA needs stored walks, and it runs with --salsa-walks 0"));
        }
        Ok(measure)
    }
}

#[async_trait]
impl PagerankShard for LocalPagerankShard {
    async fn count_walks(
        &self,
        request: CountWalksRequest,
        deadline: Instant,
    ) -> Result<CountWalksResponse> {
        self.progress.wait_for(Position(request.min_position), deadline).await?;
        self.with_walks(|walks, origin| {
            let RepairCost { edge_changes, skipped, walks_rerouted, steps_rewritten, .. } =
                walks.work();
            let size = walks.size();
            CountWalksResponse {
                origin,
                settings: self.settings(),
                users: size.users,
                own_users: size.own_users,
                slots: size.slots,
                memory: request.with_memory.then(Memory::of_this_process),
                work: Some(v1::UpdateWork {
                    edge_changes,
                    skipped,
                    walks_rerouted,
                    steps_rewritten,
                }),
            }
        })
    }

    async fn get_visits(
        &self,
        request: GetVisitsRequest,
        deadline: Instant,
    ) -> Result<GetVisitsResponse> {
        let measure = self.stored_measure(request.measure)?;
        self.progress.wait_for(Position(request.min_position), deadline).await?;
        let users = request.users.iter().map(|&user| UserKey(user));
        self.with_walks(|walks, origin| GetVisitsResponse {
            origin,
            settings: self.settings(),
            visits: users.clone().map(|user| walks.visits(measure, user)).collect(),
            steps: users.map(|user| walks.steps(measure, user)).collect(),
            total_visits: walks.total_visits(measure),
        })
    }

    async fn list_visited(
        &self,
        request: ListVisitedRequest,
        deadline: Instant,
    ) -> Result<ListVisitedResponse> {
        let measure = self.stored_measure(request.measure)?;
        self.progress.wait_for(Position(request.min_position), deadline).await?;
        self.with_walks(|walks, origin| {
            let top = walks.top(measure, request.limit as usize).into_iter();
            let (users, visits) = top.map(|(user, visits)| (user.0, visits)).unzip();
            let total_visits = walks.total_visits(measure);
            let starts = self.settings.walks_of(measure.chain()).into();
            ListVisitedResponse {
                origin,
                settings: self.settings(),
                users,
                visits,
                total_visits,
                starts,
            }
        })
    }

    async fn dump_visits(
        &self,
        request: DumpVisitsRequest,
        deadline: Instant,
    ) -> Result<DumpVisitsResponse> {
        let (position, measure) =
            (Position(request.position), self.stored_measure(request.measure)?);
        let (reply, answer) = oneshot::channel();
        self.pending_dumps.lock().push(PendingDump { position, measure, reply });
        self.answer_dumps();
        self.progress.wait_for(position, deadline).await?;
        answer.await.map_err(|_| Reason::Unavailable.because("it is stopping"))?
    }

    async fn fetch_segments(
        &self,
        request: FetchSegmentsRequest,
        deadline: Instant,
    ) -> Result<FetchSegmentsResponse> {
        self.progress.wait_for(Position(request.min_position), deadline).await?;
        let chain = if request.salsa { Chain::Salsa } else { Chain::PageRank };
        let nodes = request.nodes.iter().flat_map(Nodes::iter).zip(&request.limits);
        let requests: Vec<_> = nodes.map(|(node, &limit)| SegmentRequest { node, limit }).collect();
        self.with_walks(|walks, origin| {
            let FlatSegments { counts, lengths, users } = walks.segments(chain, &requests);
            FetchSegmentsResponse {
                origin,
                settings: self.settings(),
                counts,
                lengths,
                users: convert::pack(users),
            }
        })
    }
}
