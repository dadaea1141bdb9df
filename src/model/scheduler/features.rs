//! The numbers that a learned scheduler reads from a situation, and how they index its tables.

use serde::{Deserialize, Serialize};

use super::unmix;
use crate::model::{VariableId, id};

id!(
    /// A position in the list of inputs: the model's variables, the step, the query's progress, and then each `Sum`.
    InputId
);
id!(AxisId);

/// A function of one variable.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Summand {
    pub variable: VariableId,
    pub low: i32,
    /// For `low`, `low + 1` and so on.
    pub values: Vec<i32>,
}

impl Summand {
    #[inline(always)]
    pub fn at(&self, value: i32) -> i32 {
        self.values.get(value.wrapping_sub(self.low) as u32 as usize).copied().unwrap_or(0)
    }
}

/// A total, a count or a difference over several variables.
pub type Sum = Vec<Summand>;

/// Cuts the values of an input into bins of equal width. The outer bins take whatever lies beyond them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Axis {
    pub input: InputId,
    pub low: i32,
    /// The binary logarithm of a bin's width.
    pub shift: u8,
    pub bins: u16,
}

impl Axis {
    /// The narrowest bins of which at most `most` cover a range.
    pub fn covering(input: InputId, (low, high): (i32, i32), most: u16) -> Self {
        let width = high.abs_diff(low);
        let shift = (0..31).find(|shift| width >> shift < u32::from(most)).unwrap_or(31);
        Self { input, low, shift, bins: (width >> shift) as u16 + 1 }
    }

    #[inline(always)]
    pub fn bin(self, value: i32) -> u16 {
        ((value.max(self.low).wrapping_sub(self.low) as u32) >> self.shift).min(u32::from(self.bins) - 1) as u16
    }
}

/// How `Situation::progress`, which is a hash, becomes an input.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ProgressInput {
    Unseen,
    /// What has been spent on a formula's only reward bound, in units of one over `SPENT_RESOLUTION`.
    Spent,
    /// A number for each fingerprint of an automaton's states, sorted by fingerprint. Any other comes after them.
    Numbered(Vec<(u32, i32)>),
}

impl ProgressInput {
    #[inline]
    pub fn of(&self, progress: u32) -> i32 {
        match self {
            Self::Unseen => 0,
            Self::Spent => unmix(progress) as i32,
            Self::Numbered(known) => {
                known.binary_search_by_key(&progress, |entry| entry.0).map_or(known.len() as i32, |at| known[at].1)
            }
        }
    }
}

/// The axes of one table, each with the distance between the rows of neighbouring bins.
pub type Strides = Vec<(AxisId, u16)>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Features {
    /// How many variables the model has.
    pub variables: usize,
    pub progress: ProgressInput,
    pub sums: Vec<Sum>,
    pub axes: Vec<Axis>,
}

impl Features {
    pub fn step_input(&self) -> InputId {
        self.variables.into()
    }

    pub fn progress_input(&self) -> InputId {
        (self.variables + 1).into()
    }

    /// That of the first sum, in a model with this many variables.
    pub fn first_sum(variables: usize) -> usize {
        variables + 2
    }

    pub fn input_count(&self) -> usize {
        Self::first_sum(self.variables) + self.sums.len()
    }

    pub fn row_count(&self, table: &Strides) -> usize {
        let last =
            |&(axis, stride): &(AxisId, u16)| usize::from(self.axes[axis.index()].bins - 1) * usize::from(stride);
        table.iter().map(last).sum::<usize>() + 1
    }

    /// Whether every position in it exists, as must be checked of what a file holds.
    pub fn is_consistent(&self) -> bool {
        self.sums.iter().flatten().all(|summand| summand.variable.index() < self.variables)
            && self.axes.iter().all(|axis| axis.input.index() < self.input_count() && axis.bins > 0 && axis.shift < 32)
    }
}
