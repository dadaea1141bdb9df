//! Bounds on what a vector becomes after any number of steps, which prove that an iteration has converged.
//!
//! The expectation of a vector after n steps is what a path gets by stopping then. So it lies between the worst and the
//! best that any rule for stopping gets, and the unbounded solvers certify both. No rounding error grows with n.

use super::{Solver, UNDERFLOW, Values};
use crate::error::{ErrorKind, Result};
use crate::exact::matrix::{Index, Matrix, Set, set_of};
use crate::exact::meter::{Cost, Meter};
use crate::property::Goal;

/// From this many steps or jumps on, an iteration looks for a way to skip most of them.
pub const LONG_HORIZON: u64 = 1 << 20;

/// What any attempt at a proof may cost, however little has been spent on steps.
pub const LEAST_ALLOWANCE: Cost = 1 << 24;

/// A lower and an upper bound.
pub type Range = (f64, f64);

/// The middle of a range, and its relative error.
pub fn midpoint((low, high): Range) -> (f64, f64) {
    if high <= 2.0 * UNDERFLOW {
        return (super::flush(low.midpoint(high)) * f64::from(low > 0.0), f64::EPSILON);
    }
    (low.midpoint(high), (high - low).abs() / (high + low) + 4.0 * f64::EPSILON)
}

/// The middles and their worst error, unless that is above the tolerance.
pub fn midpoints(ranges: impl Iterator<Item = Range>, tolerance: f64) -> Option<(Vec<f64>, f64)> {
    let (values, errors): (Vec<_>, Vec<_>) = ranges.map(midpoint).unzip();
    errors.iter().all(|&error| error <= tolerance).then(|| (values, errors.into_iter().fold(0.0, f64::max)))
}

impl Solver<'_> {
    /// Solves for all states, well within the precision. `None` if that takes more than the allowance, or has no proof.
    pub(super) fn within<T>(&self, allowance: Cost, solve: impl FnOnce(Solver) -> Result<T>) -> Result<Option<T>> {
        let meter = Meter::new(allowance.max(LEAST_ALLOWANCE).min(self.meter.left()), self.meter.limit);
        let solved = solve(Solver { wanted: None, precision: self.precision / 16.0, meter: &meter, ..*self });
        self.meter.spend(meter.spent())?;
        match solved {
            Err(error) if matches!(error.kind(), ErrorKind::TooLarge | ErrorKind::Imprecise) => Ok(None),
            solved => solved.map(Some),
        }
    }

    /// By state, bounds on the optimal expectation, after any number of steps, of a vector that lies between two. A path
    /// stops where it leaves `moving`. With open choices, the side that some scheduler must attain keeps to `best_rows`.
    pub(super) fn future_ranges(
        &self,
        moving: &Set,
        best_rows: &Set,
        [least, most]: [&[f64]; 2],
        allowance: Cost,
    ) -> Result<Option<Vec<Range>>> {
        self.within(allowance, |solver| {
            let rows = |side: Goal| (self.goal == Some(side.opposite())).then_some(best_rows);
            let low = solver.optimal_stopping(Goal::Min, moving, rows(Goal::Min), least)?;
            let high = solver.optimal_stopping(Goal::Max, moving, rows(Goal::Max), most)?;
            Ok((0..self.size()).map(|state| (low.interval(state).0, high.interval(state).1)).collect())
        })
    }

    /// The least or the greatest expected payoff of a path that takes some rows, and stops when it likes.
    fn optimal_stopping(&self, goal: Goal, moving: &Set, rows: Option<&Set>, payoffs: &[f64]) -> Result<Values> {
        let (mut matrix, mut rewards, end) = (Matrix::default(), Vec::new(), self.size());
        for state in 0..=end {
            if moving.contains(state) {
                self.visit(state)?;
                for row in self.matrix.rows(state).filter(|&row| rows.is_none_or(|rows| rows[row])) {
                    self.matrix.entries(row).for_each(|(target, weight)| matrix.push(target as Index, weight));
                    matrix.end_row();
                    rewards.push(0.0);
                }
            }
            matrix.push(end as Index, 1.0);
            matrix.end_row();
            matrix.end_state();
            rewards.push(payoffs.get(state).copied().unwrap_or(0.0));
        }
        let solver = Solver { matrix: &matrix, goal: Some(goal), ..*self };
        match goal {
            Goal::Min => solver.reward_until(&rewards, &set_of(end + 1, |state| state == end)),
            Goal::Max => solver.total_reward(&rewards),
        }
    }
}
