//! A summary of a sample that can be merged.

use serde::{Deserialize, Serialize};

use super::Interval;

/// The count, the extremes and the first three central moments of finite numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Moments {
    count: u64,
    mean: f64,
    /// Sums of the squared and the cubed distances from the mean.
    squares: f64,
    cubes: f64,
    least: f64,
    greatest: f64,
}

impl Moments {
    pub fn of(mut values: impl Iterator<Item = f64>) -> Self {
        let Some(first) = values.next() else { return Self::default() };
        // Powers are taken about a member of the sample, so that a large common offset costs no digits.
        let (mut count, mut sum, mut squares, mut cubes, mut least, mut greatest) = (1, 0.0, 0.0, 0.0, first, first);
        for value in values {
            let offset = value - first;
            count += 1;
            sum += offset;
            squares += offset * offset;
            cubes += offset * offset * offset;
            least = if value < least { value } else { least };
            greatest = if value > greatest { value } else { greatest };
        }
        let shift = sum / count as f64;
        let cubes = cubes - 3.0 * shift * squares + 2.0 * shift * shift * sum;
        Self { count, mean: first + shift, squares: (squares - shift * sum).max(0.0), cubes, least, greatest }
    }

    pub fn merge(&mut self, other: &Self) {
        if other.count == 0 {
            return;
        }
        if self.count == 0 {
            *self = *other;
            return;
        }
        let (own, more) = (self.count as f64, other.count as f64);
        let step = (other.mean - self.mean) / (own + more);
        let between = step * step * own * more * (own + more);
        self.cubes +=
            other.cubes + between * step * (own - more) + 3.0 * step * (own * other.squares - more * self.squares);
        self.squares += other.squares + between;
        self.mean += step * more;
        self.count += other.count;
        self.least = self.least.min(other.least);
        self.greatest = self.greatest.max(other.greatest);
    }

    /// The summary of this many copies of the sample: a forecast of a longer run.
    pub fn repeated(&self, times: u64) -> Self {
        let (squares, cubes) = (self.squares * times as f64, self.cubes * times as f64);
        Self { count: self.count.saturating_mul(times), squares, cubes, ..*self }
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// 0 for an empty sample.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// From the least value to the greatest.
    pub fn range(&self) -> Interval {
        Interval::new(self.least, self.greatest)
    }

    /// The unbiased estimate; 0 for fewer than two values.
    pub fn variance(&self) -> f64 {
        if self.count < 2 { 0.0 } else { self.squares / (self.count - 1) as f64 }
    }

    pub fn standard_error(&self) -> f64 {
        (self.variance() / self.count.max(1) as f64).sqrt()
    }

    /// The size of the skewness of the mean, from 0 to 1. Its inverse square is about the number of values that carry
    /// the variance of a lopsided sample.
    pub fn lopsidedness(&self) -> f64 {
        if self.is_constant() { 0.0 } else { (self.cubes.abs() / (self.squares * self.squares.sqrt())).min(1.0) }
    }

    /// Whether the longer tail is the upper one.
    pub fn is_skewed_upwards(&self) -> bool {
        self.cubes > 0.0
    }

    /// Whether all values agree but for rounding.
    pub fn is_constant(&self) -> bool {
        self.greatest - self.least <= 1e-12 * self.mean.abs()
    }

    /// The half-width of an asymptotic interval of `quantile` standard errors, widened by the first Cornish-Fisher term
    /// of the t statistic, since a skewed sample understates its variance just when its mean is off.
    pub fn margin(&self, quantile: f64) -> f64 {
        if self.count < 2 {
            return f64::INFINITY;
        }
        self.standard_error() * (quantile + self.lopsidedness() * (2.0 * quantile * quantile + 1.0) / 6.0)
    }
}
