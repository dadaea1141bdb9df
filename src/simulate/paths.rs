//! What paths report.

use serde::{Deserialize, Serialize};

use super::Snapshot;

/// The number that one path gives for one measure.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reading {
    /// 0 or 1 for a probability. Infinite for a reward whose path provably misses its target, or earns for ever.
    pub value: f64,
    /// False if the path was cut off or paused. The value is then 0 for a probability, and the reward so far otherwise.
    pub decided: bool,
}

/// How often a path took a branch, beside how often it was expected to under the bias in the states that it passed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BranchTally {
    pub taken: f64,
    pub expected: f64,
    /// The steps in which it could have been taken.
    pub enabled: f64,
}

/// The paths of one block, in the order of their indices.
#[derive(Debug, Default)]
pub struct Paths {
    /// The index of the first path in its run.
    pub first: u64,
    /// By measure, then by path.
    pub readings: Vec<Vec<Reading>>,
    /// Steps of each path, since its launch.
    pub steps: Vec<u64>,
    /// The logarithm of each path's likelihood ratio; empty without a bias.
    pub log_weights: Vec<f64>,
    /// By path, then by branch in the order of `Bias::weights`; empty unless asked for.
    pub tallies: Vec<Vec<BranchTally>>,
    /// Each path's highest score; empty without a score.
    pub peaks: Vec<f64>,
    /// Where each path paused, if it did; empty if the job cannot pause.
    pub pauses: Vec<Option<Snapshot>>,
}

impl Paths {
    /// Keeps the first `count` paths.
    pub(super) fn truncate(&mut self, count: usize) {
        let Self { first: _, readings, steps, log_weights, tallies, peaks, pauses } = self;
        readings.iter_mut().for_each(|readings| readings.truncate(count));
        steps.truncate(count);
        log_weights.truncate(count);
        tallies.truncate(count);
        peaks.truncate(count);
        pauses.truncate(count);
    }

    pub fn effort(&self) -> Effort {
        Effort { paths: self.steps.len() as u64, steps: self.steps.iter().sum() }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Effort {
    pub paths: u64,
    pub steps: u64,
}

impl Effort {
    /// The cost in steps. Starting a path costs about as much as thirty.
    pub fn work(self) -> f64 {
        self.steps as f64 + 30.0 * self.paths as f64
    }
}

impl std::ops::Add for Effort {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self += other;
        self
    }
}

impl std::ops::AddAssign for Effort {
    fn add_assign(&mut self, other: Self) {
        self.paths += other.paths;
        self.steps += other.steps;
    }
}
