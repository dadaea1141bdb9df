//! Policy iteration, for components with choices in which value iteration crawls.

use super::component::{Component, Side};
use super::eliminate::Allowance;
use crate::exact::graph::Graph;
use crate::exact::matrix::set_of;
use crate::property::Goal;

impl Component {
    /// The values and their relative error.
    ///
    /// Rounding can hide a better choice, so the last policy proves nothing. The bounds come from two more solutions, with
    /// every step made a little dearer and a little cheaper: that leaves each state the slack to pass a check.
    pub fn iterate_policies(&self, allowance: &mut Allowance) -> Option<(Vec<f64>, f64)> {
        let mut policy = self.leaving_policy();
        let values = self.improve(&mut policy, |_| 0.0, allowance)?;
        let mut error = 0.0f64;
        for side in [Side::Above, Side::Below] {
            let bounds = [8.0, 128.0, 2048.0].into_iter().find_map(|slack| {
                let bonus = |state: usize| side.sign() * slack * self.rounding * values[state];
                let bounds = self.improve(&mut policy.clone(), bonus, allowance)?;
                let holds = |state| !side.passes(self.backup_towards(side, state, &bounds), bounds[state]);
                (0..self.size()).all(holds).then_some(bounds)
            })?;
            let apart = bounds.iter().zip(&values).filter(|(bound, value)| bound != value);
            error = apart.fold(error, |error, (bound, value)| error.max((bound - value).abs() / value));
        }
        (error < 0.5).then_some((values, error + f64::EPSILON))
    }

    /// A row for each state, such that every path leaves the component.
    fn leaving_policy(&self) -> Vec<usize> {
        let mut policy = vec![0; self.size()];
        let exits = set_of(self.size(), |state| {
            self.matrix.rows(state).find(|&row| self.exits[row] > 0.0).map(|row| policy[state] = row).is_some()
        });
        Graph::new(&self.matrix).grow(&exits, |row, state| {
            policy[state] = row;
            true
        });
        policy
    }

    /// Improves a policy until no row is clearly better, when each step from a state earns its `bonus` too.
    fn improve(
        &self,
        policy: &mut [usize],
        bonus: impl Fn(usize) -> f64,
        allowance: &mut Allowance,
    ) -> Option<Vec<f64>> {
        let goal = self.goal.unwrap_or(Goal::Max);
        let margin = 1.0 + if goal == Goal::Max { 2.0 } else { -2.0 } * self.rounding;
        loop {
            let choice = |state: usize| (policy[state], self.constants[policy[state]] + bonus(state));
            let (values, _) = self.eliminate(choice, allowance)?;
            let worth = |row: usize| self.constants[row] + self.matrix.dot(row, &values);
            let mut changed = false;
            for (state, chosen) in policy.iter_mut().enumerate() {
                for row in self.matrix.rows(state) {
                    if goal.prefers(worth(row), worth(*chosen) * margin) {
                        (*chosen, changed) = (row, true);
                    }
                }
            }
            if !changed {
                return Some(values);
            }
        }
    }
}
