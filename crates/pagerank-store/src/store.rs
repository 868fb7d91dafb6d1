//! The client of the PageRank Store. A global score is the sum of the shards' visits to a user,
//! divided by the sum of their totals, so reading one needs every shard.

use std::{cmp::Reverse, sync::Arc, time::Instant};

use foldhash::HashMap;
use liverank_model::{
    Chain, Measure, Position, Reason, Result, SegmentRequest, StoredSegments, UserKey, Wait,
};
use liverank_rpc::{
    convert::{measure_number, pack, unpack},
    internal::*,
    scatter::{Answer, Shards, reflected_position},
    v1,
};
use liverank_walks::{FlatSegments, ResetProbability, WalkSettings};

use crate::PagerankShard;

/// The settings, the number of users and the repair work of the store.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    /// The settings, which all shards share.
    pub settings: WalkSettings,
    /// The number of users in the graph.
    pub users: u64,
    /// The repair work, summed over the shards.
    pub work: v1::UpdateWork,
    /// Whether some shard has no replica that new writes can reach.
    pub is_cut_off: bool,
}

/// The visits of all walks to some users.
#[derive(Clone, Debug)]
pub struct Visits {
    /// What every shard runs with.
    pub settings: WalkSettings,
    /// For each user, the number of visits: the paper's X(v).
    pub visits: Vec<u64>,
    /// For each user, the number of stored steps that leave them, or wait to: W(v).
    pub steps: Vec<u64>,
    /// The sum of X over all users.
    pub total: u64,
}

/// Every shard of the PageRank Store.
pub struct PagerankStore {
    shards: Shards<dyn PagerankShard>,
}

impl PagerankStore {
    /// A client of `shards`, given in index order. All must hold `data_set`.
    pub fn new(shards: Vec<Arc<dyn PagerankShard>>, data_set: u64) -> Self {
        Self { shards: Shards::new("pagerank-store", shards, Some(data_set)) }
    }

    /// The shards.
    pub fn shards(&self) -> &Shards<dyn PagerankShard> {
        &self.shards
    }

    /// The settings that all of `reported` share. Fails if they differ, since the visits of walks
    /// with different settings cannot be summed.
    pub fn common_settings(
        reported: impl IntoIterator<Item = Option<v1::WalkSettings>>,
    ) -> Result<WalkSettings> {
        let mut reported = reported.into_iter().map(Option::unwrap_or_default);
        let first = reported.next().unwrap_or_default();
        let values =
            |s: v1::WalkSettings| [s.reset_probability, s.walks.into(), s.salsa_walks.into()];
        let names = ["the reset probability (--reset-probability)", "--walks", "--salsa-walks"];
        for other in reported {
            for ((a, b), name) in values(first).into_iter().zip(values(other)).zip(names) {
                if a != b {
                    return Err(Reason::Mismatch.because(format!(
                        "{name} differs among the pagerank-stores: {a} and {b}"
                    )));
                }
            }
        }
        let reset = ResetProbability::new(first.reset_probability)?;
        Ok(WalkSettings { reset, walks: first.walks, salsa_walks: first.salsa_walks })
    }

    /// The settings, the number of users and the repair work of the store.
    pub async fn summary(&self, wait: Wait) -> Result<(Summary, Position)> {
        let request = CountWalksRequest { min_position: wait.min_position.0, with_memory: false };
        let answers = self.shards.all(|shard| shard.count_walks(request, wait.deadline)).await?;
        let settings = Self::common_settings(answers.iter().map(|answer| answer.settings))?;
        let mut work = v1::UpdateWork::default();
        for part in answers.iter().filter_map(|answer| answer.work) {
            work.edge_changes += part.edge_changes;
            work.skipped += part.skipped;
            work.walks_rerouted += part.walks_rerouted;
            work.steps_rewritten += part.steps_rewritten;
        }
        let users = answers.iter().map(|answer| answer.users).max().unwrap_or(0);
        let is_cut_off = answers.iter().any(|answer| answer.origin().is_cut_off);
        Ok((Summary { settings, users, work, is_cut_off }, reflected_position(&answers, wait)))
    }

    /// The visits to `users`.
    pub async fn visits(
        &self,
        measure: Measure,
        users: &[UserKey],
        wait: Wait,
    ) -> Result<(Visits, Position)> {
        let request = GetVisitsRequest {
            min_position: wait.min_position.0,
            measure: measure_number(measure),
            users: pack(users.iter().copied()),
        };
        let answers =
            self.shards.all(|shard| shard.get_visits(request.clone(), wait.deadline)).await?;
        let settings = Self::common_settings(answers.iter().map(|answer| answer.settings))?;
        let mut sum = Visits {
            settings,
            visits: vec![0; users.len()],
            steps: vec![0; users.len()],
            total: 0,
        };
        for answer in &answers {
            sum.visits.iter_mut().zip(&answer.visits).for_each(|(sum, part)| *sum += part);
            sum.steps.iter_mut().zip(&answer.steps).for_each(|(sum, part)| *sum += part);
            sum.total += answer.total_visits;
        }
        Ok((sum, reflected_position(&answers, wait)))
    }

