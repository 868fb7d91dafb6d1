//! A table of cells.

pub(crate) mod header;
