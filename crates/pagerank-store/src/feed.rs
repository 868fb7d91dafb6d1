//! Keeps one shard current: grows its walks from the Social Store, then repairs them batch by batch.
//!
//! A batch holds the changes that have arrived since the previous batch. So batches grow with the
//! load, which lowers the cost per event.

use std::{
    convert::Infallible,
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use liverank_dense::Allocator;
use liverank_model::{HalfLife, Position, Result, ShardId, Wait};
use liverank_rpc::{
    Worker,
    timeouts::{RETRY_PAUSE, STORE_CALL_TIMEOUT, STORE_PROBE_INTERVAL},
};
use liverank_social_store::{Hold, SocialStore};
use liverank_walks::{RepairCost, WalkSettings, WalkStore, WalkStoreBuilder};
use metrics::counter;
use tokio::time::timeout;

use crate::{
    LocalPagerankShard,
    local::{FeedState, GrownWalks},
    sampler::HoldSampler,
};

/// An import needs no index, but has gaps: after each batch, its writer waits for the slowest shard. So the
/// index waits for a gap as long as the last repair took, within these bounds.
const MIN_IDLE_BEFORE_INDEXING: Duration = Duration::from_millis(100);
const MAX_IDLE_BEFORE_INDEXING: Duration = Duration::from_secs(1);

/// The one writer of a [`LocalPagerankShard`].
pub struct Feed {
    shard: Arc<LocalPagerankShard>,
    social: Arc<SocialStore>,
    half_life: HalfLife,
    seed: u64,
}

impl Feed {
    /// A feed for a new shard. It refuses a data set that has another `half_life`.
    pub fn new(
        shard: ShardId,
        settings: WalkSettings,
        half_life: HalfLife,
        seed: u64,
        social: Arc<SocialStore>,
    ) -> Self {
        Self { shard: Arc::new(LocalPagerankShard::new(shard, settings)), social, half_life, seed }
    }

    /// The shard. It is ready once [`Feed::run`] has grown its walks.
    pub fn shard(&self) -> Arc<LocalPagerankShard> {
        self.shard.clone()
    }

    /// Grows the walks at `min_position` or later, and keeps them current. Runs until it is
    /// dropped, or until an error that cannot be retried.
    pub async fn run(self, min_position: Position) -> Result<Infallible> {
        let probing = probe(self.shard.clone(), self.social.clone());
        let repairing = Worker::spawn("pagerank-store", move |worker| {
            loop {
                let Err(error) = self.grow_and_repair(worker, min_position);
                self.shard.progress.set(None);
                *self.shard.grown.write() = None;
                if !error.reason().is_retryable() {
                    return Err(error);
                }
                worker.sleep(RETRY_PAUSE)?;
                tracing::warn!("growing the walks again: {error}");
            }
        });
        tokio::select! { ended = repairing => ended, ended = probing => ended }
    }

    fn grow_and_repair(&self, worker: &Worker, min_position: Position) -> Result<Infallible> {
        let shard = &self.shard;
        let hold = worker.retry(|| Hold::new(self.social.clone(), min_position))?;
        let summary = || {
            let deadline = Instant::now() + STORE_CALL_TIMEOUT;
            self.social.summary(Wait { min_position: hold.position(), deadline })
        };
        let (graph, _) = worker.retry(summary)?;
        self.half_life.check_against(graph.half_life)?;
        let sampler = HoldSampler { hold: &hold, worker, has_weights: graph.has_weights };
        let mut store = self.grow(&sampler)?;
        let data_set = self.social.shards().data_set().unwrap_or_default();
        *shard.grown.write() = Some(GrownWalks { data_set, walks: store.walks().clone() });
        // The shard becomes ready once it has applied the changes that arrived while the walks
        // grew.
        let (_, ready_at) = worker.retry(summary)?;
        let publish_progress =
            |position| shard.progress.set((position >= ready_at).then_some(position));
        publish_progress(hold.position());
        let mut last_repair = Duration::ZERO;
        loop {
            shard.answer_dumps();
            let available = await_changes(&sampler, &mut store, last_repair)?;
            let started = Instant::now();
            // A dump needs the walks at exactly its position, so end the batch there.
            let dump_at = shard.next_dump_position().filter(|&dump_at| dump_at > hold.position());
            let through = dump_at.map_or(available, |dump_at| dump_at.min(available));
            let changes = worker.retry(|| hold.changes(through))?;
            hold.advance(through);
            let sampler = HoldSampler { has_weights: changes.has_weights, ..sampler };
            let work = store.repair(&changes, &sampler, || publish_progress(through))?;
            record_metrics(work);
            last_repair = started.elapsed();
        }
    }

    fn grow(&self, sampler: &HoldSampler) -> Result<WalkStore> {
        let (started, position) = (Instant::now(), sampler.hold.position());
        let mut builder =
            WalkStoreBuilder::new(&self.shard.settings, self.shard.shard, position, self.seed);
        sampler.read_users(|members| builder.add(members))?;
        let store = builder.finish(sampler)?;
        counter!("liverank_walk_growths_total").increment(1);
        let users = store.walks().read().size().own_users;
        tracing::info!(users, %position, seconds = started.elapsed().as_secs_f32(), "grew the walks");
        Ok(store)
    }
}

/// The furthest position at which the next batch may end. Once nothing has come for a while, the wait goes
/// into building the index.
fn await_changes(
    sampler: &HoldSampler,
    store: &mut WalkStore,
    last_repair: Duration,
) -> Result<Position> {
    let HoldSampler { hold, worker, .. } = sampler;
    let mut pause = last_repair.clamp(MIN_IDLE_BEFORE_INDEXING, MAX_IDLE_BEFORE_INDEXING);
    let mut available = pin!(hold.await_changes());
    while !store.is_indexed() {
        match worker.block_on(async { Ok(timeout(pause, &mut available).await) })? {
            Ok(Ok(available)) => return Ok(available),
            // A long poll has expired, or the store is down. A lasting error comes again at the end.
            Ok(Err(_)) => available.set(hold.await_changes()),
            Err(_) => {}
        }
        store.build_index();
        // The index does not reuse the memory that repairs have freed, so return that before it grows.
        let follows_a_repair = !pause.is_zero();
        if follows_a_repair || store.is_indexed() {
            Allocator::return_free_memory();
        }
        pause = Duration::ZERO;
    }
    worker.retry(|| hold.await_changes())
}

/// Keeps the shard's [`FeedState`] current. The repairs cannot: they wait as long for a store that
/// is lost as for one that is idle.
async fn probe(shard: Arc<LocalPagerankShard>, social: Arc<SocialStore>) -> Result<Infallible> {
    loop {
        let wait =
            Wait { min_position: Position(0), deadline: Instant::now() + STORE_CALL_TIMEOUT };
        let state = match social.summary(wait).await {
            Ok((summary, position)) if summary.is_cut_off => FeedState::Stale(position),
            Ok((_, position)) => FeedState::Live(position),
            Err(_) => FeedState::Lost,
        };
        *shard.feed_state.lock() = state;
        let pause = if state.is_live() { STORE_PROBE_INTERVAL } else { RETRY_PAUSE };
        tokio::time::sleep(pause).await;
    }
}

fn record_metrics(work: RepairCost) {
    counter!("liverank_gate_total", "outcome" => "shut").increment(work.skipped);
    counter!("liverank_gate_total", "outcome" => "open")
        .increment(work.edge_changes - work.skipped);
    counter!("liverank_walks_rerouted_total").increment(work.walks_rerouted);
    counter!("liverank_steps_rewritten_total").increment(work.steps_rewritten);
}
