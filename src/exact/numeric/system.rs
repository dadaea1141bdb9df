//! Optimality equations, solved one strongly connected component at a time.

use super::component::Component;
use super::{Solver, UNDERFLOW, Values, compound, flush, optimum, rounding};
use crate::error::Result;
use crate::exact::matrix::{Index, Set};
use crate::exact::meter::{Cost, VISITED_ENTRY};

/// One row, with the states outside its component folded in.
#[derive(Default)]
struct Row {
    /// The weight of all entries but the self-loop.
    total: f64,
    exit: f64,
    constant: f64,
    /// The worst error among the values in `constant`.
    error: f64,
}

impl Row {
    /// A row that only loops, or that risks an infinite value, is never the one that a minimum takes.
    fn is_usable(&self) -> bool {
        self.total > 0.0 && self.constant.is_finite()
    }
}

const OUTSIDE: Index = Index::MAX;

impl Solver<'_> {
    /// Gives each `unknown` state the best, over its rows, of (reward + Σ weight · value) / Σ weight.
    ///
    /// The solution must be finite and unique: a scheduler that stays among the unknown states for ever may exist only
    /// under a minimum, and only if it earns without end.
    pub fn solve(&self, unknown: &Set, rewards: Option<&[f64]>, mut result: Values) -> Result<Values> {
        let unknown = self.relevant(unknown)?;
        if unknown.is_clear() {
            return Ok(result);
        }
        let graph = self.graph()?;
        let components = graph.strong_components(&unknown, &graph.all_rows());
        graph.finish()?;
        // Errors add up along a path through the components, so they share the precision, by size.
        let cyclic: usize = components.iter().map(<[_]>::len).filter(|&size| size > 1).sum();
        let mut positions = vec![OUTSIDE; self.size()];
        let mut component = Component::new(self.goal);
        let (mut done, total) = (0, unknown.count_ones(..) as u64);
        let mut underflowed = false;
        for states in components.iter() {
            if let [state] = *states {
                self.visit(state as usize)?;
                self.solve_single(state as usize, rewards, &positions, &mut result);
            } else {
                states.iter().zip(0..).for_each(|(&state, position)| positions[state as usize] = position);
                let inherited = self.extract(states, rewards, &positions, &result, &mut component)?;
                let tolerance = self.precision * 0.9 * states.len() as f64 / cyclic as f64;
                let (values, error) = component.solve(tolerance, self.meter)?;
                for (&state, value) in states.iter().zip(values) {
                    positions[state as usize] = OUTSIDE;
                    result.values[state as usize] = value;
                    result.errors[state as usize] = compound(inherited, error);
                }
            }
            let is_tiny =
                |&state: &Index| (f64::from_bits(1)..UNDERFLOW.sqrt()).contains(&result.values[state as usize]);
            underflowed |= states.iter().any(is_tiny);
            done += states.len() as u64;
            self.meter.spend_solving(2 * states.len() as Cost * VISITED_ENTRY, done, Some(total), "states")?;
        }
        if !underflowed {
            unknown.ones().filter(|&state| result.values[state] == 0.0).for_each(|state| result.errors[state] = 0.0);
        }
        Ok(result)
    }

    fn fold_row(&self, state: usize, row: usize, rewards: Option<&[f64]>, positions: &[Index], known: &Values) -> Row {
        let mut folded = Row { constant: rewards.map_or(0.0, |rewards| rewards[row]), ..Row::default() };
        for (target, weight) in self.matrix.entries(row).filter(|&(target, _)| target != state) {
            folded.total += weight;
            if positions[target] == OUTSIDE {
                folded.exit += weight;
                folded.constant += weight * known.values[target];
                folded.error = folded.error.max(known.errors[target]);
            }
        }
        folded
    }

    fn solve_single(&self, state: usize, rewards: Option<&[f64]>, positions: &[Index], result: &mut Values) {
        let mut error = 0.0f64;
        let rows = self.matrix.rows(state).filter_map(|row| {
            let folded = self.fold_row(state, row, rewards, positions, result);
            error = error.max(compound(folded.error, rounding(self.matrix.targets(row).len())));
            (folded.total > 0.0).then(|| folded.constant / folded.total)
        });
        result.values[state] = flush(optimum(self.goal, rows));
        result.errors[state] = error;
    }

    /// Copies the equations of some states. Returns the worst error of the known values that they use.
    fn extract(
        &self,
        states: &[Index],
        rewards: Option<&[f64]>,
        positions: &[Index],
        known: &Values,
        component: &mut Component,
    ) -> Result<f64> {
        component.clear();
        let mut inherited = 0.0f64;
        for state in states.iter().map(|&state| state as usize) {
            self.visit(state)?;
            for row in self.matrix.rows(state) {
                let folded = self.fold_row(state, row, rewards, positions, known);
                if !folded.is_usable() {
                    continue;
                }
                for (target, weight) in self.matrix.entries(row) {
                    if positions[target] == OUTSIDE {
                        component.floor = component.floor.min(known.values[target]);
                    } else if target != state {
                        component.matrix.push(positions[target], weight / folded.total);
                    }
                }
                component.matrix.end_row();
                component.constants.push(folded.constant / folded.total);
                component.exits.push(folded.exit / folded.total);
                component.rounding = component.rounding.max(rounding(self.matrix.targets(row).len()));
                inherited = inherited.max(folded.error);
            }
            component.matrix.end_state();
        }
        Ok(inherited)
    }
}
