//! The roles of the columns.

pub(crate) mod judge;
pub(crate) mod names;
