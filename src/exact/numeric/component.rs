//! The equations of one strongly connected component, and the choice of a way to solve them.

use super::eliminate::Allowance;
use super::iterate::Iteration;
use super::{NEGLIGIBLE, uncertifiable};
use crate::error::Result;
use crate::exact::matrix::Matrix;
use crate::exact::meter::Meter;
use crate::property::Goal;

/// A state's value is the best, over its rows, of the row's constant plus its weighted values.
pub struct Component {
    /// Without self-loops. A row's weights and its exit sum to 1.
    pub matrix: Matrix,
    pub constants: Vec<f64>,
    pub exits: Vec<f64>,
    pub goal: Option<Goal>,
    /// The relative rounding error of one backup.
    pub rounding: f64,
    /// The least value outside that a row leads to. No state is worth less.
    pub floor: f64,
}

/// On which side of the solution a vector is claimed to lie.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Below,
    Above,
}

impl Side {
    pub fn sign(self) -> f64 {
        if self == Self::Above { 1.0 } else { -1.0 }
    }

    /// Whether `value` lies beyond `bound`, on this side.
    #[inline]
    pub fn passes(self, value: f64, bound: f64) -> bool {
        (value - bound) * self.sign() > NEGLIGIBLE * 1e5
    }
}

/// Chains up to this size are eliminated without trying iteration first.
const SMALL: usize = 1000;
const MOST_SWEEPS: u64 = 1 << 20;
/// In entries read.
const MOST_WORK: u64 = 200_000_000_000;

impl Component {
    pub fn new(goal: Option<Goal>) -> Self {
        Self {
            matrix: Matrix::default(),
            constants: Vec::new(),
            exits: Vec::new(),
            goal,
            rounding: 0.0,
            floor: f64::INFINITY,
        }
    }

    pub fn clear(&mut self) {
        self.matrix.clear();
        self.constants.clear();
        self.exits.clear();
        (self.rounding, self.floor) = (0.0, f64::INFINITY);
    }

    pub fn size(&self) -> usize {
        self.matrix.state_count()
    }

    pub fn is_chain(&self) -> bool {
        self.matrix.row_count() == self.size()
    }

    #[inline(always)]
    pub fn backup(&self, state: usize, values: &[f64]) -> f64 {
        if self.is_chain() {
            return self.constants[state] + self.matrix.dot(state, values);
        }
        // A plain loop, since the compiler does not always inline the closure of a fold here.
        let is_min = self.goal == Some(Goal::Min);
        let mut best = if is_min { f64::INFINITY } else { f64::NEG_INFINITY };
        for row in self.matrix.rows(state) {
            let value = self.constants[row] + self.matrix.dot(row, values);
            best = if (is_min && value < best) || (!is_min && value > best) { value } else { best };
        }
        best
    }

    /// A backup rounded towards one side. A vector that no such backup passes lies on that side of the solution.
    #[inline(always)]
    pub fn backup_towards(&self, side: Side, state: usize, values: &[f64]) -> f64 {
        self.backup(state, values) * (1.0 + side.sign() * self.rounding)
    }

    /// The values, and their relative error. Iteration and direct solution take turns with growing allowances, since
    /// either can be hopeless where the other is quick.
    pub fn solve(&self, tolerance: f64, meter: &Meter) -> Result<(Vec<f64>, f64)> {
        if self.constants.iter().all(|&constant| constant == 0.0) {
            return Ok((vec![0.0; self.size()], self.rounding));
        }
        if self.is_chain()
            && self.size() <= SMALL
            && let Some(solved) = self.solve_directly(Allowance::new(1 << 21, meter))?
        {
            return Ok(solved);
        }
        let entries = (self.matrix.entry_count() + self.size()) as u64;
        let mut iteration = Iteration::new(self, tolerance, meter);
        let mut sweeps = 1024;
        loop {
            if let Some(solved) = iteration.run_until(sweeps)? {
                return Ok(solved);
            }
            // A step of elimination costs some ten times more than an entry of a sweep.
            if let Some(solved) = self.solve_directly(Allowance::new(sweeps * entries / 16, meter))? {
                return Ok(solved);
            }
            sweeps *= 4;
            if sweeps > MOST_SWEEPS || sweeps * entries > MOST_WORK {
                let size = self.size();
                return Err(uncertifiable(&format!("paths stay too long in one component of {size} states")));
            }
        }
    }

    fn solve_directly(&self, mut allowance: Allowance) -> Result<Option<(Vec<f64>, f64)>> {
        let solved = if self.is_chain() {
            self.eliminate(|state| (state, self.constants[state]), &mut allowance)
        } else {
            self.iterate_policies(&mut allowance)
        };
        allowance.finish()?;
        Ok(solved)
    }
}
