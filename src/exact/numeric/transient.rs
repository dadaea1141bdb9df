//! Values at a moment of continuous time, by uniformisation.
//!
//! Both kinds of value are a series Σ cₖ Aᵏ v, where A is the uniformised matrix among the states that still move. The series
//! ends when its tail is known well enough. That is often long before the Poisson weights fade: once every entry of Aᵏ v
//! changes by nearly the same factor in a step, all later steps keep within the range of those factors.

use super::{NEGLIGIBLE, Solver, Values, compound, flush, rounding, sweep_cost, uncertifiable};
use crate::error::Result;
use crate::exact::matrix::{Index, Matrix, Set, set_of};
use crate::exact::meter::{Cost, SWEPT_ENTRY};

/// The uniformisation rate over the greatest exit rate. Above 1, so that no diagonal entry is lost to cancellation.
const HEADROOM: f64 = 1.0625;
const MOST_JUMPS: f64 = 1e11;

#[derive(Clone, Copy, PartialEq)]
enum Reading {
    /// The value at the end.
    Final,
    /// The integral of the value until the end.
    Integral,
}

/// The coefficients of a series: `before` up to `first`, then `window`, then 0.
struct Coefficients {
    before: f64,
    first: u64,
    window: Vec<f64>,
}

impl Coefficients {
    /// Poisson weights as Fox and Glynn find them: outwards from the mode, and scaled afterwards.
    fn poisson(mean: f64) -> Self {
        let mode = mean as u64;
        let (mut window, mut first, mut weight) = (vec![1.0], mode, 1.0);
        while first > 0 && weight > NEGLIGIBLE {
            weight *= first as f64 / mean;
            window.push(weight);
            first -= 1;
        }
        window.reverse();
        weight = 1.0;
        while weight > NEGLIGIBLE {
            weight *= mean / (first + window.len() as u64) as f64;
            window.push(weight);
        }
        let total: f64 = window.iter().sum();
        window.iter_mut().for_each(|weight| *weight /= total);
        Self { before: 0.0, first, window }
    }

    fn new(reading: Reading, rate: f64, time: f64) -> Self {
        let mut coefficients = Self::poisson(rate * time);
        if reading == Reading::Integral {
            // The expected time between jump k and the next is P(more than k jumps) / rate.
            let mut later = 0.0;
            for weight in coefficients.window.iter_mut().rev() {
                (*weight, later) = (later / rate, later + *weight);
            }
            coefficients.before = 1.0 / rate;
        }
        coefficients
    }

    fn end(&self) -> u64 {
        self.first + self.window.len() as u64
    }

    fn at(&self, term: u64) -> f64 {
        term.checked_sub(self.first).map_or(self.before, |place| self.window[place as usize])
    }

    /// Σ cₖ ratio^(k − from) over all k from `from` on.
    fn tail(&self, from: u64, ratio: f64) -> f64 {
        let later = &self.window[from.saturating_sub(self.first) as usize..];
        let window = later.iter().rev().fold(0.0, |sum, weight| flush(weight + ratio * sum));
        let gap = self.first.saturating_sub(from) as f64;
        if gap == 0.0 {
            return window;
        }
        let geometric = if ratio == 1.0 { gap } else { (gap * ratio.ln()).exp_m1() / (ratio - 1.0) };
        self.before * geometric + ratio.powf(gap) * window
    }
}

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
        if rate * time > MOST_JUMPS {
            return Err(uncertifiable(&format!("the time bound spans some {:.0e} jumps", rate * time)));
        }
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
        let start = states.iter().map(|&state| values[state]).collect();
        let places: Vec<Index> = watched.iter().map(|&state| positions[state]).collect();
        let sums = self.sum_series(&uniform, &Coefficients::new(reading, rate, time), start, &places)?;
        watched.into_iter().zip(sums).for_each(|(state, sum)| (result.values[state], result.errors[state]) = sum);
        Ok(result)
    }

    /// The sum and its relative error at each watched place.
    fn sum_series(
        &self,
        uniform: &Matrix,
        coefficients: &Coefficients,
        mut term: Vec<f64>,
        watched: &[Index],
    ) -> Result<Vec<(f64, f64)>> {
        // The diagonal is a difference, which magnifies the rounding of the exit rate.
        let step_error = rounding(self.matrix.longest_row()) * (1.0 + 0.5 / (HEADROOM - 1.0));
        let (mut next, mut sums) = (term.clone(), vec![0.0; watched.len()]);
        let (mut next_look, end) = (8, coefficients.end());
        let window_error = rounding(2 * coefficients.window.len());
        for index in 0..end {
            next.iter_mut().enumerate().for_each(|(place, value)| *value = flush(uniform.dot(place, &term)));
            if index == next_look {
                next_look += 4 + (index / 16).min(if index < coefficients.first { u64::MAX } else { 256 });
                let rounded = (index as f64 * step_error).exp_m1() + window_error;
                if rounded > 1e-4 {
                    return Err(uncertifiable("rounding errors add up over so many jumps"));
                }
                self.meter.spend((4 * coefficients.window.len() + term.len()) as Cost * SWEPT_ENTRY)?;
                let tail = Tail::new(coefficients, index, &term, &next, step_error);
                let estimates =
                    watched.iter().zip(&sums).map(|(&place, &sum)| tail.complete(sum, term[place as usize]));
                if estimates.clone().all(|(_, error)| error <= self.precision / 64.0 + tail.noise.min(self.precision)) {
                    return Ok(estimates.map(|(value, error)| (value, compound(error, rounded))).collect());
                }
            }
            let coefficient = coefficients.at(index);
            if coefficient > 0.0 {
                sums.iter_mut().zip(watched).for_each(|(sum, &place)| *sum += coefficient * term[place as usize]);
            }
            std::mem::swap(&mut term, &mut next);
            self.meter.spend_solving(sweep_cost(uniform), index, Some(end), "jumps")?;
        }
        Ok(sums.into_iter().map(|sum| (sum, (end as f64 * step_error).exp_m1() + window_error)).collect())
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn poisson_weights_match_the_formula() {
        let weights = Coefficients::poisson(3.0);
        assert!((weights.at(2) / (4.5 * (-3.0f64).exp()) - 1.0).abs() < 1e-14);
    }

    #[test]
    fn a_tail_is_the_generating_function() {
        // E[z^N] = exp(mean (z - 1)), and the integral of that over time.
        let (rate, time, z) = (50.0, 2000.0, 0.99999f64);
        let decay = rate * (1.0 - z);
        let last = Coefficients::new(Reading::Final, rate, time).tail(0, z);
        assert!((last / (-decay * time).exp() - 1.0).abs() < 1e-9);
        let integral = Coefficients::new(Reading::Integral, rate, time).tail(0, z);
        assert!((integral / (-(-decay * time).exp_m1() / decay) - 1.0).abs() < 1e-9);
    }
}
