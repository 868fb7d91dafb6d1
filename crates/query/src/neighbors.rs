//! Lists a user's followees or followers, page by page.
//!
//! Lists are in key order, and a page token holds the next key. So an edge that exists throughout
//! the paging appears exactly once, whatever else changes and whichever replica answers.

use liverank_model::{Direction, Node, Result, UserKey, Wait, Weight};
use liverank_rpc::{
    convert::decode_enum,
    v1::{self, ListNeighborsRequest, ListNeighborsResponse},
};

use crate::{
    Api,
    limits::{invalid_field, result_limit},
};

const DEFAULT_PAGE_SIZE: usize = 100;
/// With `also_followed_by`, the shorter list is scanned in chunks of this many keys.
const KEYS_PER_CHUNK: usize = 1 << 14;
/// After this many chunks, the call returns a short page with a token.
const MAX_CHUNKS: usize = 64;

impl Api {
    /// Answers `ListNeighbors`.
    pub async fn list_neighbors(
        &self,
        request: ListNeighborsRequest,
        wait: Wait,
    ) -> Result<ListNeighborsResponse> {
        let direction = match decode_enum("direction", request.direction)? {
            v1::Direction::Unspecified | v1::Direction::Following => Direction::Following,
            v1::Direction::Followers => Direction::Followers,
        };
        let list = Node { user: self.key("user", &request.user)?, direction };
        let viewer = match request.also_followed_by.as_str() {
            "" => None,
            id => Some(self.key("also_followed_by", id)?),
        };
        let page_size = result_limit("page_size", request.page_size, DEFAULT_PAGE_SIZE)?;
        let first = self.parse_page_token(list, &request.page_token)?;

        let (profile, mut position) = self.require_user(&request.user, list.user, wait).await?;
        // One key more than the page holds is read, to learn where the next page starts.
        let (members, next) = match viewer {
            None => {
                let mut members =
                    self.social.read_list(list, first, page_size as u32 + 1, wait).await?;
                let next = members.drain(page_size.min(members.len())..).next();
                (members, next.map(|(key, _)| key))
            }
            Some(user) => {
                let (viewer_profile, viewer_position) =
                    self.require_user(&request.also_followed_by, user, wait).await?;
                position = position.min(viewer_position);
                let mut lists = [list, Node { user, direction: Direction::Following }];
                let list_length = match direction {
                    Direction::Following => profile.following,
                    Direction::Followers => profile.followers,
                };
                if viewer_profile.following < list_length {
                    lists.reverse();
                }
                let (mut keys, resume_at) =
                    self.common_keys(lists, first, page_size + 1, wait).await?;
                let next = keys.drain(page_size.min(keys.len())..).next().or(resume_at);
                (self.with_weights(list, keys, wait).await?, next)
            }
        };
        let (keys, weights): (Vec<_>, Vec<_>) = members.into_iter().unzip();
        let named = self.social.ids(&keys, wait).await?.into_iter().zip(weights);
        let (users, mut weights): (_, Vec<_>) =
            named.filter_map(|(id, weight)| Some((id?, weight.get()))).unzip();
        if weights.iter().all(|&weight| weight == 1.0) {
            weights.clear();
        }
        Ok(ListNeighborsResponse {
            users,
            weights,
            next_page_token: next.map(|next| self.page_token(list, next)).unwrap_or_default(),
            position: position.0,
        })
    }

    /// Those of `keys` who are still on `list`, each with their weight.
    async fn with_weights(
        &self,
        list: Node,
        keys: Vec<UserKey>,
        wait: Wait,
    ) -> Result<Vec<(UserKey, Weight)>> {
        let edges: Vec<_> = keys.iter().map(|&key| list.edge_with(key)).collect();
        let (weights, _) = self.social.weights(&edges, wait).await?;
        Ok(keys.into_iter().zip(weights).filter_map(|(key, weight)| Some((key, weight?))).collect())
    }

    /// Up to `wanted` keys that are on both lists, starting at `first`. If the scan stops at
    /// [`MAX_CHUNKS`], also returns the key at which to resume it.
    async fn common_keys(
        &self,
        [shorter, longer]: [Node; 2],
        mut first: UserKey,
        wanted: usize,
        wait: Wait,
    ) -> Result<(Vec<UserKey>, Option<UserKey>)> {
        let mut common = Vec::new();
        for _ in 0..MAX_CHUNKS {
            let chunk =
                self.social.read_list(shorter, first, KEYS_PER_CHUNK as u32 + 1, wait).await?;
            let mut keys: Vec<_> = chunk.into_iter().map(|(key, _)| key).collect();
            let next = if keys.len() > KEYS_PER_CHUNK { keys.pop() } else { None };
            let missing = (wanted - common.len()) as u32;
            let found = self.social.intersect(&[longer], &keys, missing, wait).await?;
            common.extend(found.iter().flatten().map(|member| member.user));
            match next {
                Some(next) if common.len() < wanted => first = next,
                _ => return Ok((common, None)),
            }
        }
        Ok((common, Some(first)))
    }

    /// Encodes `next`, with a checksum that makes the token valid only for this list and data set.
    fn page_token(&self, list: Node, next: UserKey) -> String {
        let checksum =
            self.data_set.key_of(&format!("\n{} {} {}", list.user.0, list.direction as u8, next.0));
        format!("{:016x}{:08x}", next.0, checksum.0 as u32)
    }

    fn parse_page_token(&self, list: Node, page_token: &str) -> Result<UserKey> {
        if page_token.is_empty() {
            return Ok(UserKey(0));
        }
        let key = page_token
            .get(..16)
            .and_then(|digits| u64::from_str_radix(digits, 16).ok())
            .map(UserKey);
        key.filter(|&key| self.page_token(list, key) == page_token)
            .ok_or_else(|| invalid_field("page_token", "it is not from a page of this list"))
    }
}
