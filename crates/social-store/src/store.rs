//! The client of the Social Store: splits each read among the shards and merges their answers.
//!
//! A returned [`Position`] is the position in the log that the answer reflects.

use std::sync::Arc;

use liverank_model::{
    Direction, Edge, Format, HalfLife, ListRequest, Member, Neighbors, Node, Position, Result,
    SharedSlice, Strength, UserKey, Wait, Weight,
};
use liverank_rpc::{
    convert::{pack, unpack},
    internal::*,
    scatter::{Answer, Shards, reflected_position, split_by_lengths},
};

use crate::{
    Profile, SocialShard,
    wire::{decode_strengths, decode_weight, decode_weights},
};

/// The size of the graph, and what the shards say of themselves.
#[derive(Clone, Copy, Debug)]
pub struct GraphSummary {
    /// All users.
    pub users: u64,
    /// All edges.
    pub edges: u64,
    /// The format that the data needs.
    pub format: Format,
    /// That of the data set.
    pub half_life: HalfLife,
    /// Whether some edge may have a weight or a time.
    pub has_weights: bool,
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
            half_life: HalfLife(
                answers.iter().map(|answer| answer.half_life_ms).max().unwrap_or(0),
            ),
            has_weights: answers.iter().any(|answer| answer.has_weights),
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
                let request = GetProfilesRequest {
                    min_position: wait.min_position.0,
                    users,
                    with_labels: false,
                };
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

    /// The weight of each edge, or `None` if it does not exist.
    pub async fn weights(
        &self,
        edges: &[Edge],
        wait: Wait,
    ) -> Result<(Vec<Option<Weight>>, Position)> {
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
        let numbers = gathered.in_order(|CheckEdgesResponse { present, weights, .. }| {
            let weights = weights.into_iter().chain(std::iter::repeat(1.0));
            present
                .into_iter()
                .zip(weights)
                .map(|(present, weight)| present.then_some(weight))
                .collect()
        })?;
        let weights = numbers.into_iter().map(|number| number.map(decode_weight).transpose());
        Ok((weights.collect::<Result<_>>()?, position))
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
            let mut strengths = SharedSlice::from(decode_strengths(answer.strengths));
            let list =
                |(index, ((length, sampled), degree)): (usize, ((u32, bool), u32))| Neighbors {
                    users: users.take_first(length as usize),
                    strengths: (answer.has_strengths.get(index) == Some(&true))
                        .then(|| strengths.take_first(length as usize)),
                    sampled,
                    degree,
                    total: answer.totals.get(index).map_or_else(
                        || Strength::of_count(degree as usize),
                        |&total| Strength(total),
                    ),
                };
            answer
                .lengths
                .into_iter()
                .zip(answer.sampled)
                .zip(answer.degrees)
                .enumerate()
                .map(list)
                .collect()
        })
    }

    /// Up to `limit` members of one list with their weights, in key order, starting at the key `first`.
    pub async fn read_list(
        &self,
        node: Node,
        first: UserKey,
        limit: u32,
        wait: Wait,
    ) -> Result<Vec<(UserKey, Weight)>> {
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
        let weights = decode_weights(&answer.weights, answer.users.len())?;
        Ok(unpack(answer.users).into_iter().zip(weights).collect())
    }

    /// For each list, the first `limit` of the ascending `candidates` that are on it.
    pub async fn intersect(
        &self,
        lists: &[Node],
        candidates: &[UserKey],
        limit: u32,
        wait: Wait,
    ) -> Result<Vec<Vec<Member>>> {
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
            let strengths = decode_strengths(answer.strengths)
                .into_iter()
                .chain(std::iter::repeat(Strength::ONE));
            let members = unpack(answer.users).into_iter().zip(strengths);
            let members: Vec<_> =
                members.map(|(user, strength)| Member { user, strength }).collect();
            split_by_lengths(&answer.lengths, &members).map(<[_]>::to_vec).collect()
        })
    }
}
