//! Independent runs of one length, each summed up by its mean after a warm-up.
//!
//! Rewards accumulated up to T, T/2, T/4, … give the mean of each window between those times. The warm-up is long enough
//! only if the last two windows agree.

use serde::{Deserialize, Serialize};

use crate::simulate::{Effort, Paths};
use crate::stats::Moments;

pub const WINDOWS: usize = 10;
/// Standard errors from which a difference between windows counts as a drift.
const SIGNIFICANT: f64 = 3.5;
const FEWEST_RUNS_TO_COMPARE: u64 = 100;

/// The runs of one horizon.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Runs {
    pub horizon: f64,
    /// Each run's mean after its warm-up, which is its first quarter.
    pub means: Moments,
    /// Each earlier window's mean less that of the last, from the last but one backwards.
    lags: [Moments; WINDOWS - 1],
    pub was_cut_off: bool,
    pub effort: Effort,
}

impl Runs {
    pub fn none(horizon: f64) -> Self {
        Self { horizon, ..Self::default() }
    }

    /// `paths` holds the rewards up to the horizon, half of it, and so on.
    pub fn of(paths: &Paths, horizon: f64) -> Self {
        let total = |halvings: usize, run: usize| paths.readings[halvings][run].value;
        let window = |back: usize, run| (total(back, run) - total(back + 1, run)) * f64::from(2 << back) / horizon;
        let runs = || 0..paths.steps.len();
        Self {
            horizon,
            means: Moments::of(runs().map(|run| (total(0, run) - total(2, run)) / (0.75 * horizon))),
            lags: std::array::from_fn(|back| Moments::of(runs().map(|run| window(back + 1, run) - window(0, run)))),
            was_cut_off: paths.readings[0].iter().any(|reading| !reading.decided),
            effort: paths.effort(),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.means.merge(&other.means);
        self.lags.iter_mut().zip(&other.lags).for_each(|(lag, more)| lag.merge(more));
        self.was_cut_off |= other.was_cut_off;
        self.effort += other.effort;
    }

    /// The part of an earlier window's difference from the last that chance does not explain.
    pub fn drift(&self, back: usize) -> f64 {
        if self.effort.paths < FEWEST_RUNS_TO_COMPARE {
            return 0.0;
        }
        (self.lags[back].mean().abs() - SIGNIFICANT * self.lags[back].standard_error()).max(0.0)
    }

    /// Whether the runs that lie far out are the last of many that were there earlier.
    pub fn are_outliers_receding(&self) -> bool {
        // Earlier windows than these also hold the way from the initial state.
        (0..3).any(|back| self.drift(back) > 0.0 && (self.lags[back].mean() > 0.0) == self.means.is_skewed_upwards())
    }

    /// The drift that an interval has to allow for.
    pub fn residual_drift(&self) -> f64 {
        // Windows also cut the cycles of a periodic chain short, by amounts that differ from one to the next.
        let wobble = (0..2).filter(|&back| self.lags[back].is_constant()).map(|back| self.drift(back));
        wobble.fold(self.drift(0), f64::max)
    }

    pub fn mean_steps(&self) -> f64 {
        self.effort.steps as f64 / self.effort.paths.max(1) as f64
    }

    /// The time of each run that counts.
    pub fn measured_time(&self) -> f64 {
        0.75 * self.horizon
    }

    /// A drift is harmless only if it is tiny, or small and dying down. One that grows is the start of a slow change.
    pub fn is_settled(&self, half_width: f64) -> bool {
        // In a periodic chain a window may happen to hold whole cycles, so more than one is looked at.
        let earlier = &self.lags[1..if self.lags[0].is_constant() { 4 } else { 2 }];
        let is_dying_down = earlier.iter().any(|lag| lag.mean().abs() >= 2.0 * self.lags[0].mean().abs());
        self.drift(0) <= half_width / if is_dying_down { 10.0 } else { 1000.0 }
    }

    /// A shorter horizon that serves as well: where runs end in different classes, length does not reduce their spread.
    pub fn sufficient_horizon(&self, half_width: f64) -> f64 {
        let agrees = |lag: &&Moments| {
            lag.variance() <= self.means.variance() / 5.0
                && lag.mean().abs() <= half_width / 10.0 + lag.standard_error()
        };
        let halvings = self.lags.iter().take_while(agrees).count().saturating_sub(2);
        self.horizon / f64::from(1 << halvings)
    }
}
