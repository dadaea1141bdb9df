//! One step of the cross-entropy iteration, from the tallies of the best paths.
//!
//! Equation 12 of Jegourel, Legay and Sedwards multiplies each parameter by how often its branch was taken over how often
//! it was expected to be, both weighted by the paths' likelihood ratios. Two things are added to it. A change that noise
//! could explain is dropped, since thousands of noisy parameters ruin a bias. And no branch may become so unlikely that it
//! is never tried, since a way to the event that is not sampled cannot be seen to be missing.

use serde::{Deserialize, Serialize};

use crate::method::rare::weights::Weights;
use crate::model::Model;
use crate::simulate::BranchTally;

/// Likelihood ratios are flattened until the effective sample size is this, or a quarter of the paths.
const LEAST_SIZE: f64 = 24.0;

/// No parameter falls by more than this factor in one step.
const STEEPEST_FALL: f64 = 8.0;

/// A path to learn from.
#[derive(Serialize, Deserialize)]
pub struct Elite {
    pub log_weight: f64,
    pub steps: u64,
    /// For each tally that is not empty: its position, and how often it was taken, expected and enabled.
    tallies: Vec<(u32, [f64; 3])>,
}

impl Elite {
    pub fn new(log_weight: f64, steps: u64, tallies: &[BranchTally]) -> Self {
        let used = tallies.iter().zip(0..).filter(|(tally, _)| tally.enabled > 0.0);
        Self { log_weight, steps, tallies: used.map(|(t, at)| (at, [t.taken, t.expected, t.enabled])).collect() }
    }
}

/// Weighted means over paths, by tally.
pub struct Usage {
    means: Vec<BranchTally>,
    effective_size: f64,
}

impl Usage {
    /// Weighs the paths by their likelihood ratios, as far as that leaves enough of them to learn from.
    pub fn weighted(elites: &[Elite]) -> Self {
        let size =
            |power: f64| elites.iter().map(|elite| power * elite.log_weight).collect::<Weights>().effective_size();
        let wanted = LEAST_SIZE.min(elites.len() as f64 / 4.0);
        let power = (0..40).map(|step| 0.8f64.powi(step)).find(|&power| size(power) >= wanted).unwrap_or(0.0);
        let largest = elites.iter().map(|elite| elite.log_weight).fold(f64::NEG_INFINITY, f64::max);
        let weights: Vec<_> = elites.iter().map(|elite| (power * (elite.log_weight - largest)).exp()).collect();
        Self { effective_size: size(power), ..Self::mean(elites, &weights) }
    }

    /// For paths of which none is better than another, so that only exploration moves the parameters.
    pub fn unselected(paths: &[Elite]) -> Self {
        Self::mean(paths, &vec![1.0; paths.len()])
    }

    /// Forgets the branches that the other paths have met.
    pub fn without(mut self, other: &Self) -> Self {
        for (mean, _) in self.means.iter_mut().zip(&other.means).filter(|(_, other)| other.enabled > 0.0) {
            mean.expected = 0.0;
        }
        self
    }

    fn mean(elites: &[Elite], weights: &[f64]) -> Self {
        let (mut means, total) = (Vec::new(), weights.iter().sum::<f64>());
        for (elite, share) in elites.iter().zip(weights.iter().map(|weight| weight / total)) {
            for &(at, [taken, expected, enabled]) in &elite.tallies {
                means.resize(means.len().max(at as usize + 1), BranchTally::default());
                let mean = &mut means[at as usize];
                mean.taken += share * taken;
                mean.expected += share * expected;
                mean.enabled += share * enabled;
            }
        }
        Self { means, effective_size: 0.0 }
    }

    /// The change in the logarithm of each parameter. `exploration` is a number of steps in each path, which is shared among
    /// the branches by how often they are enabled, as the least that each should be taken.
    pub fn changes(&self, model: &Model, exploration: f64) -> Vec<f64> {
        let is_live = |mean: &&BranchTally| mean.expected > 0.0;
        let exposure: f64 = self.means.iter().map(|mean| mean.enabled).sum();
        let exploration = exploration.min(1.0 + 2.0 * self.means.iter().map(|mean| mean.expected).sum::<f64>());
        // About the largest deviance that chance gives among this many tallies.
        let noise = 2.0 * (self.means.iter().filter(is_live).count().max(2) as f64).ln();
        let target = |&BranchTally { taken, expected, enabled }: &BranchTally| {
            let divergence = if taken > 0.0 { taken * (taken / expected).ln() } else { 0.0 } - taken + expected;
            let deviance = 2.0 * self.effective_size * divergence;
            let trust = if deviance > noise { 1.0 - noise / deviance } else { 0.0 };
            (expected + trust * (taken - expected)).max(exploration * enabled / exposure).max(expected / STEEPEST_FALL)
        };
        let (mut changes, mut rest) = (Vec::new(), &self.means[..]);
        for (command, parties) in model.commands.iter().zip(party_counts(model)).cycle() {
            if rest.is_empty() {
                break;
            }
            let means;
            (means, rest) = rest.split_at(command.branches.len().min(rest.len()));
            let live = || means.iter().filter(is_live);
            // The factors of synchronised commands multiply, so each makes only its share of the change to its event.
            let whole = (live().map(target).sum::<f64>() / live().map(|mean| mean.expected).sum::<f64>()).ln();
            let left_to_others = whole * (1.0 - 1.0 / parties as f64);
            let change = |mean: &BranchTally| (target(mean) / mean.expected).ln() - left_to_others;
            changes.extend(means.iter().map(|mean| if is_live(&mean) { change(mean) } else { 0.0 }));
        }
        changes
    }
}

/// By command, the most parties of any event that it is in.
fn party_counts(model: &Model) -> Vec<usize> {
    let mut counts = vec![1; model.commands.len()];
    for event in &model.events {
        for command in event.parties.iter().flatten() {
            counts[command.index()] = counts[command.index()].max(event.parties.len());
        }
    }
    counts
}
