//! The bounds on a request. `docs/limits.md` lists them.

use std::fmt::Display;

use liverank_model::{Error, Reason, Result};

/// The events of one write.
pub(crate) const MAX_EVENTS: usize = 20_000;
/// The users or edges of one lookup, and the length of one list of results.
pub(crate) const MAX_ITEMS: usize = 10_000;
pub(crate) const MAX_SEEDS: usize = 1_000;
pub(crate) const MAX_EXCLUDED: usize = 50_000;
pub(crate) const MAX_EXPLAIN: usize = 100;

/// Refuses a field, naming it.
pub(crate) fn invalid(field: impl Display, fault: impl Display) -> Error {
    Reason::InvalidArgument.because(format!("{field}: {fault}"))
}

pub(crate) fn at_most(field: &str, value: usize, maximum: usize) -> Result<usize> {
    if value > maximum {
        return Err(invalid(field, format_args!("{value} is above the maximum of {maximum}")));
    }
    Ok(value)
}

/// The length of a list of results, where zero means `default`.
pub(crate) fn list_length(field: &str, value: u32, default: usize) -> Result<usize> {
    at_most(field, if value == 0 { default } else { value as usize }, MAX_ITEMS)
}
