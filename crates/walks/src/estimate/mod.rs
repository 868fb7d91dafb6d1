//! Personalized scores, from batched fetches of lists and stored segments.
//!
//! Both estimators measure the expected visits of an *excursion*: a walk from a seed to its first
//! reset. A walk of length L has about εL excursions. For SALSA, L counts a forward step and the
//! backward step after it as one.

mod fetch;
mod global;
mod pull;
mod pull_targets;
mod pull_top;
mod pushed;
mod query;
mod scores;
mod state;
mod stitched;
#[cfg(test)]
mod tests;
mod three_step;
mod top;
mod visits;

pub(crate) use self::{
    fetch::CountingFetcher,
    query::Query,
    scores::Estimate,
    visits::{Depth, Visits},
};
pub use self::{
    fetch::{Cost, Fetched, Fetcher, Round},
    global::{GlobalFetcher, refine_global},
    query::{Estimator, MAX_WALK_LENGTH},
};
