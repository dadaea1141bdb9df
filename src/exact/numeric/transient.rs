//! Values at a moment of continuous time, by uniformisation.
//!
//! Both kinds of value are a series Σ cₖ Aᵏ v, where A is the uniformised matrix among the states that still move. The series
//! ends when its tail is known well enough. That is often long before the Poisson weights fade: once every entry of Aᵏ v
//! changes by nearly the same factor in a step, all later steps keep within the range of those factors.

use rayon::prelude::*;

use super::distant::{LONG_HORIZON, midpoint};
use super::poisson::{Coefficients, Reading};
use super::squaring::Dense;
use super::{NEGLIGIBLE, PARALLEL_COST, Solver, Values, compound, flush, rounding, sweep_cost, uncertifiable};
use crate::error::Result;
use crate::exact::matrix::{Matrix, Set, set_of};
use crate::exact::meter::{Cost, SWEPT_ENTRY};

/// The uniformisation rate over the greatest exit rate. Above 1, so that no diagonal entry is lost to cancellation.
const HEADROOM: f64 = 1.0625;
/// The weights of more expected jumps than this do not fit in memory. Then the series has to converge within this work.
const MOST_JUMPS: f64 = 1e11;
const MOST_WORK_BEYOND: Cost = 5_000_000_000;

impl Solver<'_> {
    /// The expected value at `time`. A path stops where it leaves `moving`.
    pub fn transient(&self, time: f64, moving: &Set, mut start: Values) -> Result<Values> {
        if time == 0.0 {
            return Ok(start);
        }
        if self.sign_only {
            let positive = set_of(self.size(), |state| start.values[state] > 0.0);
            return Ok(Values::on(&self.can_reach(moving, &positive)?, 1.0));
        }
        let stopping = |state: usize| {
            self.matrix.entries(state).filter(|&(to, _)| !moving[to]).map(|(to, rate)| rate * start.values[to]).sum()
        };
        let stopped =
            self.series(Reading::Integral, time, moving, &(0..self.size()).map(stopping).collect::<Vec<_>>())?;
        let running = self.series(Reading::Final, time, moving, &start.values)?;
        let inherited = compound(start.worst_error(), rounding(self.matrix.longest_row()));
        for state in moving.ones() {
            let error = stopped.errors[state].max(running.errors[state]);
            start.values[state] = stopped.values[state] + running.values[state];
            start.errors[state] = if error > 0.0 { compound(inherited, error) } else { 0.0 };
        }
        Ok(start)
    }

    /// The expected integral of a rate of reward until `time`.
    pub fn accumulate(&self, time: f64, rewards: &[f64]) -> Result<Values> {
        let moving = set_of(self.size(), |_| time > 0.0);
        self.series(Reading::Integral, time, &moving, rewards)
    }

    fn can_reach(&self, through: &Set, target: &Set) -> Result<Set> {
        let graph = self.graph()?;
        let states = graph.can_reach(through, target);
        graph.finish().map(|()| states)
    }

    /// Reads `values` along the paths that are still within `moving`.
    fn series(&self, reading: Reading, time: f64, moving: &Set, values: &[f64]) -> Result<Values> {
        let mut result = Values::exact(vec![0.0; self.size()]);
        let positive = set_of(self.size(), |state| moving[state] && values[state] > 0.0);
        if positive.is_clear() {
            return Ok(result);
        }
        let active = self.relevant(&self.can_reach(moving, &positive)?)?;
        let states: Vec<usize> = active.ones().collect();
        let mut positions = vec![0; self.size()];
        states.iter().zip(0..).for_each(|(&state, position)| positions[state] = position);
        let watched: Vec<usize> = match self.wanted {
            Some(wanted) => wanted.iter().map(|&state| state as usize).filter(|&state| active[state]).collect(),
            None => states.clone(),
        };

        let exit = |state: usize| self.matrix.entries(state).filter(|&(to, _)| to != state).map(|(_, rate)| rate).sum();
        let rate = HEADROOM * states.iter().fold(1e-3 / time, |rate: f64, &state| rate.max(exit(state)));
        let mut uniform = Matrix::default();
        for &state in &states {
            self.visit(state)?;
            for (target, weight) in self.matrix.entries(state).filter(|&(to, _)| to != state && active[to]) {
                uniform.push(positions[target], weight / rate);
            }
            uniform.push(positions[state], 1.0 - exit(state) / rate);
            uniform.end_row();
            uniform.end_state();
        }
        let series = Series {
            solver: *self,
            term: states.iter().map(|&state| values[state]).collect(),
            sums: vec![0.0; watched.len()],
            watched: watched.iter().map(|&state| positions[state] as usize).collect(),
            coefficients: Coefficients::new(reading, rate, time),
            // The diagonal is a difference, which magnifies the rounding of the exit rate.
            step_error: rounding(self.matrix.longest_row()) * (1.0 + 0.5 / (HEADROOM - 1.0)),
            uniform,
            active,
            index: 0,
            skipped: 0,
        };
        let sums = series.sum()?;
        watched.into_iter().zip(sums).for_each(|(state, sum)| (result.values[state], result.errors[state]) = sum);
        Ok(result)
    }
}

