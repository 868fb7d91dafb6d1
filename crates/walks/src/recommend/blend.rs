//! The blend: one ranking from five signals, with a guard against spam.
//!
//! A user's blend is the weighted sum of [`Signals::features`]. Anyone can raise their own
//! three-step score, by following a seed's followees, and anyone can follow a seed. Nobody can raise
//! their own PageRank from 0. So users whom the seeds' walks reach come first, whatever their blend:
//! the score is the logistic function of the blend, plus 1 where PageRank is above 0.

use std::{fmt, str::FromStr};

use liverank_model::{Error, Reason, Result, UserKey};

/// It is added to a relative score before the logarithm, so that a score of 0 counts as a small one.
const SCORE_FLOOR: f64 = 0.01;

/// What the blend knows of one user who may be recommended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Signals {
    /// The user.
    pub user: UserKey,
    /// Their three-step score, divided by the highest of all who may be recommended.
    pub three_step: f64,
    /// Their personalized PageRank, likewise.
    pub pagerank: f64,
    /// Whether they follow a seed.
    pub follows_seed: bool,
    /// How many follow them.
    pub followers: u32,
    /// How many they follow.
    pub following: u32,
}

impl Signals {
    /// The terms of the blend, in the order of [`BlendWeights::NAMES`].
    pub fn features(&self) -> [f64; 5] {
        [
            (self.three_step + SCORE_FLOOR).ln(),
            (self.pagerank + SCORE_FLOOR).ln(),
            f64::from(self.follows_seed),
            f64::from(self.followers.max(1)).ln(),
            f64::from(self.following.max(1)).ln(),
        ]
    }

    fn is_reached(&self) -> bool {
        self.pagerank > 0.0
    }
}

/// The weight of each signal. All are finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BlendWeights([f64; 5]);

impl BlendWeights {
    /// The signals, as the API and the text form name them.
    pub const NAMES: [&str; 5] =
        ["three_step", "pagerank", "follows_seed", "followers", "following"];

    /// Fitted on the six public graphs of `docs/recommendations.md`, without their hidden follows.
    pub const DEFAULT: Self = Self([0.90, 0.28, 2.04, -0.20, -0.09]);

    /// Refuses a weight that is not finite.
    pub fn new(weights: [f64; 5]) -> Result<Self> {
        match Self::NAMES.iter().zip(weights).find(|(_, weight)| !weight.is_finite()) {
            Some((name, weight)) => {
                Err(invalid(format!("{name}: {weight} is not a finite number")))
            }
            None => Ok(Self(weights)),
        }
    }

    /// The weights, in the order of [`BlendWeights::NAMES`].
    pub fn get(self) -> [f64; 5] {
        self.0
    }

    /// Each user with their score, best first; the lower key wins a tie. Scores are positive.
    pub fn rank(&self, users: &[Signals]) -> Vec<(Signals, f64)> {
        // Dividing by the largest weight keeps the sum finite. The order is that of the sums, which
        // still differ where the logistic function has run out of digits.
        let scale = self.0.iter().fold(1.0, |largest, weight| weight.abs().max(largest));
        let scaled_blend = |signals: &Signals| -> f64 {
            self.0.iter().zip(signals.features()).map(|(weight, x)| weight / scale * x).sum()
        };
        let mut ranked: Vec<_> = users.iter().map(|user| (*user, scaled_blend(user))).collect();
        ranked.sort_unstable_by(|(a, blend_a), (b, blend_b)| {
            let by_guard = b.is_reached().cmp(&a.is_reached());
            by_guard.then(blend_b.total_cmp(blend_a)).then(a.user.cmp(&b.user))
        });
        for (signals, score) in &mut ranked {
            let logistic = 1.0 / (1.0 + (-*score * scale).exp());
            *score = logistic.max(f64::MIN_POSITIVE) + f64::from(signals.is_reached());
        }
        ranked
    }
}

fn invalid(fault: String) -> Error {
    Reason::InvalidArgument.because(fault)
}

/// Reads `three_step=0.9,followers=-0.2`. A signal that is not named keeps its default weight.
impl FromStr for BlendWeights {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut weights = Self::DEFAULT.0;
        for part in text.split(',') {
            let Some((name, number)) = part.split_once('=') else {
                return Err(invalid(format!(
                    "expected NAME=WEIGHT pairs, as in {}",
                    Self::DEFAULT
                )));
            };
            let name = name.trim().replace('-', "_");
            let Some(place) = Self::NAMES.iter().position(|&known| known == name) else {
                let known = Self::NAMES.join(", ");
                return Err(invalid(format!("{name:?} is no signal; they are {known}")));
            };
            let not_a_number = |_| invalid(format!("{name}: {number:?} is not a number"));
            weights[place] = number.trim().parse().map_err(not_a_number)?;
        }
        Self::new(weights)
    }
}

impl fmt::Display for BlendWeights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = Self::NAMES.iter().zip(self.0).map(|(name, weight)| format!("{name}={weight}"));
        f.write_str(&pairs.collect::<Vec<_>>().join(","))
    }
}
