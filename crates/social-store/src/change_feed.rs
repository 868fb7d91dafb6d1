//! Encodes the change feed for a `ReadChangesResponse`, and decodes it.
//!
//! An item is encoded like the event that would cause it. A new weight counts as a follow.

use liverank_model::{Changes, EdgeChange, Reason, Result, Strength, UserChange};
use liverank_rpc::internal::ReadChangesResponse;

use crate::{Action, state::FeedItem};

/// Adds `item` to `response`, whose `has_weights` must be set already.
pub(crate) fn encode_item(item: FeedItem, response: &mut ReadChangesResponse) {
    let action = match item {
        FeedItem::Edge(EdgeChange { edge, before, after }) => {
            if response.has_weights {
                response.strengths.extend([before.0, after.0]);
            }
            if after == Strength::ZERO { Action::Unfollow(edge) } else { Action::Follow(edge) }
        }
        FeedItem::User(UserChange { user, added: true }) => Action::AddUser(user),
        FeedItem::User(UserChange { user, added: false }) => Action::RemoveUser(user),
    };
    response.kinds.push(action.encode(&mut response.keys));
}

/// Adds the items of `response` to `changes`.
pub(crate) fn decode_items(response: ReadChangesResponse, changes: &mut Changes) -> Result<()> {
    changes.has_weights |= response.has_weights;
    changes.edges.reserve(response.kinds.len());
    let (mut keys, mut strengths) =
        (response.keys.into_iter(), response.strengths.as_chunks().0.iter());
    for kind in response.kinds {
        let mut change = match Action::decode(kind, &mut keys)? {
            Action::Follow(edge) => EdgeChange::addition(edge, Strength::ONE),
            Action::Unfollow(edge) => EdgeChange::removal(edge, Strength::ONE),
            action @ (Action::AddUser(user) | Action::RemoveUser(user)) => {
                changes.users.push(UserChange { user, added: action == Action::AddUser(user) });
                continue;
            }
            other => {
                return Err(Reason::Internal.because(format!("the change feed holds {other:?}")));
            }
        };
        if response.has_weights {
            let missing = || Reason::Internal.because("a change lacks its strengths");
            [change.before, change.after] = strengths.next().ok_or_else(missing)?.map(Strength);
        }
        changes.edges.push(change);
    }
    Ok(())
}
