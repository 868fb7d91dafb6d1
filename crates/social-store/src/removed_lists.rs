//! Attaches the lists of removed users to the entries that remove them.
//!
//! A shard that does not own a user cannot look their edges up. With the lists it need not scan all
//! of its own for them: see `state/removals.rs`.

use std::time::Instant;

use bytes::Bytes;
use foldhash::HashMap;
use liverank_model::{Direction, ListRequest, Node, Position, Result, UserKey, Wait};
use liverank_rpc::storage::{Entry, User};
use prost::Message;

use crate::{SocialStore, wire::encode_deltas};

/// The most list members that the entries of one append carry.
const MAX_KEYS: usize = 1 << 20;
/// How much a list may grow between the reading of its length and of its members.
const GROWTH_MARGIN: u32 = 1024;

/// The lists of some users, as they were at one position or later.
pub struct RemovedLists {
    position: Position,
    by_user: HashMap<UserKey, User>,
    remaining_keys: usize,
}

impl SocialStore {
    /// Reads the lists of `users`, as far as they fit into one append.
    pub async fn removed_lists(
        &self,
        users: &[UserKey],
        deadline: Instant,
    ) -> Result<RemovedLists> {
        let (profiles, position) =
            self.profiles(users, Wait { min_position: Position(0), deadline }).await?;
        let (mut requests, mut remaining_keys) = (Vec::new(), MAX_KEYS);
        for (&user, profile) in users.iter().zip(profiles) {
            let keys = profile.following as usize + profile.followers as usize;
            if keys <= remaining_keys {
                remaining_keys -= keys;
                let lists = Direction::BOTH.into_iter().zip([profile.following, profile.followers]);
                requests.extend(lists.map(|(direction, length)| ListRequest {
                    node: Node { user, direction },
                    whole_up_to: length + GROWTH_MARGIN,
                    samples: 0,
                }));
            }
        }
        let lists =
            self.fetch_lists(&requests, 0, Wait { min_position: position, deadline }).await?;
        let mut by_user = HashMap::default();
        for (requests, lists) in requests.chunks(2).zip(lists.chunks(2)) {
            if lists.iter().all(|list| !list.sampled) {
                let [following, followers] =
                    [0, 1].map(|part| encode_deltas(lists[part].users.to_vec()));
                let user = requests[0].node.user;
                by_user.insert(user, User { key: user.0, following, followers, ..User::default() });
            }
        }
        Ok(RemovedLists { position, by_user, remaining_keys: MAX_KEYS })
    }
}

impl RemovedLists {
    /// The encoded `entry`, with the lists of the users whom it removes.
    pub fn attach(&mut self, entry: &[u8], removed: &[UserKey]) -> Bytes {
        let mut addition = Entry { removed_lists_position: self.position.0, ..Entry::default() };
        for user in removed.iter().filter_map(|user| self.by_user.get(user)) {
            let keys = user.following.len() + user.followers.len();
            if keys <= self.remaining_keys {
                self.remaining_keys -= keys;
                addition.removed_lists.push(user.clone());
            }
        }
        // Two protobuf messages in a row are read as one, with the fields of both.
        [entry, &addition.encode_to_vec()].concat().into()
    }
}
