//! From rows to events.

pub(crate) mod row;
pub(crate) mod sums;
