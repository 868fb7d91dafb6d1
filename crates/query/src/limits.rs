//! The limits on a request, and the checks that enforce them. `docs/limits.md` lists them.

use std::fmt::Display;

use liverank_model::{Error, Reason, Result};

/// The most events in one write.
pub(crate) const MAX_EVENTS: usize = 20_000;
/// The most users or edges in one lookup, and the most results in one response.
pub(crate) const MAX_ITEMS: usize = 10_000;
pub(crate) const MAX_SEEDS: usize = 1_000;
pub(crate) const MAX_CANDIDATES: usize = 1_000;
pub(crate) const MAX_EXCLUDED: usize = 50_000;
pub(crate) const MAX_EXPLAIN: usize = 100;
/// The most labels in the three parts of a filter together.
pub(crate) const MAX_FILTER_LABELS: usize = 100;

/// What gRPC clients accept by default.
pub(crate) const MAX_RESPONSE_BYTES: usize = 4 << 20;

/// An `InvalidArgument` error that names the field.
pub(crate) fn invalid_field(field: impl Display, fault: impl Display) -> Error {
    Reason::InvalidArgument.because(format!("{field}: {fault}"))
}

/// Returns `value`, or an error if it exceeds `maximum`.
pub(crate) fn check_at_most(field: &str, value: usize, maximum: usize) -> Result<usize> {
    if value > maximum {
        return Err(invalid_field(
            field,
            format_args!("{value} is above the maximum of {maximum}"),
        ));
    }
    Ok(value)
}

/// The number of results that a request asks for, where zero means `default`.
pub(crate) fn result_limit(field: &str, value: u32, default: usize) -> Result<usize> {
    check_at_most(field, if value == 0 { default } else { value as usize }, MAX_ITEMS)
}
