//! Softmax regression: the weights under which each user's hidden follows are most probable among
//! their candidates. The objective is concave, and Newton's method finds its maximum.

use std::array::from_fn;

/// The L2 penalty is half of this, times the sum of the squared weights.
const PENALTY: f64 = 0.01;
const MAX_ITERATIONS: usize = 50;
const MAX_HALVINGS: i32 = 30;
/// The fit ends when no weight moves by more than this.
const TOLERANCE: f64 = 1e-6;

/// One user's candidates.
pub(crate) struct Example<const N: usize> {
    /// The features of each candidate.
    pub(crate) candidates: Vec<[f64; N]>,
    /// The places of those whom the user followed. There is at least one.
    pub(crate) chosen: Vec<usize>,
}

/// The objective at one point, with its gradient and its negated second derivatives.
struct Slope<const N: usize> {
    value: f64,
    gradient: [f64; N],
    curvature: [[f64; N]; N],
}

/// Maximizes the mean, over the examples, of the mean log-probability of the chosen candidates.
pub(crate) fn fit<const N: usize>(examples: &[Example<N>]) -> [f64; N] {
    let mut weights = [0.0; N];
    for _ in 0..MAX_ITERATIONS {
        let here = slope(examples, weights);
        let step = solve(here.curvature, here.gradient);
        if step.iter().all(|change| change.abs() < TOLERANCE) {
            break;
        }
        // Far from the maximum, a whole step may overshoot.
        let mut tries =
            (0..MAX_HALVINGS).map(|n| from_fn(|i| weights[i] + step[i] * 0.5_f64.powi(n)));
        match tries.find(|&next| slope(examples, next).value > here.value) {
            Some(next) => weights = next,
            None => break,
        }
    }
    weights
}

fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn slope<const N: usize>(examples: &[Example<N>], weights: [f64; N]) -> Slope<N> {
    let mut slope = Slope {
        value: -PENALTY / 2.0 * dot(&weights, &weights),
        gradient: weights.map(|weight| -PENALTY * weight),
        curvature: from_fn(|i| from_fn(|j| if i == j { PENALTY } else { 0.0 })),
    };
    let share = 1.0 / examples.len() as f64;
    for Example { candidates, chosen } in examples {
        let scores: Vec<f64> = candidates.iter().map(|features| dot(features, &weights)).collect();
        let highest = scores.iter().copied().fold(f64::MIN, f64::max);
        let log_total =
            highest + scores.iter().map(|score| (score - highest).exp()).sum::<f64>().ln();
        let chances: Vec<f64> = scores.iter().map(|score| (score - log_total).exp()).collect();
        let expected: [f64; N] =
            from_fn(|i| candidates.iter().zip(&chances).map(|(x, p)| p * x[i]).sum());
        let observed: [f64; N] = from_fn(|i| {
            chosen.iter().map(|&place| candidates[place][i]).sum::<f64>() / chosen.len() as f64
        });
        slope.value += share * (dot(&observed, &weights) - log_total);
        for i in 0..N {
            slope.gradient[i] += share * (observed[i] - expected[i]);
            for j in 0..N {
                let product =
                    |(x, p): (&[f64; N], &f64)| p * (x[i] - expected[i]) * (x[j] - expected[j]);
                slope.curvature[i][j] +=
                    share * candidates.iter().zip(&chances).map(product).sum::<f64>();
            }
        }
    }
    slope
}

/// Solves `matrix`·x = `right` by Gauss-Jordan elimination. The matrix is positive definite, so no
/// pivot is zero.
fn solve<const N: usize>(mut matrix: [[f64; N]; N], mut right: [f64; N]) -> [f64; N] {
    for pivot in 0..N {
        for row in (0..N).filter(|&row| row != pivot) {
            let factor = matrix[row][pivot] / matrix[pivot][pivot];
            matrix[row] = from_fn(|column| matrix[row][column] - factor * matrix[pivot][column]);
            right[row] -= factor * right[pivot];
        }
    }
    from_fn(|i| right[i] / matrix[i][i])
}

#[cfg(test)]
mod tests {
    use liverank_walks::Random;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// A feature has a variance of about 4 among the likely candidates. So the standard error of a
    /// weight is 1/√(4 × 4,000) = 0.008, and the penalty shrinks it by 0.3%. The bound is five errors.
    #[test]
    fn the_fit_finds_the_weights_that_made_the_choices() {
        const WEIGHTS: [f64; 3] = [0.4, -0.2, 0.0];
        let mut random = Random::seed_from_u64(1);
        let example = |_| {
            let candidates: Vec<[f64; 3]> = (0..20)
                .map(|_| [random.random_range(-5.0..5.0), random.random_range(-5.0..5.0), 7.0])
                .collect();
            // The largest score with Gumbel noise is a draw from the softmax.
            let noisy: Vec<f64> = candidates
                .iter()
                .map(|x| dot(x, &WEIGHTS) - (-random.random::<f64>().ln()).ln())
                .collect();
            let best = (0..20).max_by(|&a, &b| noisy[a].total_cmp(&noisy[b])).unwrap();
            Example { candidates, chosen: vec![best] }
        };
        let fitted = fit(&(0..4000).map(example).collect::<Vec<_>>());
        assert!(fitted.iter().zip(WEIGHTS).all(|(a, b)| (a - b).abs() < 0.04), "{fitted:?}");
    }

    #[test]
    fn a_feature_that_is_always_right_gets_a_finite_weight() {
        let [weight] = fit(&[Example { candidates: vec![[0.0], [1.0]], chosen: vec![1] }]);
        // At the maximum, the chance of the other candidate equals the slope of the penalty.
        assert!((1.0 / (1.0 + weight.exp()) - PENALTY * weight).abs() < 1e-6, "{weight}");
    }
}
