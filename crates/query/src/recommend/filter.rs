//! Decides who may be recommended: those who are not excluded, not followed, not hidden or blocked,
//! who pass the filter on labels, and who are still in the graph.
//!
//! To leave out followed users, it asks the Social Store which users of a batch a seed follows, and
//! does not fetch the seed's list. The answer is exact, and its cost does not depend on how many
//! users the seed follows. Hides and blocks are looked up in the same way, in the same round.

use foldhash::{HashMap, HashSet};
use futures::future::try_join3;
use liverank_model::{Direction, Node, Result, UserKey, Verdict};
use liverank_social_store::Screen;
use liverank_walks::Filter;

use crate::fetcher::StoreFetcher;

pub(super) struct StoreFilter<'a> {
    stores: StoreFetcher<'a>,
    excluded: HashSet<UserKey>,
    pub(super) screen: &'a Screen,
    /// How many users have been screened, by [`Verdict`].
    verdicts: [usize; 3],
    /// What [`Filter::is_selective`] answers.
    pub(super) is_selective: bool,
    /// The following lists whose members are left out.
    followed_lists: Vec<Node>,
    /// How long those were, in all, when the seeds were looked up.
    followed_count: usize,
    /// The id of each user who has been found in the graph.
    ids: HashMap<UserKey, String>,
}

impl<'a> StoreFilter<'a> {
    pub(super) fn new(
        stores: StoreFetcher<'a>,
        excluded: Vec<UserKey>,
        screen: &'a Screen,
    ) -> Self {
        let excluded = excluded.into_iter().collect();
        Self {
            stores,
            excluded,
            screen,
            verdicts: [0; 3],
            is_selective: false,
            followed_lists: Vec::new(),
            followed_count: 0,
            ids: HashMap::default(),
        }
    }

    pub(super) fn exclude(&mut self, users: impl IntoIterator<Item = UserKey>) {
        self.excluded.extend(users);
    }

    /// Excludes `seeds` and their followees, of whom there are about `count`.
    pub(super) fn exclude_followed(&mut self, seeds: &[UserKey], count: usize) {
        self.excluded.extend(seeds);
        self.followed_lists =
            seeds.iter().map(|&user| Node { user, direction: Direction::Following }).collect();
        self.followed_count = count;
    }

    /// The id of a user who has passed.
    pub(super) fn id_of(&self, user: UserKey) -> String {
        self.ids[&user].clone()
    }

    /// The share of the users so far who have passed the filter on labels. It is above 0.
    pub(super) fn share_with_labels(&self) -> f64 {
        let screened: usize = self.verdicts.iter().sum();
        (screened - self.verdicts[Verdict::FilteredOut as usize] + 1) as f64 / (screened + 1) as f64
    }

    /// Leaves out those who are followed or do not pass the screen. The same round looks up the ids of the
    /// first `likely` users, which usually saves another.
    fn remove_followed_and_screened(
        &mut self,
        scores: &mut Vec<(UserKey, f64)>,
        likely: usize,
    ) -> Result<()> {
        if scores.is_empty() || (self.followed_lists.is_empty() && self.screen.is_empty()) {
            return Ok(());
        }
        let users: Vec<_> = scores.iter().map(|&(user, _)| user).collect();
        let mut ascending = users.clone();
        ascending.sort_unstable();
        let StoreFetcher { api, worker, wait } = self.stores;
        let (followed, verdicts, ids) = worker.block_on(try_join3(
            api.social.intersect(&self.followed_lists, &ascending, u32::MAX, wait),
            api.social.screen(&users, self.screen, wait),
            self.new_ids(users.iter().copied().take(likely)),
        ))?;
        self.ids.extend(ids);
        let followed: HashSet<_> = followed.iter().flatten().map(|member| member.user).collect();
        verdicts.iter().for_each(|&verdict| self.verdicts[verdict as usize] += 1);
        let mut verdicts = verdicts.into_iter();
        scores.retain(|(user, _)| {
            verdicts.next() == Some(Verdict::Shown) && !followed.contains(user)
        });
        Ok(())
    }

    /// The ids of those `users` who are in the graph, unless they are known. Stored segments may still
    /// name a user who has just been removed.
    async fn new_ids(
        &self,
        users: impl Iterator<Item = UserKey>,
    ) -> Result<Vec<(UserKey, String)>> {
        let users: Vec<_> = users.filter(|user| !self.ids.contains_key(user)).collect();
        let ids = self.stores.api.social.present_ids(&users, self.stores.wait).await?;
        Ok(users.into_iter().zip(ids).filter_map(|(user, id)| Some((user, id?))).collect())
    }
}

impl Filter for StoreFilter<'_> {
    fn expected_rejections(&self) -> usize {
        self.excluded.len() + self.followed_count
    }

    fn is_selective(&self) -> bool {
        self.is_selective
    }

    /// A little less than the share so far, so that the next batch is likely to be the last.
    fn expected_share(&self) -> f64 {
        if self.screen.is_empty() {
            return 1.0;
        }
        let screened: usize = self.verdicts.iter().sum();
        0.75 * (self.verdicts[Verdict::Shown as usize] + 1) as f64 / (screened + 1) as f64
    }

    fn keep_first(&mut self, count: usize, scores: &mut Vec<(UserKey, f64)>) -> Result<()> {
        scores.retain(|(user, _)| !self.excluded.contains(user));
        self.remove_followed_and_screened(scores, 2 * count)?;
        let mut rest = std::mem::take(scores).into_iter();
        while scores.len() < count && rest.len() > 0 {
            let batch: Vec<_> = rest.by_ref().take(count - scores.len()).collect();
            let ids =
                self.stores.worker.block_on(self.new_ids(batch.iter().map(|&(user, _)| user)))?;
            self.ids.extend(ids);
            scores.extend(batch.into_iter().filter(|(user, _)| self.ids.contains_key(user)));
        }
        Ok(())
    }
}
