//! A shard in this process: its state behind a lock, and the calls that read it.

use std::{
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Instant,
};

use async_trait::async_trait;
use liverank_model::{
    Direction, HalfLife, Label, ListRequest, Node, Position, Reason, Restriction, Result, ShardId,
    Strength, UserKey, Weight,
};
use liverank_rpc::{
    Progress,
    convert::{label_filter, pack, unpack},
    internal::{self, *},
};
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{
    SocialShard,
    change_feed::encode_item,
    leases::Leases,
    rewind_caches::RewindCaches,
    state::{Checkpoint, State},
    wire::{decode_section, encode_page, encode_strengths, encode_weights},
};

/// How many lists are sampled or summed, or users screened, before the read lock is released, so that the applier can write.
const NODES_PER_LOCK: usize = 1 << 12;

/// One shard of the Social Store. A [`crate::LogApplier`] writes it.
pub struct LocalSocialShard {
    /// The id of the data set, from the snapshot or the log, whichever comes first.
    pub(crate) data_set: OnceLock<u64>,
    pub(crate) shard: ShardId,
    pub(crate) state: RwLock<State>,
    pub(crate) leases: Leases,
    rewind_caches: RewindCaches,
    pub(crate) progress: Progress,
    /// Whether the latest probe of the log failed.
    pub(crate) is_log_unreachable: AtomicBool,
    /// Whether the state has reached the log's end since it was loaded.
    pub(crate) has_caught_up: AtomicBool,
    /// Where the snapshot in the shard's folder is. It is locked while one is written.
    pub(crate) saved: Mutex<Checkpoint>,
}

impl LocalSocialShard {
    /// A shard that is empty, and not ready. It refuses a data set that has another `half_life`.
    pub fn new(shard: ShardId, half_life: HalfLife) -> Self {
        let state = RwLock::new(State::new(shard, Checkpoint::default(), half_life));
        let (data_set, leases, rewind_caches, progress, is_log_unreachable, has_caught_up, saved) =
            Default::default();
        Self {
            data_set,
            shard,
            state,
            leases,
            rewind_caches,
            progress,
            is_log_unreachable,
            has_caught_up,
            saved,
        }
    }

    /// How far it has applied the log.
    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    /// Notes that the log cannot be reached. If the shard holds anything, it serves that from now
    /// on, and tells its callers that another replica may be fresher.
    pub fn serve_without_log(&self) {
        self.is_log_unreachable.store(true, Relaxed);
        let state = self.state.read();
        if self.progress.get().is_none() && state.position() > Position(0) {
            tracing::warn!("the log cannot be reached; serving position {}", state.position());
            self.progress.set(Some(state.position()));
        }
    }

    /// Whether it has caught up with the log, and can still reach it.
    pub(crate) fn is_current(&self) -> bool {
        self.has_caught_up.load(Relaxed) && !self.is_log_unreachable.load(Relaxed)
    }

    pub(crate) fn data_set(&self) -> u64 {
        self.data_set.get().copied().unwrap_or_default()
    }

    /// Waits until the shard has applied `min_position`, then locks its state for reading.
    async fn read_state(
        &self,
        min_position: u64,
        deadline: Instant,
    ) -> Result<(RwLockReadGuard<'_, State>, Option<Origin>)> {
        self.progress.wait_for(Position(min_position), deadline).await?;
        let state = self.state.read();
        // Since the wait, the applier may have dropped the state to load a newer snapshot.
        if self.progress.get().is_none() {
            return Err(Reason::Unavailable.because("it is still catching up"));
        }
        let origin = Origin::of(self.data_set(), self.shard, state.position());
        let is_cut_off = !self.is_current();
        let data_format = state.format.0;
        Ok((state, origin.map(|origin| Origin { is_cut_off, data_format, ..origin })))
    }
}

#[async_trait]
impl SocialShard for LocalSocialShard {
    async fn count_lists(
        &self,
        request: CountListsRequest,
        deadline: Instant,
    ) -> Result<CountListsResponse> {
        let (state, origin) = self.read_state(request.min_position, deadline).await?;
        let [following, followers] =
            Direction::BOTH.map(|direction| state.total_list_len(direction));
        let memory = request.with_memory.then(Memory::of_this_process);
        let (users, clock) = (state.user_count(), state.checkpoint().clock_ms);
        let (half_life_ms, has_weights) = (state.half_life.0, state.has_weights);
        Ok(CountListsResponse {
            origin,
            users,
            following,
            followers,
            memory,
            clock,
            half_life_ms,
            has_weights,
        })
    }

