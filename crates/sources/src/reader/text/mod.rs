//! The second stage: from bytes to text.

pub(crate) mod encoding;
pub(crate) mod lines;
pub(crate) mod meter;
