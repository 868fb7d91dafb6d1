//! The versions of what is stored. `docs/storage.md` describes them.
//!
//! Each stored thing carries its own version, and is written with the lowest that holds its content.
//! An earlier release then reads whatever it can read rightly, and refuses the rest.

use liverank_model::{Format, Reason, Result};

/// Accepts the `version` of a stored thing, if it is from the first up to `newest`.
pub fn check_version(version: u32, newest: Format) -> Result<Format> {
    if (Format::FIRST..=newest).contains(&Format(version)) {
        return Ok(Format(version));
    }
    Err(Reason::Mismatch.because(format!(
        "it has format {version}, and this liverank reads up to format {newest}; use a newer release"
    )))
}
