//! Summaries of samples.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// NaN for none.
pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Of a sample; NaN for fewer than two.
pub(crate) fn standard_deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0))
        .sqrt()
}

/// Half the width of the 95% confidence interval of the mean, by Student's t; NaN for fewer than two.
pub(crate) fn margin(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let t = StudentsT::new(0.0, 1.0, count - 1.0).map_or(f64::NAN, |t| t.inverse_cdf(0.975));
    t * standard_deviation(values) / count.sqrt()
}

/// The mean of all values and its [`margin`], where only the groups are independent of each other.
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
    let next = |&number: &usize| {
        (number < last).then(|| ((number as f64 * factor).ceil() as usize).min(last))
    };
    std::iter::successors(Some(first.max(1)).filter(|&first| first <= last), next).collect()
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
