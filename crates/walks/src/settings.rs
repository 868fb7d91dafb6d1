//! The settings that walks are made with.

use std::{fmt, ops::RangeInclusive, str::FromStr};

use liverank_model::{Chain, Error, Reason, Result};

/// ε, the chance that a walk ends before a forward step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ResetProbability(f64);

impl ResetProbability {
    /// A segment has 1/ε slots on average, so a smaller ε would take too much memory.
    const RANGE: RangeInclusive<f64> = 0.01..=0.99;

    /// Refuses a value outside 0.01 to 0.99.
    pub fn new(value: f64) -> Result<Self> {
        if Self::RANGE.contains(&value) {
            return Ok(Self(value));
        }
        let (low, high) = Self::RANGE.into_inner();
        Err(Reason::InvalidArgument
            .because(format!("the reset probability must be from {low} to {high}, not {value}")))
    }

    /// ε.
    pub fn get(self) -> f64 {
        self.0
    }
}

impl FromStr for ResetProbability {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let value = text.parse().map_err(|_| Reason::InvalidArgument.because("not a number"))?;
        Self::new(value)
    }
}

impl fmt::Display for ResetProbability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How many segments start at each user, and how long they are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WalkSettings {
    /// ε.
    pub reset: ResetProbability,
    /// R, for PageRank.
    pub walks: u32,
    /// R, for SALSA: this many start forward, and as many start backward.
    pub salsa_walks: u32,
}

impl WalkSettings {
    /// The largest R.
    pub const MAX_WALKS: u32 = 100_000;

    /// The paper's ε and R, and enough SALSA walks for its queries.
    pub const DEFAULT: Self = Self { reset: ResetProbability(0.2), walks: 10, salsa_walks: 2 };

    /// These settings, with as few walks as possible for the other chain.
    pub fn only(&self, chain: Chain) -> Self {
        match chain {
            Chain::PageRank => Self { salsa_walks: 0, ..*self },
            Chain::Salsa => Self { walks: 1, ..*self },
        }
    }

    /// R, for `chain`.
    pub fn walks_of(&self, chain: Chain) -> u32 {
        match chain {
            Chain::PageRank => self.walks,
            Chain::Salsa => self.salsa_walks,
        }
    }
}
