//! What the text of a cell means.

pub(crate) mod time;
pub(crate) mod weight;
