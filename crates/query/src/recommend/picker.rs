//! Picks the recommendations from the candidates, best first.
//!
//! To exclude followed users, it asks the Social Store which candidates a seed follows, and does
//! not fetch the seed's list. The answer is exact, and its cost does not depend on how many users
//! the seed follows.

use foldhash::HashSet;
use liverank_model::{Direction, ListRequest, Measure, Node, Result, UserKey, Wait};
use liverank_rpc::v1::Recommendation;
use liverank_walks::Estimate;

use crate::Api;

/// The most candidates that are considered in one batch.
const MAX_CANDIDATES: usize = 1 << 17;
/// The most followees of the seeds that `explain` considers. Longer lists are sampled.
const MAX_EXPLAIN_FOLLOWEES: usize = 1 << 17;

pub(super) struct Picker<'a> {
    api: &'a Api,
    wait: Wait,
    limit: usize,
    /// The following lists of the seeds.
    seeds: Vec<Node>,
    /// How many users the seeds follow, or 0 if followed users may be recommended.
    followee_count: usize,
    /// The users to skip: the excluded ones, and every candidate considered so far.
    seen: HashSet<UserKey>,
    picked: Vec<(UserKey, Recommendation)>,
}

impl<'a> Picker<'a> {
    pub(super) fn new(
        api: &'a Api,
        seeds: &[UserKey],
        excluded: Vec<UserKey>,
        limit: usize,
        wait: Wait,
    ) -> Self {
        let seeds =
            seeds.iter().map(|&user| Node { user, direction: Direction::Following }).collect();
        let seen = excluded.into_iter().collect();
        Self { api, wait, limit, seeds, followee_count: 0, seen, picked: Vec::new() }
    }

    /// Excludes the seeds and their followees, of whom there are about `followee_count`.
    pub(super) fn exclude_followed(&mut self, followee_count: usize) {
        self.seen.extend(self.seeds.iter().map(|seed| seed.user));
        // Zero would skip the check, but a seed may have followed someone since it was counted.
        self.followee_count = followee_count.max(1);
    }

    fn open_slots(&self) -> usize {
        self.limit - self.picked.len()
    }

    /// Enough candidates to fill the list even if every seen or followed user is among them.
    fn candidates_needed(&self) -> usize {
        (self.open_slots() + self.seen.len() + self.followee_count).min(MAX_CANDIDATES)
    }

    /// Picks from the personalized scores until the list is full or they run out.
    pub(super) async fn take_from(&mut self, estimate: &mut Estimate) -> Result<()> {
        while self.open_slots() > 0 {
            let candidates = estimate.take_top(self.candidates_needed());
            if candidates.is_empty() {
                break;
            }
            self.pick_from(candidates, false).await?;
        }
        Ok(())
    }

    /// Fills the rest of the list from the global top.
    pub(super) async fn fill_from_top(&mut self, measure: Measure) -> Result<()> {
        if self.open_slots() > 0 {
            let (top, _) =
                self.api.pagerank.top(measure, self.candidates_needed(), self.wait).await?;
            self.pick_from(top, true).await?;
        }
        Ok(())
    }

    /// Picks the candidates who are not yet seen, not followed, and still in the graph.
    async fn pick_from(
        &mut self,
        mut candidates: Vec<(UserKey, f64)>,
        from_top: bool,
    ) -> Result<()> {
        candidates.retain(|candidate| self.seen.insert(candidate.0));
        if self.followee_count > 0 && !candidates.is_empty() {
            let mut keys: Vec<_> = candidates.iter().map(|candidate| candidate.0).collect();
            keys.sort_unstable();
            let followed =
                self.api.social.intersect(&self.seeds, &keys, u32::MAX, self.wait).await?;
            let followed: HashSet<_> = followed.into_iter().flatten().collect();
            candidates.retain(|candidate| !followed.contains(&candidate.0));
        }
        let mut candidates = candidates.into_iter();
        while self.open_slots() > 0 && candidates.len() > 0 {
            let (keys, scores): (Vec<_>, Vec<_>) =
                candidates.by_ref().take(self.open_slots()).unzip();
            // Stored segments may still name a user who has just been removed.
            let ids = self.api.present_ids(&keys, self.wait).await?;
            for ((key, score), id) in keys.into_iter().zip(scores).zip(ids) {
                let Some(user) = id else { continue };
                let score = if from_top { 0.0 } else { score };
                let recommendation =
                    Recommendation { user, score, followed_by: Vec::new(), from_top };
                self.picked.push((key, recommendation));
            }
        }
        Ok(())
    }

    /// Returns the list. Each entry names up to `explain` connectors: users whom a seed follows,
    /// and who follow the recommended user.
    pub(super) async fn finish(self, explain: usize) -> Result<Vec<Recommendation>> {
        let Self { api, wait, seeds, picked, .. } = self;
        let (keys, mut list): (Vec<_>, Vec<_>) = picked.into_iter().unzip();
        if explain == 0 {
            return Ok(list);
        }
        let per_seed = (MAX_EXPLAIN_FOLLOWEES / seeds.len()) as u32;
        let request = |&node| ListRequest { node, whole_up_to: per_seed, samples: per_seed };
        let followed =
            api.social.fetch_lists(&seeds.iter().map(request).collect::<Vec<_>>(), 0, wait).await?;
        let mut followed: Vec<_> =
            followed.iter().flat_map(|list| list.users.iter().copied()).collect();
        followed.sort_unstable();
        followed.dedup();
        let lists: Vec<_> =
            keys.iter().map(|&user| Node { user, direction: Direction::Followers }).collect();
        let connectors = api.social.intersect(&lists, &followed, explain as u32, wait).await?;
        let mut connector_keys = connectors.concat();
        connector_keys.sort_unstable();
        connector_keys.dedup();
        let ids = api.ids(&connector_keys, wait).await?;
        let id = |key: &UserKey| ids[connector_keys.binary_search(key).ok()?].clone();
        for (recommendation, connectors) in list.iter_mut().zip(connectors) {
            recommendation.followed_by = connectors.iter().filter_map(id).collect();
        }
        Ok(list)
    }
}
