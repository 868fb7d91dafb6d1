//! From bytes to text.

pub(crate) mod lines;