    /// The `limit` highest scores. The merge of the shards is exact, and the lower key wins a tie.
    ///
    /// Each shard lists its most visited users. Longer lists are requested until `limit` users rank
    /// above the best that a user on none of the lists could be.
    pub async fn top(
        &self,
        measure: Measure,
        limit: usize,
        wait: Wait,
    ) -> Result<(Vec<(UserKey, f64)>, Position)> {
        let mut request = ListVisitedRequest {
            min_position: wait.min_position.0,
            measure: measure_number(measure),
            limit: (limit * self.shards.count().min(2)) as u64,
        };
        loop {
            let mut answers =
                self.shards.all(|shard| shard.list_visited(request, wait.deadline)).await?;
            let position = reflected_position(&answers, wait);
            if let [only] = &mut answers[..] {
                let users = unpack(std::mem::take(&mut only.users));
                return Ok((
                    scores(users.into_iter().zip(only.visits.drain(..)), only.total_visits),
                    position,
                ));
            }
            let best_unlisted = best_unlisted(&answers, request.limit as usize);
            let mut candidates =
                unpack(answers.into_iter().flat_map(|answer| answer.users).collect());
            candidates.sort_unstable();
            candidates.dedup();
            let (Visits { visits, total, .. }, _) = self.visits(measure, &candidates, wait).await?;
            let mut top: Vec<_> =
                candidates.into_iter().zip(visits).filter(|&(_, visits)| visits > 0).collect();
            top.sort_unstable_by_key(|&(user, visits)| (Reverse(visits), user));
            top.truncate(limit);
            let last = top.get(limit - 1).map(|&(user, visits)| (visits, Reverse(user)));
            if last >= best_unlisted {
                return Ok((scores(top, total), position));
            }
            request.limit *= 4;
        }
    }

    /// Every score at exactly `position`. Fails with [`liverank_model::Expired::Walks`] if a
    /// shard has passed it.
    pub async fn dump(
        &self,
        measure: Measure,
        position: Position,
        deadline: Instant,
    ) -> Result<HashMap<UserKey, f64>> {
        let request = DumpVisitsRequest { position: position.0, measure: measure_number(measure) };
        let answers = self.shards.all(|shard| shard.dump_visits(request, deadline)).await?;
        Self::common_settings(answers.iter().map(|answer| answer.settings))?;
        let total: u64 = answers.iter().flat_map(|answer| &answer.visits).sum();
        let mut scores = HashMap::<UserKey, f64>::default();
        for answer in answers {
            for (user, visits) in answer.users.into_iter().zip(answer.visits) {
                *scores.entry(UserKey(user)).or_default() += visits as f64;
            }
        }
        scores.values_mut().for_each(|score| *score /= total as f64);
        Ok(scores)
    }

    /// The segments that start at each node.
    pub async fn fetch_segments(
        &self,
        chain: Chain,
        requests: &[SegmentRequest],
        wait: Wait,
    ) -> Result<Vec<StoredSegments>> {
        let gathered = self.shards.split(
            requests,
            |request| request.node.user,
            |shard, requests| {
                let request = FetchSegmentsRequest {
                    min_position: wait.min_position.0,
                    salsa: chain == Chain::Salsa,
                    nodes: Nodes::of(requests.iter().map(|request| request.node)),
                    limits: requests.iter().map(|request| request.limit).collect(),
                };
                shard.fetch_segments(request, wait.deadline)
            },
        );
        let gathered = gathered.await?;
        if !gathered.answers.is_empty() {
            Self::common_settings(gathered.answers.iter().map(|answer| answer.settings))?;
        }
        gathered.in_order(|FetchSegmentsResponse { counts, lengths, users, .. }| {
            FlatSegments { counts, lengths, users: unpack(users) }.split()
        })
    }
}

/// A rank that every user who is on none of the lists stays below. `None` if there is no such user.
///
/// Apart from their starts, such a user has at most the last count of each full list. With exactly
/// that, they come after the last user on the list of their own shard, and so have a higher key.
fn best_unlisted(
    answers: &[ListVisitedResponse],
    length: usize,
) -> Option<(u64, Reverse<UserKey>)> {
    let full = || answers.iter().filter(|answer| answer.visits.len() >= length);
    let lowest_key = full().filter_map(|answer| answer.users.last()).min()?;
    let arrivals: u64 =
        full().map(|answer| answer.visits[length - 1].saturating_sub(answer.starts)).sum();
    let starts = answers.iter().map(|answer| answer.starts).max()?;
    Some((arrivals + starts, Reverse(UserKey(*lowest_key))))
}

fn scores(visits: impl IntoIterator<Item = (UserKey, u64)>, total: u64) -> Vec<(UserKey, f64)> {
    visits.into_iter().map(|(user, visits)| (user, visits as f64 / total as f64)).collect()
}
