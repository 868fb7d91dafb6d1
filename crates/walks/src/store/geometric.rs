//! The geometric distribution: a segment's length, and the skip from one hit to the next.

use rand::RngExt;

use crate::random::Random;

/// The number of failures before the first success.
#[derive(Clone, Copy)]
pub(super) struct Geometric {
    ln_failure: f64,
}

impl Geometric {
    /// `success` is the probability p, with 0 < p ≤ 1.
    pub(super) fn new(success: f64) -> Self {
        Self { ln_failure: (-success).ln_1p() }
    }

    /// Inverse transform sampling: the result is at least k exactly when u ≤ (1 − p)^k.
    pub(super) fn draw(self, random: &mut Random) -> usize {
        let u = 1.0 - random.random::<f64>();
        (u.ln() / self.ln_failure) as usize
    }
}
