//! From personalized scores to a list of recommendations.

mod blend;

pub use self::blend::{BlendWeights, Signals};
