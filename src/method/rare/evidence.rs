//! The samples behind an estimate, and whether they can be trusted.

use serde::{Deserialize, Serialize};

use super::weights::{DISAGREEMENT, Weights};
use crate::method::remark::Doubt;
pub use crate::method::remark::Unit;
use crate::simulate::{Effort, Paths};

/// Samples are dealt into this many groups, which must agree with the whole.
const GROUPS: usize = 4;

/// Where only one hit in this many matters, the bias is far from the paths that do, however many have been drawn.
const MOST_UNEVENNESS: f64 = 1000.0;

impl Unit {
    /// The least effective sample size, the largest share of one sample, and the least support of the variance.
    fn demands(self) -> (f64, f64, f64) {
        if self == Self::Path { (200.0, 0.02, 10.0) } else { (40.0, 0.1, 6.0) }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Evidence {
    groups: [Weights; GROUPS],
    /// Paths that were cut off.
    pub undecided: u64,
    /// What they would add to the sum of the samples if all were hits.
    undecided_weight: f64,
    pub effort: Effort,
    /// The number of samples at which the interval was first narrow enough.
    pub narrow_since: Option<u64>,
}

impl Evidence {
    pub fn of_paths(paths: &Paths) -> Self {
        let mut evidence = Self { effort: paths.effort(), ..Self::default() };
        for ((reading, &log_weight), index) in paths.readings[0].iter().zip(&paths.log_weights).zip(paths.first..) {
            evidence.add(index, if reading.value > 0.0 { log_weight } else { f64::NEG_INFINITY });
            if !reading.decided {
                evidence.add_undecided(1, log_weight);
            }
        }
        evidence
    }

    pub fn add(&mut self, index: u64, log_weight: f64) {
        self.groups[index as usize % GROUPS].add(log_weight);
    }

    pub fn add_undecided(&mut self, paths: u64, log_weight: f64) {
        self.undecided += paths;
        self.undecided_weight += paths as f64 * log_weight.exp();
    }

    pub fn merge(&mut self, other: &Self) {
        self.groups.iter_mut().zip(&other.groups).for_each(|(own, other)| own.merge(other));
        self.undecided += other.undecided;
        self.undecided_weight += other.undecided_weight;
        self.effort += other.effort;
    }

    pub fn weights(&self) -> Weights {
        let mut all = Weights::default();
        self.groups.iter().for_each(|group| all.merge(group));
        all
    }

    /// What the undecided paths may add to the estimate.
    pub fn undecided_share(&self) -> f64 {
        self.undecided_weight / self.weights().count.max(1) as f64
    }

    /// Steps times relative variance: divided by the square of a relative standard error, the steps needed to reach it.
    pub fn cost(&self) -> f64 {
        let weights = self.weights();
        (weights.relative_variance() + 0.05) * self.effort.work().max(1.0) / weights.count.max(1) as f64
    }

    /// Whether so few of the samples carry the variance that it is probably larger than it looks.
    pub fn is_lopsided(&self, unit: Unit) -> bool {
        let weights = self.weights();
        weights.variance_support() < unit.demands().2.min(weights.count as f64 / 8.0)
    }

    /// Whether a few of many hits carry the mean itself. Still larger samples, not yet drawn, are then to be expected.
    pub fn is_top_heavy(&self, unit: Unit) -> bool {
        let (weights, (size, share, _)) = (self.weights(), unit.demands());
        weights.unevenness() > MOST_UNEVENNESS
            || weights.unevenness() > 3.0 && (weights.effective_size() < size || weights.largest_share() > share)
    }

    /// Reasons not to trust the estimate of the variance.
    pub fn doubts(&self, unit: Unit) -> Vec<Doubt> {
        let (weights, (size, share, support)) = (self.weights(), unit.demands());
        let dissents = |group: &Weights| !group.interval(DISAGREEMENT, 1.0).contains(weights.mean().min(1.0));
        let checks = [
            (weights.effective_size() < size, Doubt::SmallEffectiveSize(weights.effective_size())),
            (weights.largest_share() > share, Doubt::LargeShare(unit, weights.largest_share())),
            (weights.variance_support() < support, Doubt::VarianceFromFew(unit, weights.variance_support())),
            (weights.unevenness() > MOST_UNEVENNESS, Doubt::UnevenHits(weights.unevenness())),
            (self.groups.iter().any(dissents), Doubt::GroupsDisagree(unit)),
        ];
        checks.into_iter().filter_map(|(fails, doubt)| fails.then_some(doubt)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn evidence(count: u64, sample: impl Fn(u64) -> f64) -> Evidence {
        let mut evidence = Evidence::default();
        (0..count).for_each(|index| evidence.add(index, (1e-9 * sample(index)).ln()));
        evidence
    }

    #[test]
    fn even_weights_raise_no_doubt() {
        assert_eq!(evidence(1000, |index| (index % 3) as f64).doubts(Unit::Path), []);
    }

    #[test]
    fn one_large_weight_raises_doubt() {
        let doubts = evidence(1000, |index| if index == 7 { 999.0 } else { 1.0 }).doubts(Unit::Path);
        let [Doubt::SmallEffectiveSize(size), Doubt::LargeShare(_, share), ..] = doubts[..] else {
            panic!("{doubts:?}")
        };
        assert!((size - 4.0).abs() < 0.01 && (share - 0.5).abs() < 1e-9, "{doubts:?}");
    }

    #[test]
    fn groups_that_differ_raise_doubt() {
        let doubts = evidence(4000, |index| if index % 4 == 0 { 2.0 } else { 1.0 }).doubts(Unit::Path);
        assert_eq!(doubts, [Doubt::GroupsDisagree(Unit::Path)]);
    }
}
