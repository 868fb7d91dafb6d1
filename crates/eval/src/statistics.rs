//! Summaries of samples.

use std::f64::consts::FRAC_PI_2;

/// NaN if there are no values.
pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample standard deviation. NaN for fewer than two values.
pub(crate) fn standard_deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0))
        .sqrt()
}

/// The standard error of the mean. NaN for fewer than two values.
pub(crate) fn standard_error(values: &[f64]) -> f64 {
    standard_deviation(values) / (values.len() as f64).sqrt()
}

/// Half the width of the 95% confidence interval of the mean, by Student's t; NaN for fewer than two.
pub(crate) fn margin(values: &[f64]) -> f64 {
    if values.len() < 2 {
        return f64::NAN;
    }
    t_critical_95(values.len() - 1) * standard_error(values)
}

/// The 97.5% quantile of Student's t, by bisection.
fn t_critical_95(degrees_of_freedom: usize) -> f64 {
    // The quantile is largest for one degree of freedom, where it is 12.7.
    let (mut low, mut high) = (0.0, 16.0);
    for _ in 0..60 {
        let middle = (low + high) / 2.0;
        if t_probability_within(middle, degrees_of_freedom) < 0.95 {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

/// P(|T| < t) for Student's t with ν degrees of freedom. With θ = atan(t/√ν), it is the finite sum
/// sin θ · (1 + 1/2·cos²θ + 1/2·3/4·cos⁴θ + …) for even ν, and
/// 2/π · (θ + sin θ · (cos θ + 2/3·cos³θ + …)) for odd ν. Both end at the power ν − 2.
fn t_probability_within(t: f64, degrees_of_freedom: usize) -> f64 {
    let theta = (t / (degrees_of_freedom as f64).sqrt()).atan();
    let (sin, cos) = theta.sin_cos();
    let is_odd = degrees_of_freedom % 2 == 1;
    let (first_power, mut term) = if is_odd { (1, cos) } else { (0, 1.0) };
    let mut sum = 0.0;
    for power in (first_power..degrees_of_freedom - 1).step_by(2) {
        sum += term;
        term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
    }
    if is_odd { (theta + sin * sum) / FRAC_PI_2 } else { sin * sum }
}

/// The mean of all values and its [`margin`], if groups are independent but values within one are
/// not.
pub(crate) fn mean_of_groups(groups: &[Vec<f64>]) -> [f64; 2] {
    let all = groups.concat();
    let mean = mean(&all);
    let excess = |group: &Vec<f64>| group.iter().map(|value| value - mean).sum();
    let excesses: Vec<f64> = groups.iter().map(excess).collect();
    [mean, margin(&excesses) * groups.len() as f64 / all.len() as f64]
}

/// About `per_decade` whole numbers for each factor of ten, from `first` to `last`, both included.
pub(crate) fn log_spaced(first: usize, last: usize, per_decade: u32) -> Vec<usize> {
    let factor = 10_f64.powf(1.0 / f64::from(per_decade));
    let mut numbers = Vec::new();
    let mut number = first.max(1);
    while number < last {
        numbers.push(number);
        number = ((number as f64 * factor).ceil() as usize).min(last);
    }
    if number == last {
        numbers.push(last);
    }
    numbers
}

/// The α of value ∝ rank^−α between two ranks, by least squares on both logarithms. Each factor
/// of ten weighs the same. `values` are positive and descending; NaN if they are too few.
pub(crate) fn exponent(values: &[f64], first: usize, last: usize) -> f64 {
    let ranks = log_spaced(first, last.min(values.len()), 30).into_iter();
    let (x, y): (Vec<_>, Vec<_>) =
        ranks.map(|rank| ((rank as f64).ln(), values[rank - 1].ln())).unzip();
    let (mean_x, mean_y) = (mean(&x), mean(&y));
    let covariance: f64 = x.iter().zip(&y).map(|(x, y)| (x - mean_x) * (y - mean_y)).sum();
    -covariance / x.iter().map(|x| (x - mean_x).powi(2)).sum::<f64>()
}

/// By how much one method's recall is above another's. Users differ far more than methods do, so it
/// is taken user by user.
#[derive(Clone, Copy)]
pub(crate) struct Gain {
    pub(crate) mean: f64,
    pub(crate) error: f64,
}

impl Gain {
    pub(crate) fn of(recalls: &[f64], baseline: &[f64]) -> Self {
        let differences: Vec<_> = recalls.iter().zip(baseline).map(|(a, b)| a - b).collect();
        Self { mean: mean(&differences), error: standard_error(&differences) }
    }

    /// Whether it is above two standard errors.
    pub(crate) fn is_real(self) -> bool {
        self.mean > 2.0 * self.error
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponent_is_that_of_the_chosen_ranks_alone() {
        let law = |rank: u32| if rank < 10 { 1e3 } else { 7.0 * f64::from(rank).powf(-0.76) };
        let values: Vec<_> = (1..=1000).map(law).collect();
        assert!((exponent(&values, 10, 5000) - 0.76).abs() < 1e-9);
        assert!(exponent(&values, 2000, 5000).is_nan());
    }

    #[test]
    fn the_t_quantile_matches_the_published_table() {
        let table = [
            (1, 12.7062),
            (2, 4.3027),
            (3, 3.1824),
            (4, 2.7764),
            (5, 2.5706),
            (10, 2.2281),
            (29, 2.0452),
            (100, 1.9840),
            (1000, 1.9623),
            (100_000, 1.9600),
        ];
        for (degrees_of_freedom, published) in table {
            let quantile = t_critical_95(degrees_of_freedom);
            assert!((quantile - published).abs() < 5e-5, "{degrees_of_freedom}: {quantile}");
        }
    }

    #[test]
    fn a_margin_worked_out_by_its_formula() {
        // The deviation is √(20/3), and t is 3.18245 for three degrees of freedom.
        let values = [1.0, 3.0, 5.0, 7.0];
        assert!((margin(&values) - 4.1085).abs() < 1e-4);
        assert!(margin(&values[..1]).is_nan());
        // To repeat each value within its group tells nothing new.
        let [mean, margin] = mean_of_groups(&values.map(|value| vec![value; 9]));
        assert!(mean == 4.0 && (margin - 4.1085).abs() < 1e-4);
    }
}
