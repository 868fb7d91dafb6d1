//! The fourth stage: a table of cells, and its header.

pub(crate) mod cells;
pub(crate) mod header;
