//! Values after a number of steps.

use super::{NEGLIGIBLE, Solver, Values, compound, flush, optimum, rounding, sweep_cost, uncertifiable};
use crate::error::Result;
use crate::exact::matrix::{Index, Set};

impl Solver<'_> {
    /// The expected value after `count` steps, plus the rewards, by row, on the way. A path stops where it leaves `moving`.
    /// In continuous time a step is a jump.
    pub fn steps(&self, count: u64, moving: &Set, rewards: Option<&[f64]>, mut start: Values) -> Result<Values> {
        let matrix = self.matrix;
        let states: Vec<Index> = self.relevant(moving)?.ones().map(|state| state as Index).collect();
        if count == 0 || states.is_empty() {
            return Ok(start);
        }
        let (inherited, step_error) = (start.worst_error(), rounding(matrix.longest_row()));
        let has_lost = |(&value, &error): (&f64, &f64)| value == 0.0 && error > 0.0;
        let mut underflowed = start.values.iter().zip(&start.errors).any(has_lost);
        let mut next = start.values.clone();
        for step in 0..count {
            let mut changed = false;
            for state in states.iter().map(|&state| state as usize) {
                let worth = |row: usize| {
                    let sum = rewards.map_or(0.0, |rewards| rewards[row]) + matrix.dot(row, &start.values);
                    if self.continuous { sum / matrix.row_sum(row) } else { sum }
                };
                let value = optimum(self.goal, matrix.rows(state).map(worth));
                underflowed |= (value > 0.0) & (value < NEGLIGIBLE.sqrt());
                next[state] = if self.sign_only { f64::from(value > 0.0) } else { flush(value) };
                changed |= next[state] != start.values[state];
            }
            std::mem::swap(&mut next, &mut start.values);
            if !changed {
                break;
            }
            if step as f64 * step_error > 1e-4 {
                return Err(uncertifiable("rounding errors add up over so many steps"));
            }
            self.meter.spend_solving(sweep_cost(matrix), step, Some(count), "steps")?;
        }
        let error = compound(inherited, (count as f64 * step_error).exp_m1());
        for state in states.iter().map(|&state| state as usize) {
            let is_exact = self.sign_only || (start.values[state] == 0.0 && !underflowed);
            start.errors[state] = if is_exact { 0.0 } else { error };
        }
        Ok(start)
    }
}