/// A sum and its relative error.
type Sum = (f64, f64);

/// A series that has been summed up to `index`. Its places are the `active` states, in order.
struct Series<'a> {
    solver: Solver<'a>,
    active: Set,
    uniform: Matrix,
    coefficients: Coefficients,
    index: u64,
    /// Terms that were added without the rounding error of a step each.
    skipped: u64,
    step_error: f64,
    term: Vec<f64>,
    watched: Vec<usize>,
    /// By watched place.
    sums: Vec<f64>,
}

impl Series<'_> {
    /// The sum at each watched place.
    fn sum(mut self) -> Result<Vec<Sum>> {
        let (meter, cost) = (self.solver.meter, sweep_cost(&self.uniform));
        let (mut next, mut next_look, began) = (self.term.clone(), 8, meter.spent());
        let is_long = self.coefficients.jumps() >= LONG_HORIZON as f64;
        while self.index < self.coefficients.end() {
            let (jumps, spent) = (self.coefficients.jumps(), meter.spent() - began);
            if jumps > MOST_JUMPS && (spent > MOST_WORK_BEYOND || self.index == self.coefficients.first) {
                return Err(uncertifiable(&format!("the time bound spans some {jumps:.0e} jumps")));
            }
            if self.coefficients.window.is_empty() && self.index == self.coefficients.first {
                self.list_window()?;
            }
            if is_long && self.index >= 256 && self.index.is_power_of_two() && 8 * self.index < jumps as u64 {
                if let Some(sums) = self.by_limit(spent)? {
                    tracing::info!("the values have converged after {} of {jumps:.1e} jumps", self.index);
                    return Ok(sums);
                }
                self.skip_by_squaring(spent)?;
            }
            self.multiply(&mut next, cost);
            if self.index >= next_look {
                let look_cost = (4 * self.coefficients.window.len() + next.len()) as Cost * SWEPT_ENTRY;
                let gap = (self.index / 16).min(if self.index < self.coefficients.first { u64::MAX } else { 256 });
                next_look = self.index + 4 + gap.max(if is_long { look_cost / cost } else { 0 });
                meter.spend(look_cost)?;
                if let Some(sums) = self.by_tail(&next)? {
                    return Ok(sums);
                }
            }
            let coefficient = self.coefficients.at(self.index);
            if coefficient > 0.0 {
                self.sums
                    .iter_mut()
                    .zip(&self.watched)
                    .for_each(|(sum, &place)| *sum += coefficient * self.term[place]);
            }
            std::mem::swap(&mut self.term, &mut next);
            self.index += 1;
            meter.spend_solving(cost, self.index, Some(self.coefficients.end()), "jumps")?;
        }
        Ok(self.sums.iter().map(|&sum| (sum, self.rounded())).collect())
    }

    fn list_window(&mut self) -> Result<()> {
        self.solver.meter.spend(800 * self.coefficients.jumps().sqrt() as Cost)?;
        self.coefficients.list_window();
        Ok(())
    }

    fn multiply(&self, next: &mut [f64], cost: Cost) {
        const CHUNK: usize = 2048;
        let multiply = |(chunk, values): (usize, &mut [f64])| {
            let places = values.iter_mut().zip(chunk * CHUNK..);
            places.for_each(|(value, place)| *value = flush(self.uniform.dot(place, &self.term)));
        };
        if cost < PARALLEL_COST {
            multiply((0, next));
        } else {
            next.par_chunks_mut(CHUNK).enumerate().for_each(multiply);
        }
    }

    /// The relative error that rounding has caused so far.
    fn rounded(&self) -> f64 {
        let squared = if self.skipped > 0 { Dense::error(self.term.len(), self.skipped) } else { 0.0 };
        let stepped = ((self.index - self.skipped) as f64 * self.step_error).exp_m1();
        stepped + rounding(2 * self.coefficients.window.len()) + squared
    }

    /// The sums, if the ratios between this term and the next bound the rest closely enough.
    fn by_tail(&self, next: &[f64]) -> Result<Option<Vec<Sum>>> {
        let (rounded, precision) = (self.rounded(), self.solver.precision);
        if rounded > 1e-4 {
            return Err(uncertifiable("rounding errors add up over so many jumps"));
        }
        let tail = Tail::new(&self.coefficients, self.index, &self.term, next, self.step_error);
        let sums = self.watched.iter().zip(&self.sums).map(|(&place, &sum)| tail.complete(sum, self.term[place]));
        let is_close = sums.clone().all(|(_, error)| error <= precision / 64.0 + tail.noise.min(precision));
        Ok(is_close.then(|| sums.map(|(value, error)| (value, compound(error, rounded))).collect()))
    }

    /// The sums, if all later terms provably stay close to this one.
    fn by_limit(&self, allowance: Cost) -> Result<Option<Vec<Sum>>> {
        let (states, mut values): (Vec<_>, _) = (self.active.ones().collect(), vec![0.0; self.active.len()]);
        states.iter().zip(&self.term).for_each(|(&state, &value)| values[state] = value);
        let ranges = self.solver.future_ranges(&self.active, &Set::new(), [&values, &values], allowance)?;
        let (Some(ranges), rest) = (ranges, self.coefficients.tail(self.index, 1.0)) else { return Ok(None) };
        let complete = |(&place, &sum): (&usize, &f64)| {
            let (low, high) = ranges[states[place]];
            let (value, error) = midpoint((sum + rest * low, sum + rest * high));
            (error <= self.solver.precision / 2.0).then(|| (value, compound(error, self.rounded())))
        };
        Ok(self.watched.iter().zip(&self.sums).map(complete).collect())
    }

    /// Goes on to where the Poisson weights begin, if that costs no more than the allowance.
    fn skip_by_squaring(&mut self, allowance: Cost) -> Result<()> {
        let jumps = self.coefficients.jumps();
        if jumps > MOST_JUMPS || !Dense::is_within(&self.active, jumps as u64, allowance) {
            return Ok(());
        }
        if self.coefficients.window.is_empty() {
            self.list_window()?;
        }
        let (count, states) = (self.coefficients.first - self.index, self.active.ones().collect::<Vec<_>>());
        tracing::info!("after {} jumps, {count} more are skipped by squaring", self.index);
        let dense = Dense::new(self.solver.matrix, &states, Some(self.coefficients.rate));
        let (term, skipped) = dense.power(count, &self.term, &self.term, self.solver.meter)?;
        let before = self.coefficients.before;
        self.sums.iter_mut().zip(&self.watched).for_each(|(sum, &place)| *sum += before * skipped[place]);
        (self.term, self.index, self.skipped) = (term, self.index + count, count);
        Ok(())
    }
}

