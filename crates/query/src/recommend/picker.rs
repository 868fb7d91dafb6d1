//! Picks the list from the candidates, best first.
//!
//! The Social Store is asked which candidates a seed follows, and not for the seed's list. So the
//! answer is exact, and costs the same, however many the seed follows.

use foldhash::HashSet;
use liverank_model::{Direction, ListRequest, Measure, Node, Result, UserKey, Wait};
use liverank_rpc::v1::Recommendation;
use liverank_walks::Estimate;

use crate::Api;

/// The most candidates that are looked at in one turn.
const MAX_CANDIDATES: usize = 1 << 17;
/// How many of the seeds' followees an explanation looks at. Of more it takes a sample.
const MAX_WITNESSES: usize = 1 << 17;

pub(super) struct Picker<'a> {
    api: &'a Api,
    wait: Wait,
    limit: usize,
    /// The following lists of the seeds.
    seeds: Vec<Node>,
    /// How many the seeds follow, if those are left out.
    followed: usize,
    /// The excluded, and every candidate so far.
    passed: HashSet<UserKey>,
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
        let passed = excluded.into_iter().collect();
        Self { api, wait, limit, seeds, followed: 0, passed, picked: Vec::new() }
    }

    /// Leaves out the seeds, and the `followed` users whom they follow.
    pub(super) fn leave_out_followed(&mut self, followed: usize) {
        self.passed.extend(self.seeds.iter().map(|seed| seed.user));
        // At least 1, since a seed may have followed someone just now.
        self.followed = followed.max(1);
    }

    fn missing(&self) -> usize {
        self.limit - self.picked.len()
    }

    /// Enough candidates to fill the list, however many of them are turned down.
    fn enough(&self) -> usize {
        (self.missing() + self.passed.len() + self.followed).min(MAX_CANDIDATES)
    }

    pub(super) async fn take_from(&mut self, estimate: &mut Estimate) -> Result<()> {
        while self.missing() > 0 {
            let candidates = estimate.take_top(self.enough());
            if candidates.is_empty() {
                break;
            }
            self.offer(candidates, false).await?;
        }
        Ok(())
    }

    pub(super) async fn fill_from_top(&mut self, measure: Measure) -> Result<()> {
        if self.missing() > 0 {
            let (top, _) = self.api.pagerank.top(measure, self.enough(), self.wait).await?;
            self.offer(top, true).await?;
        }
        Ok(())
    }

    async fn offer(&mut self, mut candidates: Vec<(UserKey, f64)>, from_top: bool) -> Result<()> {
        candidates.retain(|candidate| self.passed.insert(candidate.0));
        if self.followed > 0 && !candidates.is_empty() {
            let mut keys: Vec<_> = candidates.iter().map(|candidate| candidate.0).collect();
            keys.sort_unstable();
            let followed =
                self.api.social.intersect(&self.seeds, &keys, u32::MAX, self.wait).await?;
            let followed: HashSet<_> = followed.into_iter().flatten().collect();
            candidates.retain(|candidate| !followed.contains(&candidate.0));
        }
        let mut candidates = candidates.into_iter();
        while self.missing() > 0 && candidates.len() > 0 {
            let (keys, scores): (Vec<_>, Vec<_>) = candidates.by_ref().take(self.missing()).unzip();
            // Stored segments may still name a user who has just been removed.
            let ids = self.api.present_ids(&keys, self.wait).await?;
            for ((key, score), id) in keys.into_iter().zip(scores).zip(ids) {
                let score = if from_top { 0.0 } else { score };
                let pick =
                    |user| (key, Recommendation { user, score, followed_by: Vec::new(), from_top });
                self.picked.extend(id.map(pick));
            }
        }
        Ok(())
    }

    /// The list, each entry with up to `explain` users who connect it to a seed.
    pub(super) async fn finish(self, explain: usize) -> Result<Vec<Recommendation>> {
        let Self { api, wait, seeds, picked, .. } = self;
        let (keys, mut list): (Vec<_>, Vec<_>) = picked.into_iter().unzip();
        if explain == 0 {
            return Ok(list);
        }
        let share = (MAX_WITNESSES / seeds.len()) as u32;
        let request = |&node| ListRequest { node, whole_up_to: share, samples: share };
        let followed =
            api.social.fetch_lists(&seeds.iter().map(request).collect::<Vec<_>>(), 0, wait).await?;
        let mut followed: Vec<_> =
            followed.iter().flat_map(|list| list.users.iter().copied()).collect();
        followed.sort_unstable();
        followed.dedup();
        let lists: Vec<_> =
            keys.iter().map(|&user| Node { user, direction: Direction::Followers }).collect();
        let witnesses = api.social.intersect(&lists, &followed, explain as u32, wait).await?;
        let mut named = witnesses.concat();
        named.sort_unstable();
        named.dedup();
        let ids = api.ids(&named, wait).await?;
        let id = |key: &UserKey| ids[named.binary_search(key).ok()?].clone();
        for (recommendation, witnesses) in list.iter_mut().zip(witnesses) {
            recommendation.followed_by = witnesses.iter().filter_map(id).collect();
        }
        Ok(list)
    }
}
