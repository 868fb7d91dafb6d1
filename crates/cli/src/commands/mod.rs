//! The commands that make one call or a few, and print the answer.

pub(crate) mod audit;
pub(crate) mod choices;
pub(crate) mod eval;
pub(crate) mod experiment;
pub(crate) mod export;
mod filter;
pub(crate) mod graph;
pub(crate) mod ranks;
pub(crate) mod recommend;
pub(crate) mod status;
pub(crate) mod tune;
pub(crate) mod write;
