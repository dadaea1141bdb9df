//! Bounds on the mean of a variable that is bounded on one side, valid at all sample sizes at once.
//!
//! If the mean is `floor + m`, then `y = (x - floor) / m - 1` is at least -1 and has mean 0, so a gambler who stakes a
//! share `s` of their wealth on each `y` ever multiplies it by `1 / risk` with probability at most `risk` (Ville's
//! inequality). Since `ln(1 + s y) >= s y + (ln(1 - s) + s) y²`, the sample's mean and variance bound that wealth from
//! below. The wealth falls as `m` grows, so excluding one mean excludes all smaller ones.

use super::{Moments, last_excluded};

/// The wealth is spread evenly over this many stakes, each half the last.
const STAKES: usize = 24;
const HIGHEST_STAKE: f64 = 0.8;

/// A lower bound on the mean of values that cannot lie below `floor`, which may be infinite.
pub fn mean_at_least(sample: &Moments, floor: f64, risk: f64) -> f64 {
    floor + least_excess(sample, sample.mean() - floor, risk)
}

/// An upper bound on the mean of values that cannot lie above `ceiling`, which may be infinite.
pub fn mean_at_most(sample: &Moments, ceiling: f64, risk: f64) -> f64 {
    ceiling - least_excess(sample, ceiling - sample.mean(), risk)
}

fn least_excess(sample: &Moments, excess: f64, risk: f64) -> f64 {
    if sample.count() == 0 || excess <= 0.0 || !excess.is_finite() {
        return 0.0;
    }
    let count = sample.count() as f64;
    let stakes: [(f64, f64); STAKES] = std::array::from_fn(|halvings| {
        let stake = HIGHEST_STAKE / f64::from(1 << halvings);
        (stake, (-stake).ln_1p() + stake)
    });
    last_excluded(0.0, excess, |mean| {
        let gain = excess / mean - 1.0;
        let (sum, squares) = (count * gain, (count - 1.0) * sample.variance() / (mean * mean) + count * gain * gain);
        let wealth: f64 = stakes.iter().map(|(stake, loss)| (stake * sum + loss * squares).exp()).sum();
        wealth * risk >= STAKES as f64
    })
}
