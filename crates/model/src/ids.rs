//! User ids, the keys that stand for them between services, and positions in the log.

use std::{fmt, time::Instant};

use siphasher::sip::SipHasher13;

use crate::{HalfLife, Reason, Result};

/// The longest user id, in bytes of UTF-8.
pub const MAX_ID_BYTES: usize = 256;

const HASHED_BIT: u64 = 1 << 63;

/// Refuses an id that is empty, too long or holds a control character.
pub fn check_id(id: &str) -> Result<()> {
    let message = if id.is_empty() {
        "the id is empty".to_owned()
    } else if id.len() > MAX_ID_BYTES {
        format!("the id has {} bytes; the maximum is {MAX_ID_BYTES}", id.len())
    } else if id.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        // The fast path: printable ASCII needs no decoding.
        return Ok(());
    } else if let Some(control) = id.chars().find(|c| c.is_control()) {
        format!("the id holds the control character U+{:04X}", u32::from(control))
    } else {
        return Ok(());
    };
    Err(Reason::InvalidArgument.because(message))
}

/// The internal key of a user: the id itself if it is a canonical decimal below 2^63,
/// and otherwise a keyed hash of it with the top bit set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserKey(pub u64);

impl UserKey {
    /// Whether the key is a hash. If so, the id cannot be derived from it and has to be stored.
    pub fn is_hashed(self) -> bool {
        self.0 & HASHED_BIT != 0
    }

    fn from_decimal(id: &str) -> Option<Self> {
        let is_canonical = matches!(id.as_bytes(), [b'0'] | [b'1'..=b'9', ..]);
        if !is_canonical {
            return None;
        }
        let key = Self(id.parse().ok()?);
        (!key.is_hashed()).then_some(key)
    }
}

/// Identifies one graph and its history. It is made with a new log, and never changes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct DataSet {
    /// Tells data sets apart. It may be shown.
    pub id: u64,
    /// The secret key for hashing ids, so that users cannot choose ids that collide. Never shown.
    pub hash_key: [u8; 16],
    /// How fast its follows fade. It decides what is stored for each follow.
    pub half_life: HalfLife,
}

impl DataSet {
    /// For a graph that lives in one process alone. Its hash key is fixed, so that ties between
    /// scores are broken the same way in every run.
    pub const LOCAL: Self = Self { id: 0, hash_key: [0; 16], half_life: HalfLife::NONE };

    /// The key of `id`. Stored data depends on this function, so it never changes.
    pub fn key_of(&self, id: &str) -> UserKey {
        UserKey::from_decimal(id).unwrap_or_else(|| {
            UserKey(SipHasher13::new_with_key(&self.hash_key).hash(id.as_bytes()) | HASHED_BIT)
        })
    }
}

impl fmt::Display for DataSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.id)
    }
}

impl fmt::Debug for DataSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DataSet({self})")
    }
}

/// The number of an entry of the event log. The first entry is 1; 0 is the empty graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(pub u64);

impl Position {
    /// The position of the entry after this one.
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Tells an entry from another that takes its position after the log has lost entries. It is the
/// time at which NATS stored the entry, in nanoseconds since 1970, or 0 if that is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EntryId(pub u64);

impl EntryId {
    /// Whether both are known, and differ.
    pub fn conflicts_with(self, other: Self) -> bool {
        self.0 != 0 && other.0 != 0 && self != other
    }
}

/// How fresh a read must be, and how long it may wait to become so.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    /// The position that the answer must reflect.
    pub min_position: Position,
    /// When the caller stops waiting.
    pub deadline: Instant,
}

#[cfg(test)]
mod tests {
    use super::*;

    const DATA_SET: DataSet = DataSet { id: 1, hash_key: [7; 16], ..DataSet::LOCAL };

    #[test]
    fn only_canonical_decimals_are_their_own_keys() {
        for number in [0, 7, i64::MAX as u64] {
            assert_eq!(DATA_SET.key_of(&number.to_string()), UserKey(number));
        }
        for id in ["07", "+7", "-7", "7 ", "7.0", "00", "9223372036854775808", "٧"] {
            assert!(DATA_SET.key_of(id).is_hashed(), "{id}");
        }
    }

    #[test]
    fn the_hash_depends_on_the_data_set() {
        let other = DataSet { hash_key: [8; 16], ..DATA_SET };
        assert_ne!(DATA_SET.key_of("ada"), other.key_of("ada"));
    }

    #[test]
    fn ids_are_checked_in_bytes_and_for_every_kind_of_control() {
        assert_eq!(check_id(&"é".repeat(128)), Ok(()));
        for id in ["", &"é".repeat(129), "a\tb", "\u{7f}", "a\u{85}"] {
            assert_eq!(check_id(id).unwrap_err().reason(), Reason::InvalidArgument, "{id:?}");
        }
    }
}
