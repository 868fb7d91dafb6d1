//! Encodes the events of one write as one entry of the log, and decodes them.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use foldhash::HashMap;
use liverank_log::check_version;
use liverank_model::{
    DataSet, EntryId, Format, Label, LabelSet, Position, Reason, Result, UserKey, Weight, Weighting,
};
use liverank_rpc::storage::{Entry, Name, User};
use prost::Message;

use crate::{
    action::{Action, DecodedEntry, Event},
    wire::{decode_deltas, decode_labels, decode_weight},
};

// Set in an event's kind if the event has that field.
const HAS_TIME_FLAG: u8 = 4;
const HAS_WEIGHT_FLAG: u8 = 8;
const HAS_FOLLOWED_AT_FLAG: u8 = 16;

/// Gathers the events of one write into one entry of the log.
pub struct EntryBuilder<'a> {
    data_set: DataSet,
    entry: Entry,
    format: Format,
    removed_users: Vec<UserKey>,
    names: HashMap<UserKey, &'a str>,
    /// The index of each label in the entry.
    labels: HashMap<Label, u32>,
}

impl<'a> EntryBuilder<'a> {
    /// An entry without events.
    pub fn new(data_set: DataSet) -> Self {
        Self {
            data_set,
            entry: Entry::default(),
            format: data_set.half_life.format(),
            removed_users: Vec::new(),
            names: HashMap::default(),
            labels: HashMap::default(),
        }
    }

    /// The key of a user whom the event does not create. Their id is not written to the log.
    pub fn key(&self, id: &str) -> UserKey {
        self.data_set.key_of(id)
    }

    /// The key of a user whom the event may create, hide or block. If the key is a hash, the id is
    /// written to the log too. Fails if another id in this entry has the same key.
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

    /// Adds an event. After one that sets labels, call [`EntryBuilder::push_labels`].
    pub fn push(&mut self, Event { action, time_ns, weighting }: Event) {
        let Entry { kinds, keys, times, weights, followed_at, .. } = &mut self.entry;
        let weight = (weighting.weight != Weight::ONE).then(|| weighting.weight.get());
        kinds.push(
            action.encode(keys)
                | push_field(times, time_ns, HAS_TIME_FLAG)
                | push_field(weights, weight, HAS_WEIGHT_FLAG)
                | push_field(followed_at, weighting.followed_at(), HAS_FOLLOWED_AT_FLAG),
        );
        let is_of_first_format = matches!(
            action,
            Action::Follow(_) | Action::Unfollow(_) | Action::AddUser(_) | Action::RemoveUser(_)
        );
        if !is_of_first_format || weighting != Weighting::PLAIN {
            self.format = self.format.max(Format::SECOND);
        }
        if let Action::RemoveUser(user) = action {
            self.removed_users.push(user);
        }
    }

    /// Adds the labels of the last event.
    pub fn push_labels(&mut self, labels: Vec<Label>) {
        self.entry.label_sets.push(labels.len() as u32);
        for label in labels {
            let index = self.labels.entry(label).or_insert_with_key(|label| {
                self.entry.labels.push(label.to_string());
                self.entry.labels.len() as u32 - 1
            });
            self.entry.label_sets.push(*index);
        }
    }

    /// The distinct labels of the events so far.
    pub fn labels(&self) -> Vec<Label> {
        self.labels.keys().cloned().collect()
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

/// Appends `value` to its column, and returns `flag` if there is one.
fn push_field<T>(column: &mut Vec<T>, value: Option<T>, flag: u8) -> u8 {
    let Some(value) = value else { return 0 };
    column.push(value);
    flag
}

/// If `kind` has `flag`, takes the next value of its column and clears the flag. If the column has
/// run out, the flag stays, and the kind is then refused.
fn take_field<T>(column: &mut impl Iterator<Item = T>, kind: &mut u8, flag: u8) -> Option<T> {
    let value = if *kind & flag == 0 { None } else { column.next() }?;
    *kind &= !flag;
    Some(value)
}

fn decode_label_sets(texts: &[String], mut numbers: &[u32]) -> Result<Vec<LabelSet>> {
    let (labels, mut sets) = (decode_labels(texts)?, Vec::new());
    while let Some(&count) = numbers.split_off_first() {
        let indices = numbers.split_off(..count as usize);
        let set = indices.and_then(|indices| {
            indices.iter().map(|&index| labels.get(index as usize).cloned()).collect()
        });
        sets.push(set.ok_or_else(|| Reason::Damaged.because("a set of labels is malformed"))?);
    }
    Ok(sets)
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
        let (mut weights, mut followed_at) =
            (entry.weights.into_iter(), entry.followed_at.into_iter());
        for mut kind in entry.kinds {
            let time_ns = take_field(&mut times, &mut kind, HAS_TIME_FLAG);
            let weight = take_field(&mut weights, &mut kind, HAS_WEIGHT_FLAG);
            let weighting = Weighting::new(
                weight.map(decode_weight).transpose()?,
                take_field(&mut followed_at, &mut kind, HAS_FOLLOWED_AT_FLAG),
            );
            events.push(Event { action: Action::decode(kind, &mut keys)?, time_ns, weighting });
        }
        let lists =
            |user: User| (UserKey(user.key), [user.following, user.followers].map(decode_deltas));
        Ok(Self {
            removed_lists: entry.removed_lists.into_iter().map(lists).collect(),
            removed_lists_position: Position(entry.removed_lists_position),
            id,
            format,
            label_sets: decode_label_sets(&entry.labels, &entry.label_sets)?,
            events,
            names: entry.names.into_iter().map(|name| (UserKey(name.key), name.id)).collect(),
            written_at_ms: entry.written_at,
            time_window_ms: entry.times_expire_at.saturating_sub(entry.written_at),
        })
    }
}
