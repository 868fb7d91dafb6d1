//! The version of the stored formats. `docs/storage.md` describes them.

use liverank_model::{Reason, Result};

/// The version of everything that is stored: logs, their entries, snapshots and backups.
pub const FORMAT_VERSION: u32 = 1;

/// Refuses stored data of a format that this release does not know.
pub fn check_format(format: u32) -> Result<()> {
    if format == FORMAT_VERSION {
        return Ok(());
    }
    Err(Reason::Mismatch.because(format!(
        "it has format {format}, and this liverank reads format {FORMAT_VERSION}; use a newer release"
    )))
}
