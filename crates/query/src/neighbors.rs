//! Lists a user's followees or followers, or those whom they have hidden or blocked, page by page.
//!
//! Lists are in key order, and a page token holds the next key. So an edge that exists throughout
//! the paging appears exactly once, whatever else changes and whichever replica answers.

use liverank_model::{Direction, Node, Position, Restriction, Result, UserKey, Wait, Weight};
use liverank_rpc::{
    convert::decode_enum,
    v1::{self, ListNeighborsRequest, ListNeighborsResponse},
};

use crate::{
    Api,
    limits::{invalid_field, result_limit},
    names::unknown_user,
};

const DEFAULT_PAGE_SIZE: usize = 100;
/// With `also_followed_by`, the shorter list is scanned in chunks of this many keys.
const KEYS_PER_CHUNK: usize = 1 << 14;
/// After this many chunks, the call returns a short page with a token.
const MAX_CHUNKS: usize = 64;

/// Which page of a user's list a request asks for.
#[derive(Clone, Copy)]
struct PageQuery<'a> {
    /// Each user is given by their id and their key.
    user: (&'a str, UserKey),
    /// The user of `also_followed_by`.
    viewer: Option<(&'a str, UserKey)>,
    first: UserKey,
    size: usize,
}

struct ListPage {
    members: Vec<(UserKey, Weight)>,
    /// Where the next page starts, if there is one.
    next: Option<UserKey>,
    position: Position,
}

/// Cuts `items` down to a page, and returns the first of the rest.
fn cut<T>(items: &mut Vec<T>, size: usize) -> Option<T> {
    items.drain(size.min(items.len())..).next()
}

impl Api {
    /// Answers `ListNeighbors`.
    pub async fn list_neighbors(
        &self,
        request: ListNeighborsRequest,
        wait: Wait,
    ) -> Result<ListNeighborsResponse> {
        let direction: v1::Direction = decode_enum("direction", request.direction)?;
        let user = self.key("user", &request.user)?;
        let viewer = match request.also_followed_by.as_str() {
            "" => None,
            id => Some((id, self.key("also_followed_by", id)?)),
        };
        let size = result_limit("page_size", request.page_size, DEFAULT_PAGE_SIZE)?;
        let first = self.parse_page_token(user, direction, &request.page_token)?;
        let query = PageQuery { user: (&request.user, user), viewer, first, size };
        let ListPage { members, next, position } = match direction {
            v1::Direction::Unspecified | v1::Direction::Following => {
                self.edge_page(Direction::Following, query, wait).await?
            }
            v1::Direction::Followers => self.edge_page(Direction::Followers, query, wait).await?,
            v1::Direction::Hidden => self.restriction_page(Restriction::Hide, query, wait).await?,
            v1::Direction::Blocked => {
                self.restriction_page(Restriction::Block, query, wait).await?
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
            next_page_token: next
                .map(|next| self.page_token(user, direction, next))
                .unwrap_or_default(),
            position: position.0,
        })
    }

    /// One key more than the page holds is read, to learn where the next page starts.
    async fn edge_page(
        &self,
        direction: Direction,
        query: PageQuery<'_>,
        wait: Wait,
    ) -> Result<ListPage> {
        let PageQuery { user: (id, user), viewer, first, size } = query;
        let (list, (profile, position)) =
            (Node { user, direction }, self.require_user(id, user, wait).await?);
        let Some((viewer_id, viewer)) = viewer else {
            let mut members = self.social.read_list(list, first, size as u32 + 1, wait).await?;
            let next = cut(&mut members, size).map(|(key, _)| key);
            return Ok(ListPage { members, next, position });
        };
        let (viewer_profile, viewer_position) = self.require_user(viewer_id, viewer, wait).await?;
        let mut lists = [list, Node { user: viewer, direction: Direction::Following }];
        if viewer_profile.following < [profile.following, profile.followers][direction as usize] {
            lists.reverse();
        }
        let (mut keys, resume_at) = self.common_keys(lists, first, size + 1, wait).await?;
        let next = cut(&mut keys, size).or(resume_at);
        let members = self.with_weights(list, keys, wait).await?;
        Ok(ListPage { members, next, position: position.min(viewer_position) })
    }

    /// A user who is not in the graph may have hides and blocks, and is unknown only without any.
    async fn restriction_page(
        &self,
        restriction: Restriction,
        query: PageQuery<'_>,
        wait: Wait,
    ) -> Result<ListPage> {
        let PageQuery { user: (id, user), viewer, first, size } = query;
        let (profiles, mut position) = self.checked_profiles(&[id], &[user], wait).await?;
        if !profiles.iter().any(|profile| profile.present || profile.has_restrictions) {
            return Err(unknown_user(id));
        }
        let mut keys =
            self.social.read_restricted(restriction, user, first, size as u32 + 1, wait).await?;
        let next = cut(&mut keys, size);
        if let Some((viewer_id, viewer)) = viewer {
            position = position.min(self.require_user(viewer_id, viewer, wait).await?.1);
            let following = [Node { user: viewer, direction: Direction::Following }];
            let followed = self.social.intersect(&following, &keys, u32::MAX, wait).await?;
            keys = followed.iter().flatten().map(|member| member.user).collect();
        }
        Ok(ListPage {
            members: keys.into_iter().map(|key| (key, Weight::ONE)).collect(),
            next,
            position,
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
    fn page_token(&self, user: UserKey, direction: v1::Direction, next: UserKey) -> String {
        // The first release counts the lists from 0, and its tokens stay valid.
        let list = (direction as u8).saturating_sub(1);
        let checksum = self.data_set.key_of(&format!("\n{} {list} {}", user.0, next.0));
        format!("{:016x}{:08x}", next.0, checksum.0 as u32)
    }

    fn parse_page_token(
        &self,
        user: UserKey,
        direction: v1::Direction,
        page_token: &str,
    ) -> Result<UserKey> {
        if page_token.is_empty() {
            return Ok(UserKey(0));
        }
        let key = page_token
            .get(..16)
            .and_then(|digits| u64::from_str_radix(digits, 16).ok())
            .map(UserKey);
        key.filter(|&key| self.page_token(user, direction, key) == page_token)
            .ok_or_else(|| invalid_field("page_token", "it is not from a page of this list"))
    }
}
