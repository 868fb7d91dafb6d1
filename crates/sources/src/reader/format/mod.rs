//! The formats of files.

pub(crate) mod delimited;
pub(crate) mod json_rows;
pub(crate) mod records;
