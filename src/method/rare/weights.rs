//! Sums over independent weighted samples, and what they say about their mean.

use serde::{Deserialize, Serialize};

use crate::stats::{Interval, student_quantile};

/// The risk at which estimates are said to disagree.
pub const DISAGREEMENT: f64 = 1e-4;

/// A sample is one path's likelihood ratio, or one replication of splitting; it is 0 where the event was missed.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Weights {
    pub count: u64,
    /// Samples above 0.
    pub hits: u64,
    /// The logarithm of the largest sample, which is the unit of `powers`: the fourth power of 1e-100 would underflow.
    log_largest: f64,
    /// The sums of the first four powers.
    powers: [f64; 4],
}

impl Weights {
    /// Takes the logarithm of a sample, which is minus infinity for a miss.
    pub fn add(&mut self, log_weight: f64) {
        let hits = u64::from(log_weight > f64::NEG_INFINITY);
        self.merge(&Self { count: 1, hits, log_largest: log_weight, powers: [1.0; 4] });
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        if other.hits == 0 {
            return;
        }
        let is_larger = self.hits == 0 || other.log_largest > self.log_largest;
        let (large, small) = if is_larger { (*other, *self) } else { (*self, *other) };
        let ratio = if small.hits == 0 { 0.0 } else { (small.log_largest - large.log_largest).exp() };
        let mut scale = 1.0;
        self.powers = std::array::from_fn(|power| {
            scale *= ratio;
            large.powers[power] + scale * small.powers[power]
        });
        self.log_largest = large.log_largest;
        self.hits += other.hits;
    }

    pub fn mean(&self) -> f64 {
        if self.hits == 0 { 0.0 } else { self.log_largest.exp() * self.powers[0] / self.count as f64 }
    }

    /// The number of equal samples that would carry as much information.
    pub fn effective_size(&self) -> f64 {
        if self.hits == 0 { 0.0 } else { self.powers[0].powi(2) / self.powers[1] }
    }

    /// Hits for each that counts: 1 if all are equal.
    pub fn unevenness(&self) -> f64 {
        self.hits as f64 / self.effective_size().max(1.0)
    }

    /// The largest sample's share of the estimate.
    pub fn largest_share(&self) -> f64 {
        if self.hits == 0 { 1.0 } else { 1.0 / self.powers[0] }
    }

    /// The number of samples that the estimate of the variance rests on. It stays small if the true variance is infinite.
    pub fn variance_support(&self) -> f64 {
        if self.hits == 0 { 0.0 } else { self.powers[1].powi(2) / self.powers[3] }
    }

    /// The variance of one sample over the square of the mean.
    pub fn relative_variance(&self) -> f64 {
        let count = self.count as f64;
        if self.count < 2 {
            f64::INFINITY
        } else {
            (count / self.effective_size() - 1.0).max(0.0) * count / (count - 1.0)
        }
    }

    /// How far a Student interval reaches below and above the mean, as shares of it. The upper side has Johnson's
    /// correction for skew added, because a run that lacks the large samples underestimates mean and variance together.
    fn margins(&self, risk: f64) -> (f64, f64) {
        let (count, quantile) = (self.count as f64, student_quantile(risk, self.count - 1));
        // Equal samples do not show that there are no others: allow for a share of misses too small to have been seen.
        let variance = self.relative_variance() + quantile.powi(2) / count;
        let [first, second, third, _] = self.powers.map(|sum| sum / count);
        let third_moment = third / first.powi(3) - 3.0 * second / first.powi(2) + 2.0;
        let skew = (third_moment / variance).max(0.0) * (2.0 * quantile.powi(2) + 1.0) / (6.0 * count);
        let margin = quantile * (variance / count).sqrt();
        (margin, margin + skew)
    }

    /// What the mean is all but certain to exceed. Large samples that were not drawn cannot make this wrong. By Markov's
    /// inequality even one sample shows something.
    pub fn at_least(&self) -> f64 {
        self.interval(10.0 * DISAGREEMENT, 1.0).low.max(self.mean() / 100.0)
    }

    /// The relative variance to reckon with. A few skewed samples mostly understate theirs.
    pub fn cautious_variance(&self) -> f64 {
        self.relative_variance() * (1.0 + 4.0 / self.effective_size())
    }

    /// The mean with its `margins`, multiplied by `stretch`.
    pub fn interval(&self, risk: f64, stretch: f64) -> Interval {
        if self.hits == 0 || self.count < 2 {
            return Interval::UNIT;
        }
        let (mean, (below, above)) = (self.mean().min(1.0), self.margins(risk));
        Interval::new(mean * (1.0 - stretch * below), mean * (1.0 + stretch * above)).within(Interval::UNIT)
    }
}

impl FromIterator<f64> for Weights {
    fn from_iter<I: IntoIterator<Item = f64>>(log_weights: I) -> Self {
        let mut weights = Self::default();
        log_weights.into_iter().for_each(|log_weight| weights.add(log_weight));
        weights
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(samples: &[f64], scale: f64) -> Weights {
        samples.iter().map(|sample| (sample * scale).ln()).collect()
    }

    #[test]
    fn statistics_match_their_definitions_at_any_scale() {
        for scale in [0.01, 1e-200] {
            let mut weights = of(&[0.0, 1.0], scale);
            weights.merge(&of(&[3.0, 0.0, 2.0], scale));
            assert_eq!((weights.count, weights.hits), (5, 3));
            let found = [
                weights.mean() / scale,
                weights.effective_size(),
                weights.largest_share(),
                weights.variance_support(),
                weights.relative_variance(),
            ];
            for (found, expected) in found.into_iter().zip([1.2, 36.0 / 14.0, 0.5, 2.0, 1.7 / 1.44]) {
                assert!((found - expected).abs() < 1e-9, "{found} is not {expected}");
            }
        }
    }

    #[test]
    fn equal_samples_still_leave_doubt() {
        let (low, high) = of(&[1.0; 100], 1e-9).interval(0.01, 1.0).ends();
        assert!(low < 0.96e-9 && high > 1.04e-9);
    }

    #[test]
    fn misses_alone_say_nothing() {
        assert_eq!(of(&[0.0; 100], 1.0).interval(0.01, 1.0), Interval::UNIT);
    }
}
