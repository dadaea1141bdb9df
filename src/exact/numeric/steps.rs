//! Values after a number of steps.

use super::distant::{LONG_HORIZON, Range, midpoints};
use super::squaring::Dense;
use super::sweep::Sweeper;
use super::{Solver, Values, compound, rounding, uncertifiable};
use crate::error::Result;
use crate::exact::matrix::Set;
use crate::exact::meter::Cost;

/// Under a long horizon, values are compared over this many steps, and then over twice as many each time. It is a
/// multiple of every period up to 8.
const FIRST_SPAN: u64 = 840;

/// A backward iteration, of which `done` steps have been taken or skipped.
struct Iteration<'a> {
    solver: Solver<'a>,
    rewards: Option<&'a [f64]>,
    sweeper: Sweeper<'a>,
    count: u64,
    done: u64,
    /// The relative error of the values before the last `taken` steps, and that which each step adds.
    inherited: f64,
    taken: u64,
    step_error: f64,
    /// Whether a value may have become 0 by underflow, in steps that were skipped.
    has_dropped: bool,
}

impl Solver<'_> {
    /// The expected value after `count` steps, plus the rewards, by row, on the way. A path stops where it leaves `moving`.
    /// In continuous time a step is a jump. With rewards, the values must start at 0.
    pub fn steps(&self, count: u64, moving: &Set, rewards: Option<&[f64]>, mut start: Values) -> Result<Values> {
        let (inherited, step_error) = (start.worst_error(), rounding(self.matrix.longest_row()));
        let has_lost = |(&value, &error): (&f64, &f64)| value == 0.0 && error > 0.0;
        let had_underflowed = start.values.iter().zip(&start.errors).any(has_lost);
        let sweeper = Sweeper::new(*self, moving, rewards, std::mem::take(&mut start.values))?;
        if count == 0 || sweeper.moving.is_clear() {
            return Ok(Values { values: sweeper.values, ..start });
        }
        let mut iteration = Iteration {
            solver: *self,
            rewards,
            sweeper,
            count,
            done: 0,
            inherited,
            taken: 0,
            step_error,
            has_dropped: false,
        };
        if count >= LONG_HORIZON {
            iteration.skip_ahead()?;
        }
        while iteration.done < count && iteration.sweeper.has_changed() {
            iteration.step(count - iteration.done - 1)?;
        }
        iteration.taken += count - iteration.done;

        let (error, Iteration { sweeper, has_dropped, .. }) = (iteration.error(), iteration);
        let underflowed = had_underflowed || has_dropped || sweeper.may_have_underflowed();
        for state in sweeper.moving.ones() {
            let is_exact = self.sign_only || (sweeper.values[state] == 0.0 && !underflowed);
            start.errors[state] = if is_exact { 0.0 } else { error };
        }
        Ok(Values { values: sweeper.values, ..start })
    }
}

