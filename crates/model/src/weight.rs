//! The weight and the age of an edge as they are written and stored, and the half-life that makes a
//! [`Strength`] of them.

use std::{fmt, str::FromStr, time::Duration};

use crate::{Error, Format, Reason, Result, Strength};

/// How often a walk takes an edge, relative to the others of its list.
///
/// It holds the bits of a positive `f64`, which compare as the numbers do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Weight(u64);

impl Weight {
    /// That of a follow that gives none.
    pub const ONE: Self = Self(1.0_f64.to_bits());

    /// The greatest.
    pub const MAX: Self = Self(1e9_f64.to_bits());

    /// Refuses a number that is not from 1e-9 to 1e9.
    pub fn new(number: f64) -> Result<Self> {
        if !(1e-9..=Self::MAX.get()).contains(&number) {
            return Err(
                Reason::InvalidArgument.because(format!("{number:?} is not from 1e-9 to 1e9"))
            );
        }
        Ok(Self(number.to_bits()))
    }

    /// The number, exactly as it was written.
    pub fn get(self) -> f64 {
        f64::from_bits(self.0)
    }

    /// The weight as one word of memory.
    pub fn to_bits(self) -> u64 {
        self.0
    }

    /// The inverse of [`Weight::to_bits`].
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

impl fmt::Debug for Weight {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

/// What a follow sets on its edge. Of two follows with the same time, the greater one wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Weighting {
    /// The weight.
    pub weight: Weight,
    /// In nanoseconds since 1970, or [`Weighting::UNDATED`].
    pub followed_at_ns: i64,
}

impl Weighting {
    /// In place of a time that is not given, or not kept.
    pub const UNDATED: i64 = i64::MIN;
    /// That of a follow without a weight and without `followed_at`.
    pub const PLAIN: Self = Self { weight: Weight::ONE, followed_at_ns: Self::UNDATED };

    /// The weighting of a follow that may give either part.
    pub fn new(weight: Option<Weight>, followed_at_ns: Option<i64>) -> Self {
        let followed_at_ns =
            followed_at_ns.map_or(Self::UNDATED, |time| time.max(Self::UNDATED + 1));
        Self { weight: weight.unwrap_or(Weight::ONE), followed_at_ns }
    }

    /// The same with a time: its own, or else that of its event, or else that of the write. A time in
    /// the future counts as that of the write.
    pub fn dated(self, time_ns: Option<i64>, written_at_ns: i64) -> Self {
        let time =
            self.followed_at().or(time_ns).map_or(written_at_ns, |time| time.min(written_at_ns));
        Self::new(Some(self.weight), Some(time))
    }

    /// The time of the follow, if it has one.
    pub fn followed_at(self) -> Option<i64> {
        (self.followed_at_ns != Self::UNDATED).then_some(self.followed_at_ns)
    }
}

/// The time in which a follow loses half of its weight, in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HalfLife(pub u64);

const NANOS_PER_MILLISECOND: f64 = 1e6;
/// The units in which a half-life is shown, in milliseconds.
const UNITS: [(u64, &str); 5] =
    [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1_000, "s"), (1, "ms")];

impl HalfLife {
    /// Follows do not fade.
    pub const NONE: Self = Self(0);
    /// With this, the exponent of any time still fits in a [`Strength`].
    const MIN: Duration = Duration::from_secs(1);
    const MAX: Duration = Duration::from_secs(36_525 * 86_400);

    /// Refuses a duration that is not from a second to a hundred years.
    pub fn new(duration: Duration) -> Result<Self> {
        if !(Self::MIN..=Self::MAX).contains(&duration) {
            return Err(Reason::InvalidArgument.because("a half-life is from 1s to 100y"));
        }
        Ok(Self(duration.as_millis() as u64))
    }

    /// The half-life nearest to `duration` that is a whole number of a unit of which it has two or more.
    pub fn rounded(duration: Duration) -> Self {
        let exact = duration.clamp(Self::MIN, Self::MAX).as_millis() as u64;
        let mut units = UNITS.into_iter().map(|(unit, _)| unit);
        let unit = units.find(|&unit| exact >= 2 * unit).unwrap_or(1);
        Self((exact + unit / 2) / unit * unit)
    }

