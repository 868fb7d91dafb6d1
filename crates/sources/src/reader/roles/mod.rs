//! The fifth stage: what each column holds. A flag decides first, then the names of the columns, then
//! their values in the sample. The follower and the followee are the *endpoints*.
//!
//! `judge` is the one entry. It takes the columns out of the `evidence` role by role: `attributes`,
//! then `endpoints`, which goes by `direction` where there are names and by `position` where not.

mod attributes;
pub(crate) mod direction;
mod endpoints;
mod evidence;
pub(crate) mod judge;
mod lists;
pub(crate) mod names;
mod position;
