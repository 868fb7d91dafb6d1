//! Scatter-gather over the shards of one store. The shards are called in parallel, and each answer
//! is checked to come from the expected shard and data set.

use std::sync::{Arc, OnceLock};

use futures::future::try_join_all;
use liverank_model::{Position, Reason, Result, UserKey, Wait};

use crate::internal::{self, Origin};

/// A response from a shard of a store.
pub trait Answer {
    /// The shard that sent it, and its position.
    fn origin(&self) -> Origin;
}

macro_rules! answers {
    ($($response:ident),*) => {$(
        impl Answer for internal::$response {
            fn origin(&self) -> Origin {
                self.origin.unwrap_or_default()
            }
        }
    )*};
}

answers! {
    CountListsResponse, GetProfilesResponse, CheckEdgesResponse, FetchListsResponse,
    ReadListResponse, IntersectResponse, HoldResponse, AwaitChangesResponse, ReadChangesResponse, SampleResponse,
    SumListsResponse, ScreenResponse, ListPassingResponse,
    ListLabelsResponse, ReadRestrictedResponse,    ReadPageResponse, CountWalksResponse, GetVisitsResponse, ListVisitedResponse,
    DumpVisitsResponse, FetchSegmentsResponse
}

/// The position that all `answers` reflect: their lowest, or the requested one if there are none.
pub fn reflected_position(answers: &[impl Answer], wait: Wait) -> Position {
    let positions = answers.iter().map(|answer| Position(answer.origin().position));
    positions.min().unwrap_or(wait.min_position)
}

impl Origin {
    /// Refuses any origin but shard `index` of `count`, in the data set `expected`.
    pub(crate) fn check(self, expected: u64, index: usize, count: usize) -> Result<()> {
        let Origin { data_set, shard, shards, .. } = self;
        let message = if shards as usize != count {
            format!(
                "the shard count differs: it runs as {shard}/{shards}, and the flags list {count}"
            )
        } else if shard as usize != index {
            format!("the shard order differs: it runs as {shard}/{shards}")
        } else if data_set != expected {
            format!("the data set differs: it holds {data_set:016x}, and not {expected:016x}")
        } else {
            return Ok(());
        };
        Err(Reason::Mismatch.because(message))
    }
}

/// The shards of one store, in order.
pub struct Shards<S: ?Sized> {
    store: &'static str,
    shards: Vec<Arc<S>>,
    /// The expected data set. A caller without a log learns it from the first answer.
    data_set: OnceLock<u64>,
}

impl<S: ?Sized> Shards<S> {
    /// `store` is the role's name, for messages.
    pub fn new(store: &'static str, shards: Vec<Arc<S>>, data_set: Option<u64>) -> Self {
        Self { store, shards, data_set: data_set.map(OnceLock::from).unwrap_or_default() }
    }

    /// The number of shards.
    pub fn count(&self) -> usize {
        self.shards.len()
    }

    /// The id of the data set, once it is known.
    pub fn data_set(&self) -> Option<u64> {
        self.data_set.get().copied()
    }

    /// Each shard, in order.
    pub fn iter(&self) -> impl Iterator<Item = &S> {
        self.shards.iter().map(|shard| &**shard)
    }

    /// Every replica as (shard index, address, replica). A shard in this process is listed once,
    /// with an empty address.
    pub fn replicas(
        &self,
        replicas_of: impl Fn(&S) -> Vec<(String, Arc<S>)>,
    ) -> Vec<(usize, String, Arc<S>)> {
        let mut all = Vec::new();
        for (index, shard) in self.shards.iter().enumerate() {
            let mut replicas = replicas_of(shard);
            if replicas.is_empty() {
                replicas.push((String::new(), shard.clone()));
            }
            all.extend(replicas.into_iter().map(|(address, replica)| (index, address, replica)));
        }
        all
    }