    async fn get_profiles(
        &self,
        request: GetProfilesRequest,
        deadline: Instant,
    ) -> Result<GetProfilesResponse> {
        let (state, origin) = self.read_state(request.min_position, deadline).await?;
        let profile = |&user| {
            let mut profile = internal::Profile::from(state.profile(UserKey(user)));
            if request.with_labels {
                profile.labels = Label::texts(&state.labels_of(UserKey(user)));
            }
            profile
        };
        let profiles = request.users.iter().map(profile).collect();
        Ok(GetProfilesResponse { origin, profiles })
    }

    async fn check_edges(
        &self,
        request: CheckEdgesRequest,
        deadline: Instant,
    ) -> Result<CheckEdgesResponse> {
        let (state, origin) = self.read_state(request.min_position, deadline).await?;
        let weight = |(&a, &b)| {
            state.weight(Node { user: UserKey(a), direction: Direction::Following }, UserKey(b))
        };
        let weights: Vec<_> =
            request.followers.iter().zip(&request.followees).map(weight).collect();
        Ok(CheckEdgesResponse {
            origin,
            present: weights.iter().map(Option::is_some).collect(),
            weights: encode_weights(weights.iter().map(|weight| weight.unwrap_or(Weight::ONE))),
        })
    }

    async fn fetch_lists(
        &self,
        request: FetchListsRequest,
        deadline: Instant,
    ) -> Result<FetchListsResponse> {
        let (state, origin) = self.read_state(request.min_position, deadline).await?;
        let nodes = request.nodes.iter().flat_map(Nodes::iter);
        let sizes = request.whole_up_to.into_iter().zip(request.samples);
        let requests: Vec<_> = nodes
            .zip(sizes)
            .map(|(node, (whole_up_to, samples))| ListRequest { node, whole_up_to, samples })
            .collect();
        let lists = state.fetch_lists(&requests, request.seed);
        Ok(FetchListsResponse {
            origin,
            users: pack(lists.users),
            lengths: lists.lengths,
            sampled: lists.sampled,
            degrees: lists.degrees,
            totals: encode_strengths(lists.totals),
            has_strengths: lists.has_strengths,
            strengths: encode_strengths(lists.strengths),
        })
    }

    async fn read_list(
        &self,
        request: ReadListRequest,
        deadline: Instant,
    ) -> Result<ReadListResponse> {
        let (state, origin) = self.read_state(request.min_position, deadline).await?;
        let direction = Direction::BOTH[usize::from(request.followers)];
        let node = Node { user: UserKey(request.user), direction };
        let members = state.list_from(node, UserKey(request.from)).take(request.limit as usize);
        let (users, weights): (Vec<_>, Vec<_>) = members.unzip();
        Ok(ReadListResponse {
            origin,
            users: pack(users),
            weights: encode_weights(weights.into_iter()),
        })
    }

    async fn intersect(
        &self,
        request: IntersectRequest,
        deadline: Instant,
    ) -> Result<IntersectResponse> {
        let origin = self.read_state(request.min_position, deadline).await?.1;
        let mut response = IntersectResponse { origin, ..Default::default() };
        let candidates = unpack(request.candidates);
        for node in request.nodes.iter().flat_map(Nodes::iter) {
            let common = self.state.read().intersect(node, &candidates, request.limit as usize);
            response.lengths.push(common.len() as u32);
            response.users.extend(common.iter().map(|member| member.user.0));
            if common.iter().any(|member| member.strength != Strength::ONE) {
                response.strengths.resize(response.users.len() - common.len(), Strength::ONE.0);
                response.strengths.extend(common.iter().map(|member| member.strength.0));
            }
            // Yield, so that a long call can be cancelled if its caller has gone.
            tokio::task::coop::consume_budget().await;
        }
        Ok(response)
    }

    async fn screen(&self, request: ScreenRequest, deadline: Instant) -> Result<ScreenResponse> {
        let origin = self.read_state(request.min_position, deadline).await?.1;
        let (filter, seeds) = (label_filter(request.filter.as_ref())?, unpack(request.seeds));
        let mut verdicts = Vec::with_capacity(request.users.len());
        for users in unpack(request.users).chunks(NODES_PER_LOCK) {
            verdicts.extend(
                self.state.read().screen(users, &seeds, &filter).map(|verdict| verdict as u8),
            );
        }
        Ok(ScreenResponse { origin, verdicts })
    }

    async fn list_passing(
        &self,
        request: ListPassingRequest,
        deadline: Instant,
    ) -> Result<ListPassingResponse> {
        let (state, origin) = self.read_state(request.min_position, deadline).await?;
        let passing =
            state.all_passing(&label_filter(request.filter.as_ref())?, request.limit as usize);
        Ok(ListPassingResponse {
            origin,
            is_complete: passing.is_some(),
            users: pack(passing.unwrap_or_default()),
        })
    }

