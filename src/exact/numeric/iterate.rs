//! Optimistic value iteration: converge without any guarantee, then prove that the solution is within a tolerance.
//!
//! Since the proof does not care where the values came from, the iteration is free to extrapolate.

use super::component::{Component, Side};
use super::{flush, sweep_cost};
use crate::error::Result;
use crate::exact::meter::{Cost, Meter};
use crate::property::Goal;

/// The number of slow modes that one extrapolation removes.
const MODES: usize = 5;
/// Proofs that may fail after the values have stopped changing.
const MOST_FAILURES: u32 = 6;

pub struct Iteration<'a> {
    component: &'a Component,
    values: Vec<f64>,
    tolerance: f64,
    /// A proof is tried when no value changes by more than this share in a sweep.
    calm: f64,
    sweeps: u64,
    failures: u32,
    /// Earlier values, evenly spaced and oldest first.
    trail: Vec<Vec<f64>>,
    meter: &'a Meter<'a>,
}

impl<'a> Iteration<'a> {
    pub fn new(component: &'a Component, tolerance: f64, meter: &'a Meter<'a>) -> Self {
        let tolerance = tolerance.max(256.0 * component.rounding);
        // Below its exits a minimum prefers to circle, and would climb by the reward of one circle in a sweep.
        let starts_at_floor = component.goal == Some(Goal::Min) && component.floor.is_finite();
        let values = vec![if starts_at_floor { component.floor } else { 0.0 }; component.size()];
        Self { component, values, tolerance, calm: tolerance / 128.0, sweeps: 0, failures: 0, trail: Vec::new(), meter }
    }

    /// Goes on until about this many sweeps have been made in all. Returns the values and their error, once proved.
    pub fn run_until(&mut self, sweeps: u64) -> Result<Option<(Vec<f64>, f64)>> {
        while self.sweeps < sweeps && self.failures < MOST_FAILURES {
            // The slower the convergence, the more error hides behind a small change.
            self.calm = self.calm.min(self.tolerance / self.sweeps as f64).max(self.component.rounding);
            let calm = if self.sweeps == 0 { self.sweep(16)? } else { self.sweep_and_extrapolate()? };
            if !calm {
                continue;
            }
            if self.prove(Side::Above)? && self.prove(Side::Below)? {
                return Ok(Some((std::mem::take(&mut self.values), self.tolerance + f64::EPSILON)));
            }
            self.failures += u32::from(self.calm <= self.component.rounding);
            self.calm /= 32.0;
        }
        Ok(None)
    }

    fn count_sweep(&mut self) -> Result<()> {
        self.sweeps += 1;
        self.meter.spend_solving(sweep_cost(&self.component.matrix), self.sweeps, None, "iterations")
    }

    /// Makes Gauss-Seidel sweeps. True as soon as one is calm.
    fn sweep(&mut self, count: u64) -> Result<bool> {
        for _ in 0..count {
            let (values, mut moved) = (&mut self.values[..], false);
            for state in 0..values.len() {
                let value = flush(self.component.backup(state, values));
                moved |= (value - values[state]).abs() > self.calm * value;
                values[state] = value;
            }
            self.count_sweep()?;
            if !moved {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reduced-rank extrapolation, kept only if the sweeps after it change less than those before it.
    fn sweep_and_extrapolate(&mut self) -> Result<bool> {
        let stride = (self.sweeps / 32).clamp(2, 24);
        self.trail.resize_with(MODES + 2, Vec::new);
        for slot in 0..MODES + 2 {
            if slot > 0 && self.sweep(stride)? {
                return Ok(true);
            }
            self.trail[slot].clone_from(&self.values);
        }
        self.meter.spend(self.values.len() as Cost * (2 * MODES * MODES) as Cost)?;
        let factors = self.extrapolation_factors();
        for (state, value) in self.values.iter_mut().enumerate() {
            let step = |mode: usize| self.trail[MODES + 1 - mode][state] - self.trail[MODES - mode][state];
            let leap: f64 = (0..MODES).map(|mode| factors[mode] * step(mode)).sum();
            *value = (*value - leap).max(*value / 2.0);
        }
        self.trail[0].clone_from(&self.values);
        let calm = self.sweep(stride)?;
        let (before, plain) = (&self.trail[MODES], &self.trail[MODES + 1]);
        let distance = |a: &[f64], b: &[f64]| -> f64 {
            a.iter().zip(b).zip(plain).map(|((a, b), &scale)| ((a - b) * weight(scale)).powi(2)).sum()
        };
        if distance(&self.values, &self.trail[0]) <= distance(plain, before) {
            return Ok(calm);
        }
        self.values.clone_from(plain);
        Ok(false)
    }

    /// The combination of the trail's second differences, newest first, that comes closest to its last step.
    fn extrapolation_factors(&self) -> [f64; MODES] {
        let mut normal = [[0.0; MODES + 1]; MODES];
        for (state, &value) in self.values.iter().enumerate() {
            let scale = weight(value);
            let steps: [f64; MODES + 1] = std::array::from_fn(|age| {
                (self.trail[MODES + 1 - age][state] - self.trail[MODES - age][state]) * scale
            });
            let columns: [f64; MODES + 1] =
                std::array::from_fn(|age| if age < MODES { steps[age] - steps[age + 1] } else { steps[0] });
            for (row, factor) in normal.iter_mut().zip(columns) {
                row.iter_mut().zip(columns).for_each(|(sum, column)| *sum += factor * column);
            }
        }
        // Gauss-Jordan elimination that leaves out a column which the newer ones already explain.
        let diagonal: [f64; MODES] = std::array::from_fn(|mode| normal[mode][mode]);
        for mode in 0..MODES {
            let pivot = normal[mode][mode];
            let row = if pivot > 1e-12 * diagonal[mode] { normal[mode].map(|x| x / pivot) } else { [0.0; MODES + 1] };
            for other in &mut normal {
                let factor = other[mode];
                other.iter_mut().zip(row).for_each(|(x, y)| *x -= factor * y);
            }
            normal[mode] = row;
        }
        normal.map(|row| row[MODES])
    }

    /// Moves the values to one side by the tolerance, and lets them sink back until a whole sweep pushes none outwards.
    fn prove(&mut self, side: Side) -> Result<bool> {
        let factor = 1.0 + side.sign() * self.tolerance;
        let mut bounds: Vec<f64> = self.values.iter().map(|value| value * factor).collect();
        for _ in 0..(self.sweeps / 2).max(16) {
            let (mut holds, mut crossed) = (true, false);
            for state in 0..bounds.len() {
                let backup = self.component.backup_towards(side, state, &bounds);
                if side.passes(backup, bounds[state]) {
                    holds = false;
                } else {
                    bounds[state] = flush(backup);
                    crossed |= side.passes(self.values[state] / factor, backup);
                }
            }
            self.count_sweep()?;
            if holds || crossed {
                return Ok(!crossed);
            }
        }
        Ok(false)
    }
}

/// Makes differences relative.
fn weight(value: f64) -> f64 {
    if value > 0.0 { value.recip() } else { 0.0 }
}
