//! The best choices in a region when the steps are not counted: value iteration, one component at a time.

use std::ops::Range;

use super::policy::{ENTRIES_PER_WORK, Policy, Solution};
use super::quotient::Quotient;
use super::region::{LOST, Node, WON};
use crate::method::schedulers::objective::Kind;
use crate::property::Goal;
use crate::watch::Limit;

/// Differences this small, as a share of a value, come from rounding.
const ROUNDING: f64 = 1e-14;

#[derive(Clone, Copy)]
pub struct Thoroughness {
    /// The error, as a share of each value, at which a component counts as solved.
    pub precision: f64,
    /// Of one component.
    pub most_sweeps: u64,
    /// Rows count as tied within this multiple of the last change. That keeps tables small, but a loop that leaks slowly
    /// can pass for a tie.
    pub slack: f64,
}

pub struct Iteration<'a> {
    quotient: &'a Quotient<'a>,
    goal: Goal,
    thoroughness: Thoroughness,
    limit: Limit<'a>,
    /// By unit. Unless a reward is negative, they rise from 0 and never pass the optimum.
    values: Vec<f64>,
    taken: Vec<u32>,
    is_settled: bool,
    backups: u64,
}

impl<'a> Iteration<'a> {
    pub fn new(quotient: &'a Quotient<'a>, thoroughness: Thoroughness, limit: Limit<'a>) -> Self {
        let (size, objective) = (quotient.matrix.state_count(), quotient.region.objective);
        let mut values = vec![0.0; size];
        for (end, value) in [LOST, WON].into_iter().zip(objective.end_values()) {
            values[quotient.units[end as usize] as usize] = value;
        }
        let (goal, taken) = (objective.goal, vec![0; size]);
        Self { quotient, goal, thoroughness, limit, values, taken, is_settled: true, backups: 0 }
    }

    /// Forgets all values.
    pub fn restart(&mut self) {
        *self = Self::new(self.quotient, self.thoroughness, self.limit);
    }

    fn set_frontier(&mut self, value: &dyn Fn(Node) -> f64) {
        let Quotient { region, units, .. } = self.quotient;
        for node in region.nodes().filter(|&node| region.is_frontier(node)) {
            self.values[units[node as usize] as usize] = value(node);
        }
    }

    fn components(&self) -> impl Iterator<Item = Range<usize>> + use<'a> {
        let Quotient { component_ends: ends, matrix, .. } = self.quotient;
        let ranges = std::iter::once(&0).chain(ends).zip(ends).map(|(&start, &end)| start as usize..end as usize);
        ranges.filter(|units| !matrix.rows(units.start).is_empty())
    }

    fn root_value(&self) -> f64 {
        self.values[self.quotient.units[self.quotient.region.root as usize] as usize]
    }

    #[inline]
    fn worth(&self, row: usize) -> f64 {
        self.quotient.rewards[row] + self.quotient.matrix.dot(row, &self.values)
    }

    /// Backs up each unit once. Gives the largest rise and the largest fall, as shares of the values.
    fn sweep(&mut self, units: Range<usize>) -> (f64, f64) {
        let (mut rise, mut fall) = (0.0f64, 0.0f64);
        for unit in units {
            let (old, rows) = (self.values[unit], self.quotient.matrix.rows(unit));
            // The row that made a value infinite leads to the cause; another might only lead back here.
            if old.is_infinite() {
                continue;
            }
            self.backups += 2 * rows.len() as u64;
            let mut best = (self.worth(rows.start), rows.start);
            for row in rows.skip(1) {
                let value = self.worth(row);
                best = if self.goal.prefers(value, best.0) { (value, row) } else { best };
            }
            (self.values[unit], self.taken[unit]) = (best.0, best.1 as u32);
            if best.0 != old {
                let change = if best.0.is_finite() { (best.0 - old) / best.0.abs().max(old.abs()) } else { 1.0 };
                (rise, fall) = (rise.max(change), fall.max(-change));
            }
        }
        (rise, fall)
    }

    /// Sweeps until the changes still to come, judged by how fast they shrink, are small. Gives the last change, or
    /// `None` if the limit is reached.
    fn converge(&mut self, units: Range<usize>) -> Option<f64> {
        if units.len() == 1 {
            self.sweep(units);
            return Some(0.0);
        }
        let mut previous = 1.0;
        for _ in 0..self.thoroughness.most_sweeps {
            let checked = self.backups >> 20;
            let (rise, fall) = self.sweep(units.clone());
            let change = rise.max(fall);
            if change <= ROUNDING || change <= self.thoroughness.precision * (1.0 - change / previous) {
                return Some(change);
            }
            if self.backups >> 20 != checked && self.limit.reached() {
                return None;
            }
            previous = change;
        }
        self.is_settled = false;
        Some(0.0)
    }

    /// Takes the first row that is as good as the values can tell. Ties that fall one way keep paths, and so the table,
    /// to few states.
    fn break_ties(&mut self, units: Range<usize>, noise: f64) {
        for unit in units {
            let (best, rows) = (self.worth(self.taken[unit] as usize), self.quotient.matrix.rows(unit));
            let mut earlier = rows.start..self.taken[unit] as usize;
            if best.is_finite()
                && let Some(row) = earlier.find(|&row| (self.worth(row) - best).abs() <= noise * best.abs())
            {
                self.taken[unit] = row as u32;
            }
        }
    }

    /// `None` if the limit is reached.
    pub fn solve(&mut self, frontier: &dyn Fn(Node) -> f64) -> Option<Solution> {
        self.set_frontier(frontier);
        for units in self.components() {
            let change = self.converge(units.clone())?;
            self.break_ties(units, self.thoroughness.slack * change + 100.0 * ROUNDING);
        }
        let policy = Policy { offsets: self.quotient.offsets(&self.taken), ..Policy::default() };
        let work = std::mem::take(&mut self.backups) / ENTRIES_PER_WORK;
        Some(Solution { policy, value: self.root_value(), is_settled: self.is_settled, work })
    }

    /// After `solve`, a value that the maximum does not exceed if the frontier's values do not. Raises each component a
    /// little, and sweeps until no value rises: the least fixed point then lies below.
    pub fn ceiling(mut self) -> Option<f64> {
        let top = if self.quotient.region.objective.kind == Kind::Reach { 1.0 } else { f64::INFINITY };
        for units in self.components() {
            self.converge(units.clone())?;
            let mut is_proved = units.len() == 1;
            for margin in [2.0, 16.0, 128.0].map(|factor| factor * self.thoroughness.precision) {
                if !is_proved && !self.limit.reached() {
                    self.values[units.clone()].iter_mut().for_each(|value| *value = top.min(*value * (1.0 + margin)));
                    is_proved = (0..200).any(|_| self.sweep(units.clone()).0 <= ROUNDING);
                }
            }
            if !is_proved {
                self.values[units].fill(top);
            }
        }
        Some(self.root_value())
    }
}
