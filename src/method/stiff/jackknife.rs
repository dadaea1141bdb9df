//! The spread of a ratio, or of any smooth function of the totals of independent sweeps.

use serde::{Deserialize, Serialize};

use super::sweep::Totals;
use crate::simulate::Effort;
use crate::stats::Moments;

/// Sweeps are dealt in turn into this many groups, so that the memory does not grow with them.
const GROUPS: u64 = 512;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Replications {
    groups: Vec<Totals>,
    /// Each sweep counts as a path.
    pub effort: Effort,
}

/// A function's value on all sweeps, and pseudo-values whose mean has the same error.
pub struct Jackknifed {
    pub value: f64,
    pub spread: Moments,
}

impl Replications {
    pub fn add(&mut self, totals: Totals, steps: u64) {
        match self.groups.get_mut((self.effort.paths % GROUPS) as usize) {
            Some(group) => *group = *group + totals,
            None => self.groups.push(totals),
        }
        self.effort += Effort { paths: 1, steps };
    }

    pub fn sum(&self) -> Totals {
        self.groups.iter().fold(Totals::default(), |sum, &group| sum + group)
    }

    /// `None` unless the function is finite whichever group is left out.
    pub fn jackknife(&self, function: impl Fn(&Totals) -> f64) -> Option<Jackknifed> {
        let (sum, others) = (self.sum(), self.groups.len() as f64 - 1.0);
        let value = function(&sum);
        let spread = Moments::of(self.groups.iter().map(|&group| others * (value - function(&(sum - group)))));
        (others > 0.0 && spread.variance().is_finite() && spread.mean().is_finite())
            .then_some(Jackknifed { value, spread })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_of_a_mean_is_its_standard_error() {
        let (values, mut replications) = ([1.0, 4.0, 2.0, 9.0], Replications::default());
        values
            .iter()
            .for_each(|&remaining| replications.add(Totals { sweeps: 1.0, remaining, ..Totals::default() }, 0));
        let mean = replications.jackknife(|totals| totals.remaining / totals.sweeps).unwrap();
        assert_eq!(mean.value, 4.0);
        assert!((mean.spread.standard_error() - (38.0f64 / 3.0 / 4.0).sqrt()).abs() < 1e-12);
    }
}