    /// Refuses an answer that did not come from shard `index` of this layout and data set.
    pub fn check(&self, index: usize, origin: Origin) -> Result<()> {
        origin.check(*self.data_set.get_or_init(|| origin.data_set), index, self.count())
    }

    /// The name of the store's role.
    pub fn store(&self) -> &'static str {
        self.store
    }

    /// Calls one shard.
    pub async fn one<'a, A: Answer, F: Future<Output = Result<A>>>(
        &'a self,
        index: usize,
        call: impl FnOnce(&'a S) -> F,
    ) -> Result<A> {
        let answer = call(&self.shards[index]).await;
        let checked = answer.and_then(|answer| self.check(index, answer.origin()).map(|()| answer));
        checked.map_err(|error| {
            error.at(format_args!("{} shard {index}/{}", self.store, self.count()))
        })
    }

    /// Calls every shard.
    pub async fn all<'a, A: Answer, F: Future<Output = Result<A>>>(
        &'a self,
        call: impl Fn(&'a S) -> F,
    ) -> Result<Vec<A>> {
        let mut calls = Vec::new();
        for index in 0..self.count() {
            calls.push(self.one(index, &call));
        }
        try_join_all(calls).await
    }

    /// Sends each item to the shard that owns its user. Shards without items are not called.
    pub async fn split<'a, T: Copy, A: Answer, F: Future<Output = Result<A>>>(
        &'a self,
        items: &[T],
        user: impl Fn(&T) -> UserKey,
        call: impl Fn(&'a S, &[T]) -> F,
    ) -> Result<Gathered<A>> {
        let count = self.count();
        let mut parts = vec![(Vec::new(), Vec::new()); count];
        // A single shard gets `items` as they are, without a copy.
        if count > 1 {
            for (item_index, item) in (0..).zip(items) {
                let (shard_indices, shard_items) = &mut parts[user(item).shard_among(count)];
                shard_indices.push(item_index);
                shard_items.push(*item);
            }
        }
        let (mut calls, mut item_indices) = (Vec::new(), Vec::new());
        for (index, (shard_indices, shard_items)) in parts.into_iter().enumerate() {
            let shard_items = if count > 1 { &shard_items } else { items };
            if !shard_items.is_empty() {
                let answer = call(&self.shards[index], shard_items);
                calls.push(self.one(index, |_| answer));
                item_indices.push(shard_indices);
            }
        }
        Ok(Gathered { answers: try_join_all(calls).await?, item_indices, item_count: items.len() })
    }
}

/// The answers to [`Shards::split`].
pub struct Gathered<A> {
    /// One for each shard that was called.
    pub answers: Vec<A>,
    /// For each answer, the indices of its items in the request. Unused if there is one answer.
    item_indices: Vec<Vec<u32>>,
    item_count: usize,
}

impl<A> Gathered<A> {
    /// Extracts the `results` of each answer, and merges them into the order of the request.
    pub fn in_order<R: Clone + Default>(self, results: impl Fn(A) -> Vec<R>) -> Result<Vec<R>> {
        let mut parts: Vec<_> = self.answers.into_iter().map(results).collect();
        if parts.iter().map(Vec::len).sum::<usize>() != self.item_count {
            return Err(Reason::Internal.because("a shard left part of a request unanswered"));
        }
        if parts.len() <= 1 {
            return Ok(parts.pop().unwrap_or_default());
        }
        let mut all = vec![R::default(); self.item_count];
        for (&item_index, result) in
            self.item_indices.iter().flatten().zip(parts.into_iter().flatten())
        {
            all[item_index as usize] = result;
        }
        Ok(all)
    }
}

/// Splits `items` into consecutive slices of the given lengths.
pub fn split_by_lengths<'a, T>(
    lengths: &'a [u32],
    mut items: &'a [T],
) -> impl Iterator<Item = &'a [T]> {
    lengths.iter().map_while(move |&length| items.split_off(..length as usize))
}
