//! Decides who may be recommended: those who are not excluded, not followed, and still in the graph.
//!
//! To leave out followed users, it asks the Social Store which users of a batch a seed follows, and
//! does not fetch the seed's list. The answer is exact, and its cost does not depend on how many
//! users the seed follows.

use foldhash::{HashMap, HashSet};
use liverank_model::{Direction, Node, Result, UserKey};
use liverank_walks::{Fetcher, Filter};

use crate::fetcher::StoreFetcher;

pub(super) struct StoreFilter<'a> {
    stores: StoreFetcher<'a>,
    excluded: HashSet<UserKey>,
    /// The following lists whose members are left out.
    followed_lists: Vec<Node>,
    /// How long those were, in all, when the seeds were looked up.
    followed_count: usize,
    /// The id of each user who has passed.
    ids: HashMap<UserKey, String>,
}

impl<'a> StoreFilter<'a> {
    pub(super) fn new(stores: StoreFetcher<'a>, excluded: Vec<UserKey>) -> Self {
        let excluded = excluded.into_iter().collect();
        Self {
            stores,
            excluded,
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

    fn remove_followed(&self, scores: &mut Vec<(UserKey, f64)>) -> Result<()> {
        if self.followed_lists.is_empty() || scores.is_empty() {
            return Ok(());
        }
        let mut users: Vec<_> = scores.iter().map(|&(user, _)| user).collect();
        users.sort_unstable();
        let followed = self.stores.on_any(&self.followed_lists, &users)?;
        scores.retain(|(user, _)| !followed.contains(user));
        Ok(())
    }

    /// Records the ids of those `users` who are in the graph. Stored segments may still name a user
    /// who has just been removed.
    fn look_up(&mut self, users: impl Iterator<Item = UserKey>) -> Result<()> {
        let users: Vec<_> = users.filter(|user| !self.ids.contains_key(user)).collect();
        let StoreFetcher { api, worker, wait } = self.stores;
        let ids = worker.block_on(api.social.present_ids(&users, wait))?;
        self.ids.extend(users.into_iter().zip(ids).filter_map(|(user, id)| Some((user, id?))));
        Ok(())
    }
}

impl Filter for StoreFilter<'_> {
    fn expected_rejections(&self) -> usize {
        self.excluded.len() + self.followed_count
    }

    fn keep_first(&mut self, count: usize, scores: &mut Vec<(UserKey, f64)>) -> Result<()> {
        scores.retain(|(user, _)| !self.excluded.contains(user));
        self.remove_followed(scores)?;
        let mut rest = std::mem::take(scores).into_iter();
        while scores.len() < count && rest.len() > 0 {
            let batch: Vec<_> = rest.by_ref().take(count - scores.len()).collect();
            self.look_up(batch.iter().map(|&(user, _)| user))?;
            scores.extend(batch.into_iter().filter(|(user, _)| self.ids.contains_key(user)));
        }
        Ok(())
    }
}
