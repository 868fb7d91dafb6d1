//! Encodes the events of one write as one entry of the log, and decodes them.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use foldhash::HashMap;
use liverank_log::check_version;
use liverank_model::{DataSet, EntryId, Format, Position, Reason, Result, UserKey};
use liverank_rpc::storage::{Entry, Name, User};
use prost::Message;

use crate::{
    action::{Action, DecodedEntry},
    wire::decode_deltas,
};

/// Set in an event's kind if the event has a time.
const HAS_TIME_FLAG: u8 = 4;

/// Gathers the events of one write into one entry of the log.
pub struct EntryBuilder<'a> {
    data_set: DataSet,
    entry: Entry,
    format: Format,
    removed_users: Vec<UserKey>,
    names: HashMap<UserKey, &'a str>,
}

impl<'a> EntryBuilder<'a> {
    /// An entry without events.
    pub fn new(data_set: DataSet) -> Self {
        Self {
            data_set,
            entry: Entry::default(),
            format: Format::FIRST,
            removed_users: Vec::new(),
            names: HashMap::default(),
        }
    }

    /// The key of a user whom the event does not create. Their id is not written to the log.
    pub fn key(&self, id: &str) -> UserKey {
        self.data_set.key_of(id)
    }

    /// The key of a user whom the event may create. If the key is a hash, the id is written to the
    /// log too. Fails if another id in this entry has the same key.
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
    pub fn push(&mut self, action: Action, time_ns: Option<i64>) {
        let kind = action.encode(&mut self.entry.keys);
        self.entry.kinds.push(if time_ns.is_some() { kind | HAS_TIME_FLAG } else { kind });
        self.entry.times.extend(time_ns);
        if let Action::RemoveUser(user) = action {
            self.removed_users.push(user);
        }
    }

    /// The lowest format that holds the events so far. The log must allow it.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The users whom the events so far remove, each once.
    pub fn removed_users(&self) -> Vec<UserKey> {
        let mut users = self.removed_users.clone();
        users.sort_unstable();
        users.dedup();
        users
    }

    /// Encodes the entry. The shards remember its events' times for `time_window` from `now`.
    pub fn finish(self, now: SystemTime, time_window: Duration) -> Bytes {
        let milliseconds = |span: Duration| i64::try_from(span.as_millis()).unwrap_or(i64::MAX);
        let written_at =
            milliseconds(now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default());
        let names = self.names.into_iter().map(|(key, id)| Name { key: key.0, id: id.to_owned() });
        let entry = Entry {
            format: self.format.0,
            names: names.collect(),
            written_at,
            times_expire_at: written_at.saturating_add(milliseconds(time_window)),
            ..self.entry
        };
        entry.encode_to_vec().into()
    }
}

impl DecodedEntry {
    pub(crate) fn decode(id: EntryId, payload: &[u8]) -> Result<Self> {
        let entry = Entry::decode(payload).map_err(|e| Reason::Damaged.because(e.to_string()))?;
        let format = if payload.is_empty() {
            Format::FIRST
        } else {
            check_version(entry.format, Format::NEWEST)?
        };
        let (mut keys, mut times) = (entry.keys.into_iter(), entry.times.into_iter());
        let mut events = Vec::with_capacity(entry.kinds.len());
        for kind in entry.kinds {
            let time = if kind & HAS_TIME_FLAG != 0 { times.next() } else { None };
            let kind = if time.is_some() { kind & !HAS_TIME_FLAG } else { kind };
            events.push((Action::decode(kind, &mut keys)?, time));
        }
        let lists =
            |user: User| (UserKey(user.key), [user.following, user.followers].map(decode_deltas));
        Ok(Self {
            removed_lists: entry.removed_lists.into_iter().map(lists).collect(),
            removed_lists_position: Position(entry.removed_lists_position),
            id,
            format,
            events,
            names: entry.names.into_iter().map(|name| (UserKey(name.key), name.id)).collect(),
            written_at_ms: entry.written_at,
            time_window_ms: entry.times_expire_at.saturating_sub(entry.written_at),
        })
    }
}
