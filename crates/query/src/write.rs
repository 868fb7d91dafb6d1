//! Writes: each is checked whole, becomes one entry of the log, and is answered once it is durable.

use std::{pin::pin, time::SystemTime};

use bytes::Bytes;
use futures::{FutureExt, Stream, StreamExt};
use liverank_model::{Edge, Position, Reason, Result, UserKey, check_id};
use liverank_rpc::{
    Quota,
    convert::nanoseconds,
    timeouts::CALL_TIMEOUT,
    v1::{self, Event, event::Kind},
};
use liverank_social_store::{Action, EntryBuilder};
use tokio::sync::{OwnedSemaphorePermit, mpsc};

use crate::{
    Api,
    limits::{MAX_EVENTS, at_most, invalid},
};

/// The requests of one stream that share an append, and so an fsync.
pub const GROUP_REQUESTS: usize = 512;
const GROUP_EVENTS: usize = 1 << 13;
const GROUP_BYTES: usize = 1 << 20;
/// What a waiting write costs beyond its entry.
const WRITE_OVERHEAD_BYTES: usize = 8 << 10;

/// Entries that are appended together.
#[derive(Default)]
struct Group {
    entries: Vec<Bytes>,
    events: usize,
    bytes: usize,
    /// Held until the entries are in the log.
    room: Vec<OwnedSemaphorePermit>,
}

impl Group {
    fn is_full(&self) -> bool {
        self.entries.len() >= GROUP_REQUESTS
            || self.events >= GROUP_EVENTS
            || self.bytes >= GROUP_BYTES
    }
}

impl Api {
    /// Stores the events, all or none. Until they are in the log, they take bytes of `room`.
    pub async fn write(&self, events: Vec<Event>, room: &Quota) -> Result<Position> {
        let mut group = Group::default();
        self.add_entry(&mut group, events, room)?;
        let _overhead = room.take(WRITE_OVERHEAD_BYTES)?;
        Ok(self.append(group).await?.pop().unwrap_or_default())
    }

    /// Stores each request in turn, and sends its position to `positions`. The requests that come
    /// during one append make up the next. After an error no later request is stored.
    pub async fn write_all(
        &self,
        requests: impl Stream<Item = Result<Vec<Event>>>,
        positions: &mpsc::Sender<Result<Position>>,
        room: &Quota,
    ) -> Result<()> {
        let mut requests = pin!(requests);
        let (mut next, mut ended) = (Group::default(), None);
        let take = |request: Option<Result<_>>, group: &mut Group| match request {
            Some(request) => {
                request.and_then(|events| self.add_entry(group, events, room)).err().map(Err)
            }
            None => Some(Ok(())),
        };
        loop {
            while next.entries.is_empty() {
                match ended {
                    Some(outcome) => return outcome,
                    None => ended = take(requests.next().await, &mut next),
                }
            }
            let mut append = pin!(self.append(std::mem::take(&mut next)).fuse());
            let appended = loop {
                tokio::select! {
                    biased;
                    appended = &mut append => break appended?,
                    request = requests.next(), if ended.is_none() && !next.is_full() => {
                        ended = take(request, &mut next);
                    }
                }
            };
            for position in appended {
                if positions.send_timeout(Ok(position), CALL_TIMEOUT).await.is_err() {
                    return Err(Reason::DeadlineExceeded.because("the client has stopped reading"));
                }
            }
        }
    }

    async fn append(&self, group: Group) -> Result<Vec<Position>> {
        if let Some(throttle) = &self.throttle {
            throttle.admit(&self.social, &self.pagerank).await;
        }
        let positions = self.log.append(group.entries).await?;
        if let Some(throttle) = &self.throttle {
            throttle.written(positions.last().copied().unwrap_or_default(), group.events);
        }
        metrics::counter!("liverank_events_written_total").increment(group.events as u64);
        Ok(positions)
    }

    fn add_entry(&self, group: &mut Group, events: Vec<Event>, room: &Quota) -> Result<()> {
        at_most("events", events.len(), MAX_EVENTS)?;
        let mut entry = EntryBuilder::new(self.data_set);
        for (i, event) in events.iter().enumerate() {
            add_event(&mut entry, event)
                .map_err(|error| error.within(format_args!("events[{i}]")))?;
        }
        let entry = entry.finish(SystemTime::now(), self.settings.time_window);
        group.room.push(room.take(entry.len())?);
        group.events += events.len();
        group.bytes += entry.len();
        group.entries.push(entry);
        Ok(())
    }
}

fn add_event<'a>(entry: &mut EntryBuilder<'a>, event: &'a Event) -> Result<()> {
    let creates = matches!(event.kind, Some(Kind::Follow(_) | Kind::AddUser(_)));
    let mut key = |field: &str, id: &'a str| -> Result<UserKey> {
        let key = check_id(id)
            .and_then(|()| if creates { entry.named_key(id) } else { Ok(entry.key(id)) });
        key.map_err(|error| error.at(field))
    };
    let mut edge = |field: &str, edge: &'a v1::Edge| {
        let ends =
            key("follower", &edge.follower).and_then(|a| Ok((a, key("followee", &edge.followee)?)));
        ends.map(|(follower, followee)| Edge { follower, followee })
            .map_err(|error| error.within(field))
    };
    let action = match &event.kind {
        Some(Kind::Follow(ends)) => Action::Follow(edge("follow", ends)?),
        Some(Kind::Unfollow(ends)) => Action::Unfollow(edge("unfollow", ends)?),
        Some(Kind::AddUser(id)) => Action::AddUser(key("add_user", id)?),
        Some(Kind::RemoveUser(id)) => Action::RemoveUser(key("remove_user", id)?),
        None => return Err(invalid("kind", "set follow, unfollow, add_user or remove_user")),
    };
    entry.push(action, event.time.map(nanoseconds).transpose()?);
    Ok(())
}
