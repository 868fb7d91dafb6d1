//! The format of a data set. `docs/storage.md` describes each.

use std::fmt;

/// Says which kinds of events and fields may occur. Each format includes the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Format(pub u32);

impl Format {
    /// That of the first release.
    pub const FIRST: Self = Self(1);
    /// Adds weights, `followed_at`, the half-life, labels, hides and blocks.
    pub const SECOND: Self = Self(2);
    /// The newest that this release understands.
    pub const NEWEST: Self = Self::SECOND;

    /// The format in a field of a message. The first release sets none, so 0 means the first.
    pub fn from_field(number: u32) -> Self {
        Self(number).max(Self::FIRST)
    }
}

impl Default for Format {
    fn default() -> Self {
        Self::FIRST
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
