//! Finds the connectors of each recommended user: those whom a seed follows, and who follow the user.

use liverank_model::{Direction, ListRequest, Member, Node, Result, UserKey, Wait};
use liverank_rpc::v1::RecommendResponse;
use liverank_social_store::Screen;
use prost::Message;

use crate::{Api, limits::MAX_RESPONSE_BYTES};

/// The most followees of the seeds that are considered. Longer lists are sampled.
const MAX_FOLLOWEES: usize = 1 << 17;

/// The ids of up to `limit` connectors for each of `users`. Only those who pass `screen` are named.
pub(super) async fn explain(
    api: &Api,
    seeds: &[UserKey],
    users: &[UserKey],
    screen: &Screen,
    limit: u32,
    wait: Wait,
) -> Result<Vec<Vec<String>>> {
    if limit == 0 || seeds.is_empty() {
        return Ok(vec![Vec::new(); users.len()]);
    }
    let per_seed = (MAX_FOLLOWEES / seeds.len()) as u32;
    let request = |&user| {
        let node = Node { user, direction: Direction::Following };
        ListRequest { node, whole_up_to: per_seed, samples: per_seed }
    };
    let followed =
        api.social.fetch_lists(&seeds.iter().map(request).collect::<Vec<_>>(), 0, wait).await?;
    let mut followed: Vec<_> =
        followed.iter().flat_map(|list| list.users.iter().copied()).collect();
    followed.sort_unstable();
    followed.dedup();
    api.social.keep_shown(&mut followed, |&user| user, screen, wait).await?;
    let lists: Vec<_> =
        users.iter().map(|&user| Node { user, direction: Direction::Followers }).collect();
    let connectors = api.social.intersect(&lists, &followed, limit, wait).await?;

    let mut keys: Vec<_> = connectors.iter().flatten().map(|member| member.user).collect();
    keys.sort_unstable();
    keys.dedup();
    let ids = api.social.ids(&keys, wait).await?;
    let id = |member: &Member| ids[keys.binary_search(&member.user).ok()?].clone();
    Ok(connectors.iter().map(|connectors| connectors.iter().filter_map(id).collect()).collect())
}

/// Shortens the longest lists of connectors until `response` fits what clients accept by default.
/// Without any connector, even the largest response fits.
pub(super) fn shorten_to_fit(response: &mut RecommendResponse) {
    let mut bytes = response.encoded_len();
    let lists = response.recommendations.iter().map(|entry| entry.followed_by.len());
    let mut names = lists.max().unwrap_or(0);
    while bytes > MAX_RESPONSE_BYTES && names > 0 {
        names -= 1;
        for entry in &mut response.recommendations {
            // A name takes its text, a tag and at least one byte for its length.
            let dropped = entry.followed_by.drain(names.min(entry.followed_by.len())..);
            bytes -= dropped.map(|name| name.len() + 2).sum::<usize>();
        }
    }
}