    async fn list_labels(
        &self,
        request: ListLabelsRequest,
        deadline: Instant,
    ) -> Result<ListLabelsResponse> {
        let (state, origin) = self.read_state(request.min_position, deadline).await?;
        Ok(ListLabelsResponse {
            origin,
            labels: state.distinct_labels().map(|label| label.to_string()).collect(),
        })
    }

    async fn read_restricted(
        &self,
        request: ReadRestrictedRequest,
        deadline: Instant,
    ) -> Result<ReadRestrictedResponse> {
        let (state, origin) = self.read_state(request.min_position, deadline).await?;
        let restriction = Restriction::BOTH[usize::from(request.blocked)];
        let users = state.restricted_by(restriction, UserKey(request.user), UserKey(request.from));
        Ok(ReadRestrictedResponse { origin, users: pack(users.take(request.limit as usize)) })
    }

    async fn hold(&self, request: HoldRequest, deadline: Instant) -> Result<HoldResponse> {
        let (state, origin) = self.read_state(0, deadline).await?;
        if request.release {
            self.leases.release(request.reader);
            return Ok(HoldResponse { origin, entry_id: 0 });
        }
        let position = request.position.map_or(state.position(), Position);
        // Fails if the position has already left the window.
        let held = state.checkpoint_at(position.min(state.position()))?;
        self.leases.hold(request.reader, position);
        let entry_id = if held.position == position { held.entry_id.0 } else { 0 };
        Ok(HoldResponse { origin, entry_id })
    }

    async fn await_changes(
        &self,
        request: AwaitChangesRequest,
        deadline: Instant,
    ) -> Result<AwaitChangesResponse> {
        self.leases.advance(request.reader, Position(request.after));
        self.rewind_caches.forget_before(self.leases.oldest());
        let (state, origin) = self.read_state(request.after.saturating_add(1), deadline).await?;
        Ok(AwaitChangesResponse { origin, through: state.batch_end(Position(request.after))?.0 })
    }

    async fn read_changes(
        &self,
        request: ReadChangesRequest,
        deadline: Instant,
    ) -> Result<ReadChangesResponse> {
        let (state, origin) = self.read_state(request.through, deadline).await?;
        let (items, next_offset) = state.read_changes(
            Position(request.after),
            Position(request.through),
            request.offset,
        )?;
        let mut response = ReadChangesResponse {
            origin,
            has_weights: state.has_weights,
            next_offset: next_offset.unwrap_or(0),
            after_entry_id: state.checkpoint_at(Position(request.after))?.entry_id.0,
            through_entry_id: state.checkpoint_at(Position(request.through))?.entry_id.0,
            ..Default::default()
        };
        items.for_each(|item| encode_item(item, &mut response));
        Ok(response)
    }

    async fn sample(&self, request: SampleRequest, deadline: Instant) -> Result<SampleResponse> {
        let origin = self.read_state(request.position, deadline).await?.1;
        let nodes: Vec<_> = request.nodes.iter().flat_map(Nodes::iter).collect();
        // Shards that get the same seed must not make the same choices.
        let mut random =
            Xoshiro256PlusPlus::seed_from_u64(request.seed ^ u64::from(self.shard.index()));
        let (position, mut users) = (Position(request.position), Vec::with_capacity(nodes.len()));
        let mut rewind_cache = self.rewind_caches.take(position);
        for nodes in nodes.chunks(NODES_PER_LOCK) {
            self.state.read().sample(
                position,
                nodes,
                &mut rewind_cache,
                &mut random,
                &mut users,
            )?;
        }
        self.rewind_caches.put(position, rewind_cache);
        Ok(SampleResponse { origin, users })
    }

    async fn sum_lists(
        &self,
        request: SumListsRequest,
        deadline: Instant,
    ) -> Result<SumListsResponse> {
        let origin = self.read_state(request.position, deadline).await?.1;
        let nodes: Vec<_> = request.nodes.iter().flat_map(Nodes::iter).collect();
        let mut totals = Vec::with_capacity(nodes.len());
        for nodes in nodes.chunks(NODES_PER_LOCK) {
            self.state.read().totals(Position(request.position), nodes, &mut totals)?;
        }
        Ok(SumListsResponse { origin, totals: encode_strengths(totals) })
    }

    async fn read_page(
        &self,
        request: ReadPageRequest,
        deadline: Instant,
    ) -> Result<ReadPageResponse> {
        let (state, origin) = self.read_state(request.position, deadline).await?;
        let (section, cursor) = (decode_section(request.section)?, request.cursor.map(Into::into));
        let (page, next) = state.page(Position(request.position), section, cursor)?;
        Ok(ReadPageResponse { origin, page: Some(encode_page(page)), next: next.map(Into::into) })
    }
}
