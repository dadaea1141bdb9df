//! When a run has enough samples.

use std::ops::ControlFlow;

use super::evidence::Evidence;
use super::study::{Estimator, break_if};
use super::weights::Weights;
use crate::method::Options;
use crate::property::Threshold;
use crate::stats::{Interval, Precision, normal_quantile};

/// Below this effective sample size no variance can be estimated, and the samples are not used.
pub const LEAST_EFFECTIVE_SIZE: f64 = 10.0;

/// A run that is narrow enough but in doubt goes on to this many times its samples.
const PATIENCE: u64 = 16;

/// A run gives up if it has had no hit after this many steps, or is hardly better off after eight times as many.
const FRUITLESS_STEPS: f64 = (1 << 27) as f64;

/// A test looks many times, so it stops for a verdict only at this share of the risk.
const TEST_RISK_SHARE: f64 = 0.05;

/// No run ends sooner. A route that a bias neglects shows only as a rare, large weight, which the few thousand paths that seem
/// enough would never draw.
const LEAST_STEPS: f64 = 4e6;

/// The precision that was asked for.
#[derive(Clone, Copy)]
pub struct Aim {
    pub risk: f64,
    precision: Precision,
    pub samples: Option<u64>,
    pub threshold: Option<Threshold>,
}

impl Aim {
    pub fn new(options: &Options, threshold: Option<Threshold>) -> Self {
        let relative = match (options.relative, options.epsilon) {
            (Some(relative), _) => relative,
            (None, Some(_)) => 0.0,
            (None, None) if threshold.is_some() => 0.01,
            (None, None) => 0.1,
        };
        let precision = Precision { absolute: options.epsilon.unwrap_or(0.0), relative };
        Self { risk: 1.0 - options.confidence, precision, samples: options.samples, threshold }
    }

    /// About how many samples of relative variance 1 are needed at this value.
    pub fn size(&self, value: f64) -> f64 {
        let to_bound = self.threshold.map_or(0.0, |threshold| (threshold.bound - value).abs() / 2.0);
        (normal_quantile(self.risk) * value / self.precision.half_width(value).max(to_bound)).powi(2)
    }

    /// About how many plain paths are needed at this value.
    pub fn plain_paths(&self, value: f64) -> f64 {
        let to_bound = self.threshold.map_or(0.0, |threshold| threshold.bound - value);
        let without_hits = -self.risk.ln() / self.precision.half_width(value).max(to_bound);
        if value > 0.0 { without_hits.max(self.size(value) * (1.0 - value) / value) } else { without_hits }
    }

    pub fn is_met_by(&self, value: f64, interval: Interval) -> bool {
        interval.reach_from(value) <= self.precision.half_width(value)
    }

    /// Breaks once the evidence is enough, or once more is unlikely to help. A step costs `price` plain ones.
    pub fn judge(&self, estimator: &dyn Estimator, price: f64, evidence: &mut Evidence) -> ControlFlow<()> {
        let steps = price * evidence.effort.work();
        if self.samples.is_some() || steps < LEAST_STEPS {
            return ControlFlow::Continue(());
        }
        let (weights, spent) = (evidence.weights(), steps / FRUITLESS_STEPS);
        let size = weights.effective_size();
        let done = if size >= LEAST_EFFECTIVE_SIZE && self.is_narrow(&weights) {
            let since = *evidence.narrow_since.get_or_insert(weights.count);
            evidence.doubts(estimator.unit()).is_empty() || weights.count >= PATIENCE * since.max(64)
        } else {
            // Large samples are few by design, so only a run in which most of them count for nothing is given up.
            let is_wasteful = weights.count as f64 > 20.0 * size.max(1.0);
            let stalls = spent >= 8.0 && size < LEAST_EFFECTIVE_SIZE * spent.sqrt();
            is_wasteful && (stalls || (spent >= 1.0 && weights.hits == 0))
        };
        break_if(done)
    }

    fn is_narrow(&self, weights: &Weights) -> bool {
        let settles = |threshold: Threshold| {
            let interval = weights.interval(self.risk * TEST_RISK_SHARE, 1.0);
            threshold.verdict(interval.low, interval.high).is_some()
        };
        self.is_met_by(weights.mean(), weights.interval(self.risk, 1.0)) || self.threshold.is_some_and(settles)
    }
}
