//! The client of the Social Store: splits each read among the shards and merges their answers.
//!
//! A returned [`Position`] is the position in the log that the answer reflects.

use std::sync::Arc;

use liverank_model::{
    Direction, Edge, Format, ListRequest, Neighbors, Node, Position, Result, SharedSlice, UserKey,
    Wait,
};
use liverank_rpc::{
    convert::{pack, unpack},
    internal::*,
    scatter::{Answer, Shards, reflected_position, split_by_lengths},
};

use crate::{Profile, SocialShard};

/// The size of the graph, and what the shards say of themselves.
#[derive(Clone, Copy, Debug)]
pub struct GraphSummary {
    /// All users.
    pub users: u64,
    /// All edges.
    pub edges: u64,
    /// The format that the data needs.
    pub format: Format,
    /// The log's clock, in milliseconds since 1970. The first release gives 0.
    pub clock_ms: i64,
    /// Whether some shard has no replica that can reach the log.
    pub is_cut_off: bool,
}

/// Every shard of the Social Store.
pub struct SocialStore {
    pub(crate) shards: Shards<dyn SocialShard>,
}

impl SocialStore {
    /// A client of `shards`, given in index order. All must hold `data_set`, if it is given.
    pub fn new(shards: Vec<Arc<dyn SocialShard>>, data_set: Option<u64>) -> Self {
        Self { shards: Shards::new("social-store", shards, data_set) }
    }

    /// The shards.
    pub fn shards(&self) -> &Shards<dyn SocialShard> {
        &self.shards
    }

    /// Asks every shard for its size and its condition. Fails if one is down.
    pub async fn summary(&self, wait: Wait) -> Result<(GraphSummary, Position)> {
        let request = CountListsRequest { min_position: wait.min_position.0, with_memory: false };
        let answers = self.shards.all(|shard| shard.count_lists(request, wait.deadline)).await?;
        let origins = || answers.iter().map(Answer::origin);
        let format = origins().map(|origin| origin.data_format).max().unwrap_or(0);
        let summary = GraphSummary {
            users: answers.iter().map(|answer| answer.users).sum(),
            edges: answers.iter().map(|answer| answer.following).sum(),
            format: Format::from_field(format),
            clock_ms: answers.iter().map(|answer| answer.clock).max().unwrap_or(0),
            is_cut_off: origins().any(|origin| origin.is_cut_off),
        };
        Ok((summary, reflected_position(&answers, wait)))
    }

    /// Each user's name and degrees.
    pub async fn profiles(
        &self,
        users: &[UserKey],
        wait: Wait,
    ) -> Result<(Vec<Profile>, Position)> {
        let gathered = self.shards.split(
            users,
            |&user| user,
            |shard, users| {
                let users = pack(users.iter().copied());
                let request = GetProfilesRequest { min_position: wait.min_position.0, users };
                shard.get_profiles(request, wait.deadline)
            },
        );
        let gathered = gathered.await?;
        let position = reflected_position(&gathered.answers, wait);
        Ok((
            gathered.in_order(|answer| answer.profiles.into_iter().map(Profile::from).collect())?,
            position,
        ))
    }

    /// Whether each edge exists.
    pub async fn check_edges(&self, edges: &[Edge], wait: Wait) -> Result<(Vec<bool>, Position)> {
        let gathered = self.shards.split(
            edges,
            |edge| edge.follower,
            |shard, edges| {
                let (followers, followees) =
                    edges.iter().map(|e| (e.follower.0, e.followee.0)).unzip();
                let request =
                    CheckEdgesRequest { min_position: wait.min_position.0, followers, followees };
                shard.check_edges(request, wait.deadline)
            },
        );
        let gathered = gathered.await?;
        let position = reflected_position(&gathered.answers, wait);
        Ok((gathered.in_order(|answer| answer.present)?, position))
    }

    /// Each list in full, or samples of it if it is longer than its request allows.
    pub async fn fetch_lists(
        &self,
        lists: &[ListRequest],
        seed: u64,
        wait: Wait,
    ) -> Result<Vec<Neighbors>> {
        let gathered = self.shards.split(
            lists,
            |list| list.node.user,
            |shard, lists| {
                let request = FetchListsRequest {
                    min_position: wait.min_position.0,
                    nodes: Nodes::of(lists.iter().map(|list| list.node)),
                    whole_up_to: lists.iter().map(|list| list.whole_up_to).collect(),
                    samples: lists.iter().map(|list| list.samples).collect(),
                    // Shards that got the same seed would make the same choices.
                    seed: seed ^ lists[0].node.user.0,
                };
                shard.fetch_lists(request, wait.deadline)
            },
        );
        gathered.await?.in_order(|answer| {
            let mut users = SharedSlice::from(unpack(answer.users));
            let list = |((length, sampled), degree)| Neighbors {
                users: users.take_first(length as usize),
                sampled,
                degree,
            };
            answer.lengths.into_iter().zip(answer.sampled).zip(answer.degrees).map(list).collect()
        })
    }

    /// Up to `limit` members of one list, in key order, starting at the key `first`.
    pub async fn read_list(
        &self,
        node: Node,
        first: UserKey,
        limit: u32,
        wait: Wait,
    ) -> Result<(Vec<UserKey>, Position)> {
        let request = ReadListRequest {
            min_position: wait.min_position.0,
            user: node.user.0,
            followers: node.direction == Direction::Followers,
            from: first.0,
            limit,
        };
        let index = node.user.shard_among(self.shards.count());
        let answer =
            self.shards.one(index, |shard| shard.read_list(request, wait.deadline)).await?;
        let position = Position(answer.origin().position);
        Ok((unpack(answer.users), position))
    }

    /// For each list, the first `limit` of the ascending `candidates` that are on it.
    pub async fn intersect(
        &self,
        lists: &[Node],
        candidates: &[UserKey],
        limit: u32,
        wait: Wait,
    ) -> Result<Vec<Vec<UserKey>>> {
        let gathered = self.shards.split(
            lists,
            |node| node.user,
            |shard, lists| {
                let request = IntersectRequest {
                    min_position: wait.min_position.0,
                    nodes: Nodes::of(lists.iter().copied()),
                    candidates: pack(candidates.iter().copied()),
                    limit,
                };
                shard.intersect(request, wait.deadline)
            },
        );
        gathered.await?.in_order(|answer| {
            split_by_lengths(&answer.lengths, &answer.users)
                .map(|users| unpack(users.to_vec()))
                .collect()
        })
    }
}