impl Iteration<'_> {
    fn error(&self) -> f64 {
        compound(self.inherited, (self.taken as f64 * self.step_error).exp_m1())
    }

    /// `depth` is as in `Sweeper::step`.
    fn step(&mut self, depth: u64) -> Result<()> {
        if self.taken as f64 * self.step_error > 1e-4 {
            return Err(uncertifiable("rounding errors add up over so many steps"));
        }
        let cost = self.sweeper.step(depth);
        (self.done, self.taken) = (self.done + 1, self.taken + 1);
        self.solver.meter.spend_solving(cost, self.done, Some(self.count), "steps")
    }

    /// Takes steps until the rest can be skipped, or most of it, or until little is left.
    fn skip_ahead(&mut self) -> Result<()> {
        let (began, mut span) = (self.solver.meter.spent(), FIRST_SPAN);
        while (self.count - self.done) / 8 > span {
            let earlier = self.sweeper.values.clone();
            let mut best_rows = Set::with_capacity(self.solver.matrix.row_count());
            let end = self.done + span;
            while self.done < end && self.sweeper.has_changed() {
                if self.rewards.is_some() {
                    self.sweeper.mark_best_rows(&mut best_rows);
                }
                self.step(u64::MAX)?;
            }
            // Once the values are still, further steps would give the same.
            (self.done, self.taken) = (end, self.taken + end - self.done);
            let (left, is_still) = (self.count - self.done, !self.sweeper.has_changed());
            if is_still && (self.solver.sign_only || self.count as f64 * self.step_error < self.solver.precision / 8.0)
            {
                break;
            }
            // Proofs may cost as much as the steps have so far. Once the values are still, more steps cannot help.
            let stepping = left.saturating_mul(self.sweeper.full_cost());
            let allowance = if is_still { stepping } else { stepping.min(self.solver.meter.spent() - began) };
            let skipped = match self.rewards {
                _ if self.solver.sign_only => {
                    (earlier == self.sweeper.values).then(|| (left - left % span, earlier.clone(), 0.0))
                }
                None => self.by_limit(allowance)?.map(|(values, error)| (left, values, error)),
                Some(rewards) => {
                    let extrapolated = self.by_gain(rewards, &earlier, left / span, &best_rows, allowance)?;
                    extrapolated.map(|(values, error)| (left - left % span, values, error))
                }
            };
            let skipped = if skipped.is_some() { skipped } else { self.by_squaring(allowance)? };
            if let Some((steps, values, error)) = skipped {
                tracing::info!("after {} steps, {steps} more are skipped, with an error of {error:.1e}", self.done);
                let is_gone = |((now, before), later): ((&f64, &f64), &f64)| now + before > 0.0 && *later == 0.0;
                self.has_dropped = self.sweeper.values.iter().zip(&earlier).zip(&values).any(is_gone);
                self.sweeper.restart(values);
                (self.done, self.inherited, self.taken) = (self.done + steps, error, 0);
                break;
            } else if is_still {
                break;
            }
            span *= 2;
        }
        Ok(())
    }

    fn accept(&self, ranges: impl Iterator<Item = Range>) -> Option<(Vec<f64>, f64)> {
        let (mut values, error) = midpoints(ranges, self.inherited + self.solver.precision / 2.0)?;
        self.sweeper.moving.zeroes().for_each(|state| values[state] = self.sweeper.values[state]);
        Some((values, error))
    }

    /// Without rewards: the values after any further number of steps, if they have converged.
    fn by_limit(&self, allowance: Cost) -> Result<Option<(Vec<f64>, f64)>> {
        let (Sweeper { moving, values, .. }, error) = (&self.sweeper, self.error());
        let mut best_rows = Set::with_capacity(self.solver.matrix.row_count());
        self.sweeper.mark_best_rows(&mut best_rows);
        let Some(ranges) = self.solver.future_ranges(moving, &best_rows, [values, values], allowance)? else {
            return Ok(None);
        };
        Ok(self.accept(ranges.into_iter().map(|(low, high)| (low * (1.0 - error), high * (1.0 + error)))))
    }

    /// With rewards: the values after this many further spans, if what a span gains has converged. `earlier` are the
    /// values before the last span.
    fn by_gain(
        &self,
        rewards: &[f64],
        earlier: &[f64],
        spans: u64,
        best_rows: &Set,
        allowance: Cost,
    ) -> Result<Option<(Vec<f64>, f64)>> {
        let (Sweeper { moving, values, .. }, error) = (&self.sweeper, self.error());
        let gains = [-2.0, 2.0].map(|side| {
            let gain = |(now, before): (&f64, &f64)| (now - before + side * error * now).max(0.0);
            values.iter().zip(earlier).map(gain).collect::<Vec<_>>()
        });
        let Some(gains) = self.solver.future_ranges(moving, best_rows, [&gains[0], &gains[1]], allowance)? else {
            return Ok(None);
        };
        // Where nothing is gained in the long run, the rounding of the gain would add up. The total bounds those values.
        let totals = self.solver.within(allowance, |solver| solver.total_reward(rewards))?;
        Ok(self.accept(gains.into_iter().enumerate().map(|(state, (least, most))| {
            let total = totals.as_ref().map_or(f64::INFINITY, |totals| totals.interval(state).1);
            let low = values[state] * (1.0 - error) + spans as f64 * least;
            let high = total.min(values[state] * (1.0 + error) + spans as f64 * most);
            if moving[state] { (low, high) } else { (0.0, 0.0) }
        })))
    }

    /// In a chain, skips all that is left by powers of its matrix, if that is within the allowance.
    fn by_squaring(&self, allowance: Cost) -> Result<Option<(u64, Vec<f64>, f64)>> {
        let (Sweeper { moving, values, .. }, left) = (&self.sweeper, self.count - self.done);
        if self.solver.goal.is_some() || self.solver.sign_only || !Dense::is_within(moving, left, allowance) {
            return Ok(None);
        }
        let (matrix, states) = (self.solver.matrix, moving.ones().collect::<Vec<_>>());
        let constant = |&state: &usize| {
            let stopped = matrix.entries(state).filter(|&(target, _)| !moving[target]);
            self.rewards.map_or(0.0, |rewards| rewards[state]) + stopped.map(|(to, p)| p * values[to]).sum::<f64>()
        };
        let constants: Vec<_> = states.iter().map(constant).collect();
        let start: Vec<_> = states.iter().map(|&state| values[state]).collect();
        let (last, sums) = Dense::new(matrix, &states, None).power(left, &start, &constants, self.solver.meter)?;
        let mut values = values.clone();
        states.iter().zip(last.iter().zip(sums)).for_each(|(&state, (last, sum))| values[state] = last + sum);
        Ok(Some((left, values, compound(self.error(), 2.0 * self.step_error + Dense::error(states.len(), left)))))
    }
}
