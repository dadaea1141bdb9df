//! Values over a matrix, with bounds on their error. Rewards and values here are never negative, so that sums cannot
//! cancel and every error is relative.

mod columns;
mod component;
mod distant;
mod eliminate;
mod iterate;
mod long_run;
mod poisson;
mod policy;
mod signed;
mod squaring;
mod steps;
mod sweep;
mod system;
mod transient;
mod unbounded;

use super::graph::Graph;
use super::matrix::{Index, Matrix, Set};
use super::meter::{Cost, Meter, SWEPT_ENTRY, VISITED_ENTRY};
use crate::error::{Error, Result};
use crate::property::Goal;

/// Smaller values are dropped, before they become subnormal.
const NEGLIGIBLE: f64 = 1e-300;

/// A bound on all that dropping them can add up to.
const UNDERFLOW: f64 = 1e-280;

/// A sweep that costs less is not worth waking other threads for.
const PARALLEL_COST: Cost = 100_000;

/// A value for each state.
#[derive(Clone)]
pub struct Values {
    pub values: Vec<f64>,
    /// Relative. A value with no error is exact; any other may also be off by `UNDERFLOW`.
    errors: Vec<f64>,
}

impl Values {
    pub fn exact(values: Vec<f64>) -> Self {
        Self { errors: vec![0.0; values.len()], values }
    }

    /// `value` in a set, and 0 elsewhere.
    pub fn on(set: &Set, value: f64) -> Self {
        Self::exact((0..set.len()).map(|state| if set[state] { value } else { 0.0 }).collect())
    }

    pub fn fix(&mut self, states: &Set, value: f64) {
        states.ones().for_each(|state| (self.values[state], self.errors[state]) = (value, 0.0));
    }

    pub fn interval(&self, state: usize) -> (f64, f64) {
        let (value, error) = (self.values[state], self.errors[state]);
        if error == 0.0 || value.is_infinite() {
            return (value, value);
        }
        let margin = value * (error + f64::EPSILON) + UNDERFLOW;
        ((value - margin).max(0.0), value + margin)
    }

    fn worst_error(&self) -> f64 {
        self.errors.iter().fold(0.0, |worst, &error| error.max(worst))
    }
}

/// The relative error of a result with two causes of error.
fn compound(a: f64, b: f64) -> f64 {
    a + b + a * b
}

/// The relative rounding error of a weighted mean of this many terms.
fn rounding(terms: usize) -> f64 {
    (terms + 3) as f64 * f64::EPSILON
}

fn flush(value: f64) -> f64 {
    if value < NEGLIGIBLE { 0.0 } else { value }
}

/// The best of the values of a state's rows.
#[inline(always)]
fn optimum(goal: Option<Goal>, values: impl Iterator<Item = f64>) -> f64 {
    if goal == Some(Goal::Min) {
        values.fold(f64::INFINITY, |best, value| if value < best { value } else { best })
    } else {
        values.fold(f64::NEG_INFINITY, |best, value| if value > best { value } else { best })
    }
}

/// The cost of backing up every state of a matrix once.
fn sweep_cost(matrix: &Matrix) -> Cost {
    (matrix.entry_count() / 2 + matrix.row_count() + 4) as Cost * SWEPT_ENTRY
}

pub fn uncertifiable(reason: &str) -> Error {
    Error::imprecise(format!("the exact engine cannot certify the error of this value: {reason}"))
        .with_help("simulation may still estimate it")
}

/// A matrix, and what is asked of its values.
#[derive(Clone, Copy)]
pub struct Solver<'a> {
    /// Rows sum to 1, unless their weights are rates.
    pub matrix: &'a Matrix,
    pub continuous: bool,
    /// `None` for a chain.
    pub goal: Option<Goal>,
    /// The states whose values matter; those of others may be left wrong. `None` stands for all.
    pub wanted: Option<&'a [Index]>,
    /// The relative error to aim for. The error reached is part of the result.
    pub precision: f64,
    /// Whether any positive number may stand for a positive probability. The graph settles that, exactly.
    pub sign_only: bool,
    pub meter: &'a Meter<'a>,
}

impl Solver<'_> {
    /// The solver for a first stage, whose values a second one reads.
    pub fn first_stage(&self) -> Self {
        Self { wanted: None, precision: self.precision / 2.0, ..*self }
    }

    fn size(&self) -> usize {
        self.matrix.state_count()
    }

    fn graph(&self) -> Result<Graph<'_>> {
        Graph::metered(self.matrix, self.meter)
    }

    /// Counts a visit to a state and its edges.
    #[inline]
    fn visit(&self, state: usize) -> Result<()> {
        self.meter.spend((self.matrix.successors(state).len() as Cost + 1) * VISITED_ENTRY)
    }

    /// Those of `states` that a wanted state leads to without leaving them.
    fn relevant(&self, states: &Set) -> Result<Set> {
        self.relevant_by_depth(states, |_, _| {})
    }

    /// As `relevant`, showing each with the fewest steps that lead to it.
    fn relevant_by_depth(&self, states: &Set, mut found: impl FnMut(usize, u64)) -> Result<Set> {
        let Some(wanted) = self.wanted else {
            states.ones().for_each(|state| found(state, 0));
            return Ok(states.clone());
        };
        let mut reached = Set::with_capacity(states.len());
        let mut queue: Vec<Index> = Vec::new();
        let (mut candidates, mut next, mut level_end, mut depth) = (wanted, 0, None, 0);
        loop {
            queue.extend(candidates.iter().filter(|&&state| states[state as usize] && !reached.put(state as usize)));
            let Some(&state) = queue.get(next) else { return Ok(reached) };
            self.visit(state as usize)?;
            if next == *level_end.get_or_insert(queue.len()) {
                (level_end, depth) = (Some(queue.len()), depth + 1);
            }
            found(state as usize, depth);
            (candidates, next) = (self.matrix.successors(state as usize), next + 1);
        }
    }
}
