//! The errors of a sync, and which of them pass by themselves.

use std::{fmt, io};

use pgwire_replication::{PgWireError, protocol::ErrorFields};
use tokio::time::error::Elapsed;

/// What PostgreSQL answered.
#[derive(Debug)]
pub(super) struct DatabaseError {
    /// The SQLSTATE.
    pub(super) code: String,
    message: String,
}

impl DatabaseError {
    pub(super) fn parse(payload: &[u8]) -> Self {
        let ErrorFields { code, message, detail, .. } = ErrorFields::parse(payload);
        let parts: Vec<_> = [message, detail].into_iter().flatten().collect();
        Self { code: code.unwrap_or_default(), message: parts.join(": ") }
    }
}

impl fmt::Display for DatabaseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for DatabaseError {}

/// Something that another process must first let go of, or a peer that has left.
#[derive(Debug)]
pub(super) struct TryAgain(pub(super) &'static str);

impl fmt::Display for TryAgain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for TryAgain {}

/// What the database lacks. It is shown line by line, so that its SQL can be copied.
#[derive(Debug)]
pub struct MissingSql(pub Vec<String>);

impl fmt::Display for MissingSql {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "the database is not ready, and nothing was created. Run the SQL above as a superuser",
        )
    }
}

impl std::error::Error for MissingSql {}

pub(super) fn is_transient(error: &anyhow::Error) -> bool {
    if let Some(DatabaseError { code, .. }) = error.downcast_ref() {
        // A lost connection, a deadlock, a lack of resources, a busy slot or lock, a shutdown.
        ["08", "40", "53", "55006", "55P03", "57"].iter().any(|class| code.starts_with(class))
    } else if let Some(error) = error.downcast_ref::<liverank_model::Error>() {
        error.reason().is_retryable()
    } else if let Some(error) = error.downcast_ref::<io::Error>() {
        // That is how a refused certificate comes.
        error.kind() != io::ErrorKind::InvalidData
    } else {
        error.is::<TryAgain>()
            || error.is::<Elapsed>()
            || error.downcast_ref().is_some_and(PgWireError::is_io)
    }
}
