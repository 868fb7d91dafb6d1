//! Events, and the log entry that holds those of one write.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use foldhash::HashMap;
use liverank_log::{FORMAT, check_format};
use liverank_model::{DataSet, Edge, Reason, Result, UserKey};
use liverank_rpc::storage::{Entry, Name};
use prost::Message;

const TIMED: u8 = 4;

/// What an event does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Adds the edge and its users.
    Follow(Edge),
    /// Removes the edge.
    Unfollow(Edge),
    /// Adds the user.
    AddUser(UserKey),
    /// Removes the user and their edges.
    RemoveUser(UserKey),
}

impl Action {
    /// Appends this action's keys, and returns its kind.
    pub(crate) fn encode(self, keys: &mut Vec<u64>) -> u8 {
        let (kind, first, second) = match self {
            Self::Follow(edge) => (0, edge.follower, Some(edge.followee)),
            Self::Unfollow(edge) => (1, edge.follower, Some(edge.followee)),
            Self::AddUser(user) => (2, user, None),
            Self::RemoveUser(user) => (3, user, None),
        };
        keys.push(first.0);
        keys.extend(second.map(|user| user.0));
        kind
    }

    /// The action of a stored `kind`, with the keys that it takes.
    pub fn decode(kind: u8, keys: &mut impl Iterator<Item = u64>) -> Result<Self> {
        let malformed = || Reason::Damaged.because("an event is malformed");
        let mut user = || keys.next().map(UserKey).ok_or_else(malformed);
        Ok(match kind {
            0 => Self::Follow(Edge { follower: user()?, followee: user()? }),
            1 => Self::Unfollow(Edge { follower: user()?, followee: user()? }),
            2 => Self::AddUser(user()?),
            3 => Self::RemoveUser(user()?),
            _ => return Err(malformed()),
        })
    }
}

/// Gathers the events of one write into one entry of the log.
pub struct EntryBuilder<'a> {
    data_set: DataSet,
    entry: Entry,
    names: HashMap<UserKey, &'a str>,
}

impl<'a> EntryBuilder<'a> {
    /// An entry without events.
    pub fn new(data_set: DataSet) -> Self {
        Self { data_set, entry: Entry::default(), names: HashMap::default() }
    }

    /// The key of a user whom the event does not create. Their id stays out of the log.
    pub fn key(&self, id: &str) -> UserKey {
        self.data_set.key_of(id)
    }

    /// The key of a user whom the event may create.
    pub fn named_key(&mut self, id: &'a str) -> Result<UserKey> {
        let key = self.key(id);
        if key.is_hashed() {
            let first = *self.names.entry(key).or_insert(id);
            if first != id {
                return Err(Reason::IdCollision.because(format!("{id:?} has the key of {first:?}")));
            }
        }
        Ok(key)
    }

    /// Adds an event, with its time in nanoseconds since 1970.
    pub fn push(&mut self, action: Action, time: Option<i64>) {
        let kind = action.encode(&mut self.entry.keys);
        self.entry.kinds.push(if time.is_some() { kind | TIMED } else { kind });
        self.entry.times.extend(time);
    }

    /// The entry. Its times are remembered for `time_window` from `now`.
    pub fn finish(self, now: SystemTime, time_window: Duration) -> Bytes {
        let milliseconds = |span: Duration| i64::try_from(span.as_millis()).unwrap_or(i64::MAX);
        let written_at =
            milliseconds(now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default());
        let names = self.names.into_iter().map(|(key, id)| Name { key: key.0, id: id.to_owned() });
        let entry = Entry {
            format: FORMAT,
            names: names.collect(),
            written_at,
            times_expire_at: written_at.saturating_add(milliseconds(time_window)),
            ..self.entry
        };
        entry.encode_to_vec().into()
    }
}

/// An entry of the log, decoded whole, so that none is applied in part.
pub(crate) struct Batch {
    pub(crate) events: Vec<(Action, Option<i64>)>,
    pub(crate) names: HashMap<UserKey, String>,
    pub(crate) written_at: i64,
    /// In milliseconds, from the log's clock: a writer whose own clock is behind loses nothing.
    pub(crate) time_window: i64,
}

impl Batch {
    pub(crate) fn decode(payload: &[u8]) -> Result<Self> {
        let entry = Entry::decode(payload).map_err(|e| Reason::Damaged.because(e.to_string()))?;
        if !payload.is_empty() {
            check_format(entry.format)?;
        }
        let (mut keys, mut times) = (entry.keys.into_iter(), entry.times.into_iter());
        let mut events = Vec::with_capacity(entry.kinds.len());
        for kind in entry.kinds {
            let time = (kind & TIMED != 0).then(|| times.next()).flatten();
            let kind = if time.is_some() { kind & !TIMED } else { kind };
            events.push((Action::decode(kind, &mut keys)?, time));
        }
        Ok(Self {
            events,
            names: entry.names.into_iter().map(|name| (UserKey(name.key), name.id)).collect(),
            written_at: entry.written_at,
            time_window: entry.times_expire_at.saturating_sub(entry.written_at),
        })
    }
}
