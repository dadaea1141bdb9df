//! A lower bound on the mean of a variable that is not negative, which a heavy tail does not spoil.

use serde::{Deserialize, Serialize};

use super::ProportionSequence;

/// The levels are the powers of two from `2^LOWEST` on.
const LEVELS: usize = 64;
const LOWEST: i32 = -24;

/// How many values lie between each level and the next.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Magnitudes {
    total: u64,
    /// By level; empty if there are no values.
    counts: Vec<u64>,
}

impl Magnitudes {
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let (mut total, mut counts) = (0, vec![0; LEVELS]);
        for value in values {
            total += 1;
            let exponent = (value.max(0.0).abs().to_bits() >> 52) as i32 - 1023;
            if let Ok(level) = usize::try_from(exponent - LOWEST) {
                counts[level.min(LEVELS - 1)] += 1;
            }
        }
        Self { total, counts }
    }

    pub fn merge(&mut self, other: &Self) {
        self.total += other.total;
        self.counts.resize(self.counts.len().max(other.counts.len()), 0);
        self.counts.iter_mut().zip(&other.counts).for_each(|(count, more)| *count += more);
    }

    /// The mean is the area under the survival function. As the DKW inequality would, this bounds that function from
    /// below at all levels at once, but in a way that holds under any stopping rule.
    pub fn mean_at_least(&self, risk: f64) -> f64 {
        let sequence = ProportionSequence { risk: 2.0 * risk / LEVELS as f64, aim: None };
        let (mut reaching, mut share, mut area) = (0, 0.0, 0.0);
        for (level, &count) in self.counts.iter().enumerate().rev() {
            if count > 0 {
                reaching += count;
                share = sequence.interval(reaching as f64, self.total as f64).low;
            }
            area += share * 2f64.powi(LOWEST + level as i32 - 1);
        }
        area
    }
}