    /// The lowest format of a data set that has this half-life.
    pub fn format(self) -> Format {
        if self == Self::NONE { Format::FIRST } else { Format::SECOND }
    }

    /// What is stored for `follow`: it is [dated](Weighting::dated), unless there is neither a
    /// half-life nor `followed_at`.
    #[inline]
    pub fn date(self, follow: Weighting, time_ns: Option<i64>, now_ns: i64) -> Weighting {
        if self == Self::NONE && follow.followed_at().is_none() {
            follow
        } else {
            follow.dated(time_ns, now_ns)
        }
    }

    /// w·2^(t/h). The passing of time changes no ratio of two of these, so it needs no repair.
    #[inline]
    pub fn strength(self, Weighting { weight, followed_at_ns }: Weighting) -> Strength {
        if self == Self::NONE {
            return Strength::new(weight.get());
        }
        let half_lives = followed_at_ns as f64 / (self.0 as f64 * NANOS_PER_MILLISECOND);
        let whole = half_lives as i64;
        Strength::new(weight.get() * (half_lives - whole as f64).exp2()).doubled(whole)
    }

    /// Refuses a part that runs with this half-life on a data set that has `stored`.
    pub fn check_against(self, stored: Self) -> Result<()> {
        if self == stored {
            return Ok(());
        }
        Err(Reason::Mismatch.because(format!(
            "--half-life differs: the data set has {stored}, and this process {self}. Start it with \
             --half-life {stored}, or restore a backup into a new data set that has the other one"
        )))
    }
}

impl FromStr for HalfLife {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text == "none" {
            return Ok(Self::NONE);
        }
        let malformed =
            |_| Reason::InvalidArgument.because("expected a duration such as 90d or 12h, or none");
        Self::new(humantime::parse_duration(text).map_err(malformed)?)
    }
}

impl fmt::Display for HalfLife {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match UNITS.into_iter().find(|&(unit, _)| self.0 > 0 && self.0.is_multiple_of(unit)) {
            Some((unit, name)) => write!(f, "{}{name}", self.0 / unit),
            None => f.write_str("none"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_half_life_reads_back_as_it_is_shown() {
        for text in ["none", "1s", "1500ms", "90m", "36h", "90d", "36525d"] {
            assert_eq!(text.parse::<HalfLife>().unwrap().to_string(), text);
        }
        for text in ["", "0s", "999ms", "101y", "-1d", "30"] {
            assert!(text.parse::<HalfLife>().is_err(), "{text}");
        }
        assert_eq!(HalfLife::rounded(Duration::from_secs(250_000)).to_string(), "3d");
    }

    #[test]
    fn a_follow_halves_in_each_half_life_at_either_end_of_time() {
        let second = HalfLife(1_000);
        for start in [i64::MIN + 1, -500_000_000, i64::MAX - 3_000_000_000] {
            let at = |time| second.strength(Weighting::new(None, Some(time)));
            let ratio = at(start + 2_500_000_000).share_of(at(start));
            // Ten billion half-lives leave an `f64` about six digits after the point.
            assert!((ratio / 2.5_f64.exp2() - 1.0).abs() < 1e-5, "{start}: {ratio}");
        }
    }

    #[test]
    fn an_edge_is_dated_by_followed_at_then_time_then_the_write_and_never_later() {
        let date = |half_life: HalfLife, followed_at, time| {
            half_life.date(Weighting::new(None, followed_at), time, 50).followed_at()
        };
        let cases = [(Some(1), Some(2)), (None, Some(2)), (None, None), (Some(99), Some(2))];
        let dates = |half_life| cases.map(|(followed_at, time)| date(half_life, followed_at, time));
        assert_eq!(dates(HalfLife(1_000)), [1, 2, 50, 50].map(Some));
        assert_eq!(dates(HalfLife::NONE), [Some(1), None, None, Some(50)]);
    }
}