/// Bounds on the rest of a series, from one term and the next.
struct Tail {
    /// Factors of a place's own term.
    low: f64,
    high: f64,
    /// A bound for every place, since no later term exceeds the greatest entry of this one.
    cap: f64,
    /// The relative error that remains even when all ratios are equal.
    noise: f64,
}

impl Tail {
    fn new(coefficients: &Coefficients, index: u64, term: &[f64], next: &[f64], step_error: f64) -> Self {
        let (mut least, mut greatest, mut peak) = (1.0f64, 0.0f64, 0.0f64);
        for (&now, &then) in term.iter().zip(next).filter(|(now, then)| **now > 0.0 || **then > 0.0) {
            (least, greatest, peak) = (least.min(then / now), greatest.max(then / now), peak.max(now));
        }
        let high = coefficients.tail(index, greatest * (1.0 + step_error));
        Self {
            low: coefficients.tail(index, least * (1.0 - step_error)),
            high: if high.is_finite() { high } else { f64::INFINITY },
            cap: peak * coefficients.tail(index, 1.0),
            noise: 2.0 * step_error * (coefficients.end() - index) as f64,
        }
    }

    /// The whole sum and its relative error.
    fn complete(&self, sum: f64, term: f64) -> (f64, f64) {
        let low = self.low * term;
        let high = if self.high.is_finite() { self.cap.min(self.high * term) } else { self.cap }.max(low);
        let value = sum + low.midpoint(high);
        (value, if high - low <= NEGLIGIBLE { f64::EPSILON } else { (high - low) / 2.0 / value })
    }
}
