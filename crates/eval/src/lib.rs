//! The paper's experiments and baselines, on the product's own walk and query code.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod audit;
mod generate;
mod statistics;

pub use self::{audit::Audit, generate::power_law_edges};
