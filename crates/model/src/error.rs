//! The one error type. Its reason is stable and says whether to retry; its message is for people.

use std::{fmt, io};

/// The result of anything in liverank that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! reasons {
    ($($(#[$doc:meta])* $variant:ident = $name:literal, retry: $retry:literal;)*) => {
        /// Why something failed.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($(#[$doc])* $variant,)*
        }

        impl Reason {
            /// The name that clients see. It never changes.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The inverse of [`Reason::name`].
            pub fn from_name(name: &str) -> Option<Self> {
                match name { $($name => Some(Self::$variant),)* _ => None }
            }

            /// Whether the same call may succeed later, with nothing changed by the caller.
            pub fn is_retryable(self) -> bool {
                match self { $(Self::$variant => $retry,)* }
            }
        }
    };
}

reasons! {
    /// The request breaks a rule or a limit. Nothing of it was stored.
    InvalidArgument = "INVALID_ARGUMENT", retry: false;
    /// The request has more bytes than any may have. Nothing of it was stored.
    TooLarge = "REQUEST_TOO_LARGE", retry: false;
    /// The request names a user who is not in the graph.
    UnknownUser = "UNKNOWN_USER", retry: false;
    /// Two different ids have the same key.
    IdCollision = "ID_COLLISION", retry: false;
    /// Global SALSA was asked of a store that keeps no SALSA walks.
    SalsaNotStored = "SALSA_NOT_STORED", retry: false;
    /// The call has no token, or a wrong one.
    Unauthenticated = "UNAUTHENTICATED", retry: false;
    /// The call writes, and its token only allows reading.
    ReadOnlyToken = "READ_ONLY_TOKEN", retry: false;
    /// The deadline passed, or the caller cancelled. A write may have been stored.
    DeadlineExceeded = "DEADLINE_EXCEEDED", retry: true;
    /// A part is down, starting or stopping. A write may have been stored.
    Unavailable = "UNAVAILABLE", retry: true;
    /// Too many requests are under way.
    Overloaded = "OVERLOADED", retry: true;
    /// The disk or the log has no room. A write may have been stored.
    StorageFull = "STORAGE_FULL", retry: true;
    /// The graph has outgrown what one shard can index.
    ShardFull = "SHARD_FULL", retry: false;
    /// Stored data is damaged or incomplete.
    Damaged = "DATA_DAMAGED", retry: false;
    /// Two parts, or a part and its stored data, disagree on a setting or a format version.
    Mismatch = "SETTINGS_MISMATCH", retry: false;
    /// The reader asked for something that is no longer kept. [`Error::expired`] says what.
    TooFarBehind = "TOO_FAR_BEHIND", retry: true;
    /// A bug, or a failure of the machine.
    Internal = "INTERNAL", retry: false;
}

impl Reason {
    /// An error for this reason.
    pub fn because(self, message: impl Into<String>) -> Error {
        Error { reason: self, expired: None, message: message.into() }
    }
}

/// The cause of a [`Reason::TooFarBehind`]: what is no longer kept, and how to recover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expired {
    /// The log has been trimmed past the entry. Load a snapshot.
    LogEntry,
    /// The Social Store's window no longer holds the position, or the name of a user who was removed
    /// after it. Start again at a later position.
    Window,
    /// The replica that gave a page's cursor is gone. Start again at the first page.
    Cursor,
    /// The walks have been repaired past the position. Ask for a later one.
    Walks,
}

impl Expired {
    /// The name on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::LogEntry => "log_entry",
            Self::Window => "window",
            Self::Cursor => "cursor",
            Self::Walks => "walks",
        }
    }

    /// The inverse of [`Expired::name`].
    pub fn from_name(name: &str) -> Option<Self> {
        let all = [Self::LogEntry, Self::Window, Self::Cursor, Self::Walks];
        all.into_iter().find(|expired| expired.name() == name)
    }

    /// An error with this cause.
    pub fn because(self, message: impl Into<String>) -> Error {
        Error { expired: Some(self), ..Reason::TooFarBehind.because(message) }
    }
}

/// A failure, with a message that names its cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    reason: Reason,
    expired: Option<Expired>,
    message: String,
}

impl Error {
    /// Why it failed.
    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// What is no longer kept, if that is why it failed.
    pub fn expired(&self) -> Option<Expired> {
        self.expired
    }

    /// The same error, with another message.
    pub fn with_message(&self, message: String) -> Self {
        Self { message, ..*self }
    }

    /// The same error, with `place` before its message.
    pub fn at(self, place: impl fmt::Display) -> Self {
        self.with_message(format!("{place}: {}", self.message))
    }

    /// The same error, with `field.` before the field path that starts its message.
    pub fn in_field(self, field: impl fmt::Display) -> Self {
        self.with_message(format!("{field}.{}", self.message))
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => {
                Reason::StorageFull.because(format!("the disk is full ({error})"))
            }
            _ => Reason::Internal.because(error.to_string()),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
