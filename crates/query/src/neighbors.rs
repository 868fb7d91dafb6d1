//! A user's list, page by page. Lists are in key order and a page token is the next key, so an edge
//! that exists throughout appears exactly once, whatever else changes and whichever replica answers.

use liverank_model::{Direction, Node, Result, UserKey, Wait};
use liverank_rpc::{
    convert::known,
    v1::{self, ListNeighborsRequest, ListNeighborsResponse},
};

use crate::{
    Api,
    limits::{invalid, list_length},
};

const DEFAULT_PAGE_SIZE: usize = 100;
/// With `also_followed_by`, one call looks at this many keys at a time, for so many turns.
const KEYS_PER_TURN: usize = 1 << 14;
const MAX_TURNS: usize = 64;

impl Api {
    /// Answers `ListNeighbors`.
    pub async fn list_neighbors(
        &self,
        request: ListNeighborsRequest,
        wait: Wait,
    ) -> Result<ListNeighborsResponse> {
        let direction = match known("direction", request.direction)? {
            v1::Direction::Unspecified | v1::Direction::Following => Direction::Following,
            v1::Direction::Followers => Direction::Followers,
        };
        let list = Node { user: self.key("user", &request.user)?, direction };
        let viewer = Some(&request.also_followed_by).filter(|id| !id.is_empty());
        let viewer = viewer.map(|id| self.key("also_followed_by", id)).transpose()?;
        let size = list_length("page_size", request.page_size, DEFAULT_PAGE_SIZE)?;
        let first = self.read_token(list, &request.page_token)?;

        let (profile, mut position) = self.require(&request.user, list.user, wait).await?;
        let (mut keys, mut next) = match viewer {
            None => (self.social.read_list(list, first, size as u32 + 1, wait).await?.0, None),
            Some(user) => {
                let (other, at) = self.require(&request.also_followed_by, user, wait).await?;
                position = position.min(at);
                let mut lists = [list, Node { user, direction: Direction::Following }];
                if other.following < [profile.following, profile.followers][direction as usize] {
                    lists.reverse();
                }
                self.common_keys(lists, first, size + 1, wait).await?
            }
        };
        if keys.len() > size {
            next = keys.drain(size..).next();
        }
        Ok(ListNeighborsResponse {
            users: self.ids(&keys, wait).await?.into_iter().flatten().collect(),
            next_page_token: next.map(|next| self.token(list, next)).unwrap_or_default(),
            position: position.0,
        })
    }

    /// Keys from `first` up that are on both lists, and where to go on if there may be more.
    async fn common_keys(
        &self,
        [shorter, longer]: [Node; 2],
        mut first: UserKey,
        wanted: usize,
        wait: Wait,
    ) -> Result<(Vec<UserKey>, Option<UserKey>)> {
        let mut common = Vec::new();
        for _ in 0..MAX_TURNS {
            let (mut keys, _) =
                self.social.read_list(shorter, first, KEYS_PER_TURN as u32 + 1, wait).await?;
            let next = (keys.len() > KEYS_PER_TURN).then(|| keys.pop()).flatten();
            let missing = (wanted - common.len()) as u32;
            common.extend(self.social.intersect(&[longer], &keys, missing, wait).await?.concat());
            match next {
                Some(next) if common.len() < wanted => first = next,
                _ => return Ok((common, None)),
            }
        }
        Ok((common, Some(first)))
    }

    /// The key, and a check that ties it to its list and data set.
    fn token(&self, list: Node, next: UserKey) -> String {
        let check =
            self.data_set.key_of(&format!("\n{} {} {}", list.user.0, list.direction as u8, next.0));
        format!("{:016x}{:08x}", next.0, check.0 as u32)
    }

    fn read_token(&self, list: Node, token: &str) -> Result<UserKey> {
        if token.is_empty() {
            return Ok(UserKey(0));
        }
        let key =
            token.get(..16).and_then(|digits| u64::from_str_radix(digits, 16).ok()).map(UserKey);
        key.filter(|&key| self.token(list, key) == token)
            .ok_or_else(|| invalid("page_token", "it is not from a page of this list"))
    }
}
