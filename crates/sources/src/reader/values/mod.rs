//! What the text of a cell means, in each role that a column can have.

pub(crate) mod action;
pub(crate) mod deletion;
pub(crate) mod id;
pub(crate) mod json;
pub(crate) mod list;
mod null;
pub(crate) mod time;
pub(crate) mod weight;
pub(crate) mod words;
