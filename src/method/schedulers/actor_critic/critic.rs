//! The critic: what a state is worth. Each table gives a short vector, and the value is a fixed function of their sum.
//!
//! The first entry counts as it is, so it can hold whatever adds up over the tables. The others are squared, and half of
//! them added and half subtracted. That makes a quadratic form of low rank, in which any two tables can interact.

use std::array::from_fn;

use serde::{Deserialize, Serialize};
use wide::f32x8;

use super::layout::Grid;
use super::problem::Problem;
use super::vector::total;
use crate::model::VariableId;
use crate::model::scheduler::InputId;
use crate::simulate::StreamId;

/// The weight of the squares.
const CURVATURE: f32 = 0.35;
/// A row's step is this over the root of its visits, but all rows together mend at most a share of one error.
const STEP: f32 = 0.5;
const MOST_SHARE: f32 = 0.3;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[repr(align(64))]
struct Row(f32x8, f32x8);

#[derive(Clone, Serialize, Deserialize)]
pub struct Critic {
    /// Those of all tables, one table after another.
    rows: Vec<Row>,
    /// By row: about one over the root of its visits.
    rates: Vec<f32>,
}

/// The output for a sum of rows, and its gradient.
#[inline(always)]
fn output(&Row(added, subtracted): &Row) -> (f32, Row) {
    let linear = f32x8::from_array([1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    let hidden = (f32x8::ONE - linear) * CURVATURE;
    let slopes = Row(hidden * added, -hidden * subtracted);
    (total((slopes.0 * 0.5 + linear) * added + slopes.1 * 0.5 * subtracted), Row(slopes.0 + linear, slopes.1))
}

impl Critic {
    pub fn new(grid: &Grid, stream: StreamId) -> Self {
        let (count, mut uniform) = (grid.sizes.iter().sum::<u32>() as usize, stream.uniforms());
        // Hidden units that start alike would stay alike.
        let spread = 0.3 / (grid.sizes.len() as f32).sqrt();
        let mut half =
            || f32x8::from_array(from_fn(|unit| if unit == 0 { 0.0 } else { spread * (uniform() as f32 - 0.5) }));
        Self { rows: (0..count).map(|_| half()).map(|half| Row(half, half)).collect(), rates: vec![1.0; count] }
    }

    #[inline(always)]
    fn sum(&self, rows: &[u32]) -> Row {
        let mut sum = Row::default();
        for &row in rows {
            let row = &self.rows[row as usize];
            sum = Row(sum.0 + row.0, sum.1 + row.1);
        }
        sum
    }

    /// Moves the output for these rows by a share of `error(output)`.
    #[inline]
    pub fn learn(&mut self, rows: &[u32], most_change: f32, error: impl Fn(f32) -> f32) {
        let (mut sum, mut rates) = (Row::default(), 0.0);
        for &row in rows {
            let (row, rate) = (&self.rows[row as usize], self.rates[row as usize]);
            (sum, rates) = (Row(sum.0 + row.0, sum.1 + row.1), rates + rate);
        }
        let (output, gradient) = output(&sum);
        let reach = rates * total(gradient.0 * gradient.0 + gradient.1 * gradient.1);
        let change = (error(output) * (STEP * reach).min(MOST_SHARE)).clamp(-most_change, most_change);
        let step = change / reach;
        for &row in rows {
            let (row, rate) = (&mut self.rows[row as usize], &mut self.rates[row as usize]);
            let step = f32x8::splat(step * *rate);
            *row = Row(row.0 + step * gradient.0, row.1 + step * gradient.1);
            *rate -= 0.5 * *rate * *rate * *rate;
        }
    }

    /// How seldom these rows have been visited.
    pub fn novelty(&self, rows: &[u32]) -> f32 {
        rows.iter().map(|&row| self.rates[row as usize]).sum()
    }

    /// Forgets most of the visits so far, so that the steps are large again.
    pub fn restart(&mut self) {
        self.rates.iter_mut().for_each(|rate| *rate = (3.0 * *rate).min(1.0));
    }

    /// Moves this share of the way to another critic.
    pub fn blend(&mut self, other: &Self, share: f32) {
        for (own, other) in self.rows.iter_mut().zip(&other.rows) {
            *own = Row(own.0 + (other.0 - own.0) * share, own.1 + (other.1 - own.1) * share);
        }
        self.rates.iter_mut().zip(&other.rates).for_each(|(own, other)| *own += share * (other - *own));
    }
}

/// A state's inputs with the critic's rows for them. A change costs in proportion to the tables that it touches.
#[derive(Clone)]
pub struct Position {
    pub inputs: Vec<i32>,
    bins: Vec<u16>,
    pub rows: Vec<u32>,
    sum: Row,
}

impl Position {
    /// It must be refreshed before its output is read.
    pub fn new(grid: &Grid, inputs: Vec<i32>) -> Self {
        let bins: Vec<_> = grid.axes.iter().map(|(axis, _)| axis.bin(inputs[axis.input.index()])).collect();
        let mut rows: Vec<_> =
            grid.sizes.iter().scan(0, |next, size| Some(std::mem::replace(next, *next + size))).collect();
        for ((_, tables), &bin) in grid.axes.iter().zip(&bins) {
            tables.iter().for_each(|(table, stride)| rows[table.index()] += u32::from(bin) * stride);
        }
        Self { inputs, bins, rows, sum: Row::default() }
    }

    pub fn copy(&mut self, other: &Self) {
        self.inputs.copy_from_slice(&other.inputs);
        self.bins.copy_from_slice(&other.bins);
        self.rows.copy_from_slice(&other.rows);
    }

    /// To be called when the critic has changed.
    #[inline(always)]
    pub fn refresh(&mut self, critic: &Critic) {
        self.sum = critic.sum(&self.rows);
    }

    #[inline(always)]
    pub fn output(&self) -> f32 {
        output(&self.sum).0
    }

    #[inline(always)]
    pub fn set_input(&mut self, grid: &Grid, critic: &Critic, input: InputId, value: i32) {
        self.inputs[input.index()] = value;
        let (axes, mut sum) = (grid.first_axis[input.index()]..grid.first_axis[input.index() + 1], self.sum);
        for ((axis, tables), bin) in grid.axes[axes.clone()].iter().zip(&mut self.bins[axes]) {
            let new = axis.bin(value);
            let change = u32::from(new).wrapping_sub(std::mem::replace(bin, new).into());
            if change != 0 {
                for &(table, stride) in tables {
                    let row = &mut self.rows[table.index()];
                    let old = &critic.rows[*row as usize];
                    *row = row.wrapping_add(change.wrapping_mul(stride));
                    let new = &critic.rows[*row as usize];
                    sum = Row(sum.0 + (new.0 - old.0), sum.1 + (new.1 - old.1));
                }
            }
        }
        self.sum = sum;
    }

    /// Also updates the sums that it is part of. Gives its old value.
    #[inline(always)]
    pub fn set_variable(&mut self, problem: &Problem, critic: &Critic, variable: VariableId, value: i32) -> i32 {
        let (grid, old) = (&problem.layout.critic, self.inputs[variable.index()]);
        self.set_input(grid, critic, InputId(variable.0), value);
        for (sum, summand) in &problem.summands[variable.index()] {
            self.set_input(grid, critic, *sum, self.inputs[sum.index()] + summand.at(value) - summand.at(old));
        }
        old
    }
}
