//! The reader's side of a hold: it keeps one position readable on every shard, reads the graph as
//! of that position, and reads the changes after it.

use std::{sync::Arc, time::Instant};

use futures::{Stream, StreamExt, TryStreamExt, future, stream};
use liverank_model::{Changes, EdgeChange, Node, Position, Result, UserChange, UserKey};
use liverank_rpc::{
    convert::unpack,
    internal::{self, *},
    scatter::Answer,
    timeouts::{HOLD_RENEWAL_INTERVAL, HOLD_RENEWAL_TIMEOUT, STORE_CALL_TIMEOUT},
};
use tokio::sync::watch;

use crate::{
    Action, SocialStore,
    page::{Page, Section},
    wire::decode_page,
};

const SAMPLES_PER_CALL: usize = 1 << 18;

/// Keeps one position readable on every shard, until it is advanced or dropped.
pub struct Hold {
    store: Arc<SocialStore>,
    reader: u64,
    /// The task that renews the hold watches this.
    position: watch::Sender<Position>,
}

fn deadline() -> Instant {
    Instant::now() + STORE_CALL_TIMEOUT
}

impl Hold {
    /// Holds the latest position that any shard has applied, or `min_position` if that is later.
    pub async fn new(store: Arc<SocialStore>, min_position: Position) -> Result<Self> {
        let reader = rand::random();
        let request = HoldRequest { reader, position: None, release: false };
        let answers = store.shards.all(|shard| shard.hold(request, deadline())).await?;
        let applied = answers.iter().map(|answer| Position(answer.origin().position));
        let position = watch::Sender::new(applied.fold(min_position, Position::max));
        tokio::spawn(renew(store.clone(), reader, position.subscribe()));
        Ok(Self { store, reader, position })
    }

    /// The position that is held.
    pub fn position(&self) -> Position {
        *self.position.borrow()
    }

    /// Moves to a later position. The shards learn of it with the next renewal or
    /// [`Hold::await_changes`].
    pub fn advance(&self, position: Position) {
        self.position.send_if_modified(|held| {
            *held = position;
            false
        });
    }

    /// Waits for entries after the held position. Returns the furthest position at which the next
    /// batch of changes may end.
    pub async fn await_changes(&self) -> Result<Position> {
        let request = AwaitChangesRequest { reader: self.reader, after: self.position().0 };
        let answers =
            self.store.shards.all(|shard| shard.await_changes(request, deadline())).await?;
        Ok(Position(answers.iter().map(|answer| answer.through).min().unwrap_or(request.after)))
    }

    /// The changes from the held position up to `through`.
    pub async fn changes(&self, through: Position) -> Result<Changes> {
        let shards = &self.store.shards;
        let of_shard = async |index| {
            let mut request =
                ReadChangesRequest { after: self.position().0, through: through.0, offset: 0 };
            let mut parts = Vec::new();
            loop {
                let part =
                    shards.one(index, |shard| shard.read_changes(request, deadline())).await?;
                request.offset = part.next_offset;
                parts.push(part);
                if request.offset == 0 {
                    return Result::<_>::Ok(parts);
                }
            }
        };
        let parts = future::try_join_all((0..shards.count()).map(of_shard)).await?;
        let mut changes = Changes { through, ..Changes::default() };
        for part in parts.into_iter().flatten() {
            let mut keys = part.keys.into_iter();
            for kind in part.kinds {
                match Action::decode(kind, &mut keys)? {
                    Action::Follow(edge) => changes.edges.push(EdgeChange { edge, added: true }),
                    Action::Unfollow(edge) => changes.edges.push(EdgeChange { edge, added: false }),
                    Action::AddUser(user) => changes.users.push(UserChange { user, added: true }),
                    Action::RemoveUser(user) => {
                        changes.users.push(UserChange { user, added: false })
                    }
                }
            }
        }
        Ok(changes)
    }

    /// A uniformly random member of each list, as of the held position.
    pub async fn sample(&self, nodes: &[Node], seed: u64) -> Result<Vec<UserKey>> {
        let mut samples = Vec::with_capacity(nodes.len());
        for (nodes, call) in nodes.chunks(SAMPLES_PER_CALL).zip(0_u64..) {
            let gathered = self.store.shards.split(
                nodes,
                |node| node.user,
                |shard, nodes| {
                    let (position, nodes) = (self.position().0, Nodes::of(nodes.iter().copied()));
                    shard.sample(
                        SampleRequest { position, nodes, seed: seed ^ (call << 32) },
                        deadline(),
                    )
                },
            );
            samples.extend(gathered.await?.in_order(|answer| unpack(answer.users))?);
        }
        Ok(samples)
    }

    /// The pages of one section, shard after shard, as of the held position.
    pub fn pages(&self, section: Section) -> impl Stream<Item = Result<Page>> + Send + '_ {
        let shards = &self.store.shards;
        let section = internal::Section::from(section).into();
        let first = ReadPageRequest { position: self.position().0, section, cursor: None };
        let of_shard = move |index| {
            stream::try_unfold(Some(first), move |request| async move {
                let Some(request) = request else { return Ok(None) };
                let answer =
                    shards.one(index, |shard| shard.read_page(request, deadline())).await?;
                let next =
                    answer.next.map(|next| ReadPageRequest { cursor: Some(next), ..request });
                Ok(Some((decode_page(answer.page.unwrap_or_default())?, next)))
            })
        };
        stream::iter(0..shards.count())
            .map(move |index| Result::<_>::Ok(of_shard(index)))
            .try_flatten()
    }
}

/// Renews the hold until it is dropped. If a renewal fails on any shard, the hold is released on
/// all: the reader cannot make progress without that shard, and must not block the others.
async fn renew(store: Arc<SocialStore>, reader: u64, position: watch::Receiver<Position>) {
    let send_to_all = async |request: HoldRequest| {
        let deadline = Instant::now() + HOLD_RENEWAL_TIMEOUT;
        let calls: Vec<_> =
            store.shards.iter().map(|shard| shard.hold(request, deadline)).collect();
        future::join_all(calls).await.iter().all(Result::is_ok)
    };
    let release = HoldRequest { reader, position: None, release: true };
    let mut updates = position.clone();
    loop {
        let held = Some(position.borrow().0);
        if !send_to_all(HoldRequest { reader, position: held, release: false }).await {
            send_to_all(release).await;
        }
        let dropped = async { while updates.changed().await.is_ok() {} };
        if tokio::time::timeout(HOLD_RENEWAL_INTERVAL, dropped).await.is_ok() {
            send_to_all(release).await;
            return;
        }
    }
}
