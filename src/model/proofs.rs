//! Facts about guards, proved from ranges or by trying every value of a few variables.

use super::{CommandId, Expr, Model, RangeTest, State, VariableId};

/// Valuations that one proof may try, and all the proofs of one prover together.
const MOST_POINTS: u64 = 4096;
const BUDGET: u64 = 40_000;

pub struct Prover<'m> {
    model: &'m Model,
    state: Vec<i32>,
    budget: u64,
}

impl<'m> Prover<'m> {
    pub fn new(model: &'m Model) -> Self {
        Self { model, state: vec![0; model.variables.len()], budget: BUDGET }
    }

    /// Whether the guards of these commands provably never hold all at once.
    pub fn never_together(&mut self, commands: impl Iterator<Item = CommandId> + Clone) -> bool {
        let guards = commands.map(|id| &self.model.guards()[id.index()]);
        let tests: Vec<_> = guards.clone().flat_map(|guard| guard.tests.iter().copied()).collect();
        let rests: Vec<_> = guards.filter_map(|guard| guard.rest.as_ref()).collect();
        self.model.contradict(&tests)
            || (!rests.is_empty()
                && self.always(&tests, &rests, |state| rests.iter().any(|rest| rest.eval_bool(state) == Ok(false))))
    }

    /// Whether `claim`, which reads only the variables of `reads`, provably holds wherever a command's guard does.
    pub fn under_guard(&mut self, command: CommandId, reads: &[&Expr], claim: impl Fn(&State) -> bool) -> bool {
        let guard = &self.model.guards()[command.index()];
        self.always(&guard.tests, reads, &claim)
            || guard.rest.as_ref().is_some_and(|rest| {
                let reads = [reads, &[rest]].concat();
                self.always(&guard.tests, &reads, |state| rest.eval_bool(state) == Ok(false) || claim(state))
            })
    }

    /// The values of its only variable for which an expression holds, if they form one range and it never fails.
    pub fn range_of_truth(&mut self, expr: &Expr, id: VariableId) -> Option<(i32, i32)> {
        let variable = self.model.variables.get(id.index())?;
        let points =
            Some(u64::from(variable.high.abs_diff(variable.low)) + 1).filter(|&points| points <= MOST_POINTS / 4)?;
        self.budget = self.budget.checked_sub(points)?;
        let mut holding = Vec::new();
        for value in variable.low..=variable.high {
            self.state[id.index()] = value;
            holding.extend(expr.eval_bool(&self.state).ok()?.then_some(value));
        }
        let (first, last) = (*holding.first()?, *holding.last()?);
        (first.abs_diff(last) as usize + 1 == holding.len()).then_some((first, last))
    }

    /// Whether `claim` holds for every valuation of the variables of `reads` that passes the tests.
    pub fn always(&mut self, tests: &[RangeTest], reads: &[&Expr], claim: impl Fn(&State) -> bool) -> bool {
        let size: u64 = reads.iter().map(|expr| u64::from(expr.size())).sum();
        let cost = 1 + size / 16;
        if cost > self.budget.min(64) {
            return false;
        }
        self.budget -= cost;
        let mut variables = Vec::<VariableId>::new();
        reads.iter().for_each(|expr| expr.visit_variables(&mut |id| variables.push(id)));
        variables.sort_unstable();
        variables.dedup();
        let ranges: Vec<_> = variables.iter().map(|&id| self.model.range_given(id, tests)).collect();
        let count = |&(low, high): &(i32, i32)| (i64::from(high) - i64::from(low) + 1).max(0) as u64;
        let points = ranges.iter().map(count).fold(1, u64::saturating_mul);
        points <= MOST_POINTS.min(self.budget / cost)
            && (0..points).all(|mut point| {
                self.budget -= cost;
                for (id, range) in variables.iter().zip(&ranges) {
                    self.state[id.index()] = range.0 + (point % count(range)) as i32;
                    point /= count(range);
                }
                claim(&self.state)
            })
    }
}
