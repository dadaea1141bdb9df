//! Probabilities and rewards with no bound on time. The graph settles the extremes, and leaves equations with one solution.

use super::{Solver, Values};
use crate::error::Result;
use crate::exact::graph::EndComponents;
use crate::exact::matrix::{Index, Matrix, Set, complement, set_of};
use crate::property::Goal;

impl Solver<'_> {
    /// The probability of `hold U target`, or of its negation. That is solved for itself, since one minus a probability
    /// near 1 has no relative precision.
    pub fn reach(&self, hold: &Set, target: &Set, negated: bool) -> Result<Values> {
        let goal = if negated { self.goal.map(Goal::opposite) } else { self.goal };
        let graph = self.graph()?;
        let possible = graph.possible(hold, target, goal);
        if self.sign_only && !negated {
            return graph.finish().map(|()| Values::on(&possible, 1.0));
        }
        let sure = graph.almost_sure(&possible, target, goal);
        if self.sign_only {
            return graph.finish().map(|()| Values::on(&complement(&sure), 1.0));
        }
        let unknown = self.relevant(&(&possible ^ &sure))?;
        let known = Values::on(&if negated { complement(&possible) } else { sure }, 1.0);
        let idling = (goal == Some(Goal::Max)).then(|| graph.end_components(&unknown, &graph.all_rows()));
        graph.finish()?;
        let mut result = self.solve_collapsed(idling, None, &unknown, None, known)?;
        unknown.ones().for_each(|state| result.errors[state] = result.errors[state].max(f64::EPSILON));
        Ok(result)
    }

    /// The reward, given by row, that is earned before `target`; infinite where that can be missed.
    pub fn reward_until(&self, rewards: &[f64], target: &Set) -> Result<Values> {
        let graph = self.graph()?;
        let goal = self.goal.map(Goal::opposite);
        let finite = graph.almost_sure(&graph.possible(&complement(target), target, goal), target, goal);
        let unknown = &finite ^ target;
        let idling = (self.goal == Some(Goal::Min)).then(|| graph.end_components(&unknown, &free_rows(rewards)));
        graph.finish()?;
        self.solve_collapsed(idling, None, &unknown, Some(rewards), Values::on(&complement(&finite), f64::INFINITY))
    }

    /// The reward over the whole path.
    pub fn total_reward(&self, rewards: &[f64]) -> Result<Values> {
        let (graph, all) = (self.graph()?, set_of(self.size(), |_| true));
        if self.goal != Some(Goal::Max) {
            let resting = graph.end_components(&all, &free_rows(rewards)).components.members(self.size());
            graph.finish()?;
            return self.reward_until(rewards, &resting);
        }
        let ends = graph.end_components(&all, &graph.all_rows());
        let earning =
            set_of(self.size(), |state| self.matrix.rows(state).any(|row| ends.rows[row] && rewards[row] > 0.0));
        let infinite = graph.can_reach(&all, &earning);
        graph.finish()?;
        let (stays, known) = (vec![0.0; ends.components.len()], Values::on(&infinite, f64::INFINITY));
        self.solve_collapsed(Some(ends), Some(&stays), &complement(&infinite), Some(rewards), known)
    }

    /// Solves with each end component merged into its first state. `stays` gives each the choice to stop, for that reward.
    pub(super) fn solve_collapsed(
        &self,
        ends: Option<EndComponents>,
        stays: Option<&[f64]>,
        unknown: &Set,
        rewards: Option<&[f64]>,
        mut known: Values,
    ) -> Result<Values> {
        let Some(ends) = ends.filter(|ends| !ends.components.is_empty()) else {
            return self.solve(unknown, rewards, known);
        };
        let stop = self.size();
        let mut heads: Vec<Index> = (0..stop as Index).collect();
        let mut merged = Vec::with_capacity(ends.components.len());
        for (number, states) in ends.components.iter().enumerate() {
            states.iter().for_each(|&state| heads[state as usize] = states[0]);
            merged.push((states, stays.map(|stays| stays[number])));
        }
        merged.sort_unstable_by_key(|(states, _)| states[0]);
        let mut merged = merged.into_iter().peekable();

        let (mut matrix, mut new_rewards, mut entries) = (Matrix::default(), Vec::new(), Vec::new());
        for state in 0..stop as Index {
            self.visit(state as usize)?;
            let mut add_row = |row: &mut dyn Iterator<Item = (Index, f64)>, reward: f64| {
                entries.extend(row);
                matrix.push_row(&mut entries);
                new_rewards.push(reward);
            };
            let alone = [state];
            let (members, stay) = merged.next_if(|(states, _)| states[0] == state).unwrap_or((&alone, None));
            if heads[state as usize] != state {
                add_row(&mut std::iter::once((heads[state as usize], 1.0)), 0.0);
            } else if unknown[state as usize] {
                let rows = members.iter().flat_map(|&member| self.matrix.rows(member as usize));
                for row in rows.filter(|&row| !ends.rows[row]) {
                    let reward = rewards.map_or(0.0, |rewards| rewards[row]);
                    add_row(&mut self.matrix.entries(row).map(|(target, weight)| (heads[target], weight)), reward);
                }
                if let Some(reward) = stay {
                    add_row(&mut std::iter::once((stop as Index, 1.0)), reward);
                }
            }
            matrix.end_state();
        }
        matrix.end_state();

        let mut unknown = unknown.clone();
        unknown.grow(stop + 1);
        known.values.push(0.0);
        known.errors.push(0.0);
        let mut result = Solver { matrix: &matrix, ..*self }.solve(&unknown, Some(&new_rewards), known)?;
        result.values.pop();
        result.errors.pop();
        Ok(result)
    }
}

pub(super) fn free_rows(rewards: &[f64]) -> Set {
    set_of(rewards.len(), |row| rewards[row] == 0.0)
}
