//! Checks one event of a write, and adds it to the entry for the log.

use liverank_model::{Edge, Label, MAX_USER_LABELS, Restriction, Result, UserKey, check_id};
use liverank_rpc::v1::{self, event::Kind};
use liverank_social_store::{Action, EntryBuilder, Event};

use crate::limits::{check_at_most, invalid_field};

pub(crate) fn add_event<'a>(entry: &mut EntryBuilder<'a>, event: &'a v1::Event) -> Result<()> {
    // The id of a user is logged only with an event that stores something about them.
    let stores_ids = matches!(
        event.kind,
        Some(
            Kind::Follow(_)
                | Kind::AddUser(_)
                | Kind::SetLabels(_)
                | Kind::Hide(_)
                | Kind::Block(_)
        )
    );
    let mut key = |field: &str, id: &'a str| -> Result<UserKey> {
        let key = check_id(id)
            .and_then(|()| if stores_ids { entry.named_key(id) } else { Ok(entry.key(id)) });
        key.map_err(|error| error.at(field))
    };
    let mut edge = |field: &str, edge: &'a v1::Edge| -> Result<Edge> {
        let follower = key("follower", &edge.follower).map_err(|error| error.in_field(field))?;
        let followee = key("followee", &edge.followee).map_err(|error| error.in_field(field))?;
        Ok(Edge { follower, followee })
    };
    let action = match &event.kind {
        Some(Kind::Follow(ends)) => Action::Follow(edge("follow", ends)?),
        Some(Kind::Unfollow(ends)) => Action::Unfollow(edge("unfollow", ends)?),
        Some(Kind::Hide(ends)) => Action::Restrict(Restriction::Hide, edge("hide", ends)?),
        Some(Kind::Unhide(ends)) => Action::Lift(Restriction::Hide, edge("unhide", ends)?),
        Some(Kind::Block(ends)) => Action::Restrict(Restriction::Block, edge("block", ends)?),
        Some(Kind::Unblock(ends)) => Action::Lift(Restriction::Block, edge("unblock", ends)?),
        Some(Kind::AddUser(id)) => Action::AddUser(key("add_user", id)?),
        Some(Kind::RemoveUser(id)) => Action::RemoveUser(key("remove_user", id)?),
        Some(Kind::SetLabels(labels)) => Action::SetLabels(key("set_labels.user", &labels.user)?),
        None => {
            return Err(invalid_field(
                "kind",
                "set follow, unfollow, add_user, remove_user or another kind",
            ));
        }
    };
    entry.push(Event { action, time_ns: event.time_ns()?, weighting: event.weighting()? });
    if let Some(Kind::SetLabels(v1::Labels { labels, .. })) = &event.kind {
        check_at_most("set_labels.labels", labels.len(), MAX_USER_LABELS)?;
        entry.push_labels(Label::each_of("set_labels.labels", labels)?);
    }
    Ok(())
}
