//! The client's reads of labels, hides and blocks.

use foldhash::HashSet;
use liverank_model::{Label, LabelFilter, Restriction, Result, UserKey, Verdict, Wait};
use liverank_rpc::{
    convert::{pack, unpack},
    internal::*,
};

use crate::{SocialStore, wire::decode_labels};

/// What a user must pass to be shown.
#[derive(Clone, Debug, Default)]
pub struct Screen {
    /// On their labels.
    pub filter: LabelFilter,
    /// Those whose hides and blocks count, ascending.
    pub seeds: Vec<UserKey>,
}

impl Screen {
    /// Whether everyone passes, so that no shard has to be asked.
    pub fn is_empty(&self) -> bool {
        self.filter.is_empty() && self.seeds.is_empty()
    }
}

impl SocialStore {
    /// Whether each of `users` passes `screen`. It takes one round, however many the seeds have hidden.
    pub async fn screen(
        &self,
        users: &[UserKey],
        screen: &Screen,
        wait: Wait,
    ) -> Result<Vec<Verdict>> {
        if screen.is_empty() {
            return Ok(vec![Verdict::Shown; users.len()]);
        }
        let gathered = self.shards.split(
            users,
            |&user| user,
            |shard, users| {
                let request = ScreenRequest {
                    min_position: wait.min_position.0,
                    users: pack(users.iter().copied()),
                    seeds: pack(screen.seeds.iter().copied()),
                    filter: Some((&screen.filter).into()),
                };
                shard.screen(request, wait.deadline)
            },
        );
        let verdict = |number| match number {
            0 => Verdict::Shown,
            1 => Verdict::FilteredOut,
            _ => Verdict::Restricted,
        };
        gathered.await?.in_order(|answer| answer.verdicts.into_iter().map(verdict).collect())
    }

    /// Keeps those of `items` whose users pass `screen`.
    pub async fn keep_shown<T>(
        &self,
        items: &mut Vec<T>,
        user: impl Fn(&T) -> UserKey,
        screen: &Screen,
        wait: Wait,
    ) -> Result<()> {
        let users: Vec<_> = items.iter().map(user).collect();
        let mut verdicts = self.screen(&users, screen, wait).await?.into_iter();
        items.retain(|_| verdicts.next() == Some(Verdict::Shown));
        Ok(())
    }

    /// Every user who passes `filter`, in key order. `None` if there may be more than `limit`.
    pub async fn all_passing(
        &self,
        filter: &LabelFilter,
        limit: usize,
        wait: Wait,
    ) -> Result<Option<Vec<UserKey>>> {
        if filter.all_of.is_empty() && filter.any_of.is_empty() {
            return Ok(None);
        }
        let request = ListPassingRequest {
            min_position: wait.min_position.0,
            filter: Some(filter.into()),
            limit: limit as u32,
        };
        let answers =
            self.shards.all(|shard| shard.list_passing(request.clone(), wait.deadline)).await?;
        let is_complete = answers.iter().all(|answer| answer.is_complete);
        let mut users = unpack(answers.into_iter().flat_map(|answer| answer.users).collect());
        users.sort_unstable();
        Ok((is_complete && users.len() <= limit).then_some(users))
    }

    /// The labels of `user`, in byte order.
    pub async fn labels_of(&self, user: UserKey, wait: Wait) -> Result<Vec<String>> {
        let request = GetProfilesRequest {
            min_position: wait.min_position.0,
            users: vec![user.0],
            with_labels: true,
        };
        let index = user.shard_among(self.shards.count());
        let answer =
            self.shards.one(index, |shard| shard.get_profiles(request, wait.deadline)).await?;
        Ok(answer.profiles.into_iter().flat_map(|profile| profile.labels).collect())
    }

    /// Every label that some user has.
    pub async fn distinct_labels(&self, wait: Wait) -> Result<HashSet<Label>> {
        let request = ListLabelsRequest { min_position: wait.min_position.0 };
        let mut labels = HashSet::default();
        for answer in self.shards.all(|shard| shard.list_labels(request, wait.deadline)).await? {
            labels.extend(decode_labels(&answer.labels)?);
        }
        Ok(labels)
    }

    /// Up to `limit` of those whom `user` has hidden, or blocked, in key order from `first` up.
    pub async fn read_restricted(
        &self,
        restriction: Restriction,
        user: UserKey,
        first: UserKey,
        limit: u32,
        wait: Wait,
    ) -> Result<Vec<UserKey>> {
        let blocked = restriction == Restriction::Block;
        let request = ReadRestrictedRequest {
            min_position: wait.min_position.0,
            user: user.0,
            blocked,
            from: first.0,
            limit,
        };
        let index = user.shard_among(self.shards.count());
        Ok(unpack(
            self.shards
                .one(index, |shard| shard.read_restricted(request, wait.deadline))
                .await?
                .users,
        ))
    }
}
