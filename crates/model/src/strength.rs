//! How much an edge counts in a walk: its weight, times 2^(t/h) under a half-life.
//!
//! Decades at a half-life of a day overflow any float. So a [`Strength`] is a float with 35 bits of
//! exponent and 29 of fraction. Only its ratio to another is ever turned back into an `f64`.

use std::iter::Sum;

const FRACTION_BITS: u32 = 29;
/// The low bits of an `f64` that are rounded away.
const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - 1 - FRACTION_BITS;
const BITS_OF_ONE: i64 = 1.0_f64.to_bits() as i64;
/// The exponents of a normal `f64`.
const MIN_EXPONENT: i64 = -1022;
const MAX_EXPONENT: i64 = 1023;

/// A number that is zero or positive, with about nine significant digits and a vast range.
///
/// The exponent is in the high bits and the fraction in the low ones, so the integers compare as the
/// numbers do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Strength(pub i64);

impl Strength {
    /// That of an absent edge, and the sum of an empty list.
    pub const ZERO: Self = Self(i64::MIN);
    /// That of an edge without a weight and without a half-life.
    pub const ONE: Self = Self(0);

    /// The strength nearest to the finite `number`. It is zero for a number that is not positive.
    #[inline]
    pub fn new(number: f64) -> Self {
        if number < f64::MIN_POSITIVE {
            return Self::ZERO;
        }
        let half = 1 << (DROPPED_BITS - 1);
        Self((number.to_bits() as i64 - BITS_OF_ONE + half) >> DROPPED_BITS)
    }

    /// The sum of `count` strengths of one.
    #[inline]
    pub fn of_count(count: usize) -> Self {
        Self::new(count as f64)
    }

    /// This strength times 2^`exponent`.
    #[inline]
    pub fn doubled(self, exponent: i64) -> Self {
        if self == Self::ZERO { self } else { Self(self.0 + (exponent << FRACTION_BITS)) }
    }

    /// This strength divided by `whole`. It is 0 if it underflows, or if `whole` is zero.
    #[inline]
    pub fn share_of(self, whole: Self) -> f64 {
        if whole == Self::ZERO {
            return 0.0;
        }
        self.in_units_of(whole.exponent()) / whole.in_units_of(whole.exponent())
    }

    /// By how much this strength is above `other`. It is zero if it is not.
    pub fn excess_over(self, other: Self) -> Self {
        if self <= other {
            return Self::ZERO;
        }
        let exponent = self.exponent();
        Self::new(self.in_units_of(exponent) - other.in_units_of(exponent)).doubled(exponent)
    }

    #[inline]
    fn exponent(self) -> i64 {
        self.0 >> FRACTION_BITS
    }

    /// This strength divided by 2^`exponent`, as far as an `f64` reaches.
    #[inline]
    fn in_units_of(self, exponent: i64) -> f64 {
        let scaled = self.0.saturating_sub(exponent << FRACTION_BITS);
        if scaled < MIN_EXPONENT << FRACTION_BITS {
            return 0.0;
        }
        let bits = scaled.min(MAX_EXPONENT << FRACTION_BITS) << DROPPED_BITS;
        f64::from_bits((bits + BITS_OF_ONE) as u64)
    }
}

impl Default for Strength {
    fn default() -> Self {
        Self::ZERO
    }
}

/// Adds in units of the largest term so far, and rounds once at the end.
impl Sum for Strength {
    #[inline]
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        let (mut sum, mut unit) = (0.0, Self::ZERO.exponent());
        for term in terms.filter(|&term| term != Self::ZERO) {
            if term.exponent() > unit {
                sum *= Self::ONE.doubled(unit).in_units_of(term.exponent());
                unit = term.exponent();
            }
            sum += term.in_units_of(unit);
        }
        Self::new(sum).doubled(unit)
    }
}

/// Divides the interval from 0 to 1 among some items, in proportion to their strengths.
#[derive(Clone, Debug, Default)]
pub struct Distribution {
    /// Where the part of each item ends. The last is exactly 1.
    ends: Vec<f64>,
}

impl Distribution {
    /// At least one of `strengths` must be above zero.
    pub fn new(strengths: impl Iterator<Item = Strength> + Clone) -> Self {
        let largest = strengths.clone().max().unwrap_or(Strength::ZERO);
        let mut sum = 0.0;
        let running_sum = |strength: Strength| {
            sum += strength.share_of(largest);
            sum
        };
        let mut ends: Vec<_> = strengths.map(running_sum).collect();
        ends.iter_mut().for_each(|end| *end /= sum);
        Self { ends }
    }

    /// The index of the item whose part holds `point`, which is at least 0 and below 1.
    pub fn item_at(&self, point: f64) -> usize {
        self.ends.partition_point(|&end| end <= point)
    }

    /// Where the part of `item` ends.
    pub fn end_of(&self, item: usize) -> f64 {
        self.ends[item]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ratios_sums_and_differences_are_the_same_at_any_scale() {
        for exponent in [0, 9_131, -9_131, 9_300_000_000, -9_300_000_000] {
            let [small, large] = [0.3, 7e5].map(|number| Strength::new(number).doubled(exponent));
            let sum: Strength = [small, Strength::ZERO, large, small].into_iter().sum();
            for (found, exact) in [
                (small.share_of(large), 0.3 / 7e5),
                (sum.share_of(small), (7e5 + 0.6) / 0.3),
                (large.excess_over(small).share_of(small), (7e5 - 0.3) / 0.3),
                (small.excess_over(Strength::ZERO).share_of(small), 1.0),
            ] {
                // Each of up to four roundings is off by at most 2^−30.
                assert!((found / exact - 1.0).abs() < 4e-9, "{exponent}: {found} for {exact}");
            }
            assert!(Strength::ZERO < small && small < large);
            assert_eq!(small.excess_over(large), Strength::ZERO);
            assert_eq!(Strength::ZERO.share_of(small), 0.0);
        }
    }

    #[test]
    fn a_term_that_is_out_of_range_of_the_largest_gets_no_share() {
        let (old, new) = (Strength::ONE, Strength::ONE.doubled(9_131));
        assert_eq!([old, new, old].into_iter().sum::<Strength>(), new);
        assert_eq!([].into_iter().sum::<Strength>(), Strength::ZERO);
        let distribution = Distribution::new([old, new, old].into_iter());
        assert_eq!([0.0, 1.0_f64.next_down()].map(|point| distribution.item_at(point)), [1, 1]);
    }
}
