//! The reader's side of a hold: it keeps one position readable on every shard, reads the graph as
//! of that position, and reads the changes after it.

use std::{sync::Arc, time::Instant};

use futures::{Stream, StreamExt, TryStreamExt, future, stream};
use liverank_model::{
    Changes, EntryId, Expired, Node, Position, Reason, Result, Strength, UserKey,
};
use liverank_rpc::{
    convert::unpack,
    internal::{self, *},
    scatter::Answer,
    timeouts::{HOLD_RENEWAL_INTERVAL, HOLD_RENEWAL_TIMEOUT, STORE_CALL_TIMEOUT},
};
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::{
    SocialStore,
    change_feed::decode_items,
    page::{Page, Section},
    wire::{decode_page, decode_strengths},
};

const NODES_PER_CALL: usize = 1 << 18;

/// Keeps one position readable on every shard, until it is advanced or dropped.
pub struct Hold {
    store: Arc<SocialStore>,
    reader: u64,
    /// The task that renews the hold watches this.
    position: watch::Sender<Position>,
    /// The last entry that was read, to notice a store that has been rebuilt on another history.
    last_read: Mutex<(Position, EntryId)>,
}

fn deadline() -> Instant {
    Instant::now() + STORE_CALL_TIMEOUT
}

impl Hold {
    /// Holds the latest position that every shard has applied, or `min_position` if that is later.
    /// If that has left some shard's window, it holds the position of the shard that is furthest.
    pub async fn new(store: Arc<SocialStore>, min_position: Position) -> Result<Self> {
        let reader = rand::random();
        let request = HoldRequest { reader, position: None, release: false };
        let answers = store.shards.all(|shard| shard.hold(request, deadline())).await?;
        let origins = || answers.iter().map(Answer::origin);
        let applied = || origins().map(|origin| Position(origin.position).max(min_position));
        let (lowest, highest) =
            (applied().min().unwrap_or_default(), applied().max().unwrap_or_default());
        let furthest = Self::start(store.clone(), reader, highest);
        if lowest < highest {
            // A hold cannot move back, so this takes another.
            match Self::start(store, rand::random(), lowest).confirmed().await {
                Err(error) if error.expired() == Some(Expired::Window) => {}
                outcome => return outcome,
            }
        }
        if origins().any(|origin| origin.is_cut_off && origin.position < highest.0) {
            return Err(Reason::Unavailable.because(format!(
                "the shards have no position in common, and cannot reach the log to get to \
                 {highest}; to save their data, stop them and use `liverank backup --data-dir`"
            )));
        }
        furthest.confirmed().await
    }

    fn start(store: Arc<SocialStore>, reader: u64, position: Position) -> Self {
        let (last_read, position) = (Mutex::default(), watch::Sender::new(position));
        tokio::spawn(renew(store.clone(), reader, position.subscribe()));
        Self { store, reader, position, last_read }
    }

    /// Fails unless every shard has accepted the hold.
    async fn confirmed(self) -> Result<Self> {
        let position = self.position();
        let request =
            HoldRequest { reader: self.reader, position: Some(position.0), release: false };
        let answers = self.store.shards.all(|shard| shard.hold(request, deadline())).await?;
        let entry_id = answers.iter().map(|answer| answer.entry_id).max().unwrap_or_default();
        *self.last_read.lock() = (position, EntryId(entry_id));
        Ok(self)
    }

    /// Whether the shards are in other processes.
    pub fn is_remote(&self) -> bool {
        self.store.shards.iter().any(|shard| !shard.replicas().is_empty())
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
        self.check_history(parts.iter().flatten(), through)?;
        let mut changes = Changes { through, ..Changes::default() };
        for part in parts.into_iter().flatten() {
            decode_items(part, &mut changes)?;
        }
        Ok(changes)
    }

    /// Fails if `parts` do not continue the changes that were read before.
    fn check_history<'a>(
        &self,
        parts: impl Iterator<Item = &'a ReadChangesResponse>,
        through: Position,
    ) -> Result<()> {
        let mut last_read = self.last_read.lock();
        let ((position, entry_id), mut next_id) = (*last_read, 0);
        for part in parts {
            if position == self.position() && entry_id.conflicts_with(EntryId(part.after_entry_id))
            {
                return Err(Expired::Window
                    .because(format!("the Social Store now has another entry at {position}")));
            }
            next_id = next_id.max(part.through_entry_id);
        }
        *last_read = (through, EntryId(next_id));
        Ok(())
    }

    /// A random member of each list, chosen by strength, as of the held position.
    pub async fn sample(&self, nodes: &[Node], seed: u64) -> Result<Vec<UserKey>> {
        let mut samples = Vec::with_capacity(nodes.len());
        for (nodes, call) in nodes.chunks(NODES_PER_CALL).zip(0_u64..) {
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

    /// The sum of the strengths of each list, as of the held position.
    pub async fn totals(&self, nodes: &[Node]) -> Result<Vec<Strength>> {
        let mut totals = Vec::with_capacity(nodes.len());
        for nodes in nodes.chunks(NODES_PER_CALL) {
            let gathered = self.store.shards.split(
                nodes,
                |node| node.user,
                |shard, nodes| {
                    let (position, nodes) = (self.position().0, Nodes::of(nodes.iter().copied()));
                    shard.sum_lists(SumListsRequest { position, nodes }, deadline())
                },
            );
            totals.extend(gathered.await?.in_order(|answer| decode_strengths(answer.totals))?);
        }
        Ok(totals)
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
