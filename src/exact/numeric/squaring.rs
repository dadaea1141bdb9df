//! Very many steps of a small chain, by squaring its matrix. That needs no convergence, so it serves chains that are
//! periodic or change slowly. Each squaring doubles the rounding error, which is why the numbers have 32 digits.

use rayon::prelude::*;

use super::distant::LEAST_ALLOWANCE;
use super::{NEGLIGIBLE, flush};
use crate::error::Result;
use crate::exact::matrix::{Matrix, Set};
use crate::exact::meter::{Cost, Meter};

const MOST_STATES: usize = 2048;
/// Of one product and one sum.
const OPERATION_COST: Cost = 8;

/// The sum of two doubles, the second of which is within the rounding error of the first (Dekker's arithmetic).
#[derive(Clone, Copy, Default)]
struct Wide(f64, f64);

impl Wide {
    const ROUNDING: f64 = 8.0 * f64::EPSILON * f64::EPSILON;

    fn normalised(high: f64, low: f64) -> Self {
        let sum = high + low;
        Self(sum, low - (sum - high))
    }

    fn plus(self, other: Self) -> Self {
        let sum = self.0 + other.0;
        let taken = sum - self.0;
        Self::normalised(sum, (self.0 - (sum - taken)) + (other.0 - taken) + (self.1 + other.1))
    }

    fn times(self, other: Self) -> Self {
        let product = self.0 * other.0;
        Self::normalised(product, self.0.mul_add(other.0, -product) + (self.0 * other.1 + self.1 * other.0))
    }

    fn quotient(dividend: f64, divisor: Self) -> Self {
        let first = dividend / divisor.0;
        Self::normalised(first, ((-first).mul_add(divisor.0, dividend) - first * divisor.1) / divisor.0)
    }
}

/// A square matrix, by rows.
pub struct Dense {
    size: usize,
    entries: Vec<Wide>,
}

impl Dense {
    /// Whether taking this many steps among these states costs no more than an allowance.
    pub fn is_within(states: &Set, count: u64, allowance: Cost) -> bool {
        let size = states.count_ones(..);
        size <= MOST_STATES
            && (size as Cost).pow(3) * OPERATION_COST * Cost::from(count.max(2).ilog2())
                <= allowance.max(LEAST_ALLOWANCE)
    }

    /// The relative error of the results of `power`.
    pub fn error(size: usize, count: u64) -> f64 {
        64.0 * (size + 4) as f64 * count as f64 * Wide::ROUNDING + f64::EPSILON
    }

    /// The steps of a chain among some of its states, which are sorted. Given a rate, the chain is uniformised at it.
    pub fn new(chain: &Matrix, states: &[usize], rate: Option<f64>) -> Self {
        let size = states.len();
        let mut entries = vec![Wide::default(); size * size];
        for (place, (&state, row)) in states.iter().zip(entries.chunks_mut(size)).enumerate() {
            let total = chain.entries(state).fold(Wide::default(), |sum, (_, weight)| sum.plus(Wide(weight, 0.0)));
            let mut staying = Wide(1.0, 0.0);
            for (target, weight) in chain.entries(state).filter(|&(target, _)| rate.is_none() || target != state) {
                let share = Wide::quotient(weight, rate.map_or(total, |rate| Wide(rate, 0.0)));
                staying = staying.plus(Wide(-share.0, -share.1));
                states.binary_search(&target).into_iter().for_each(|column| row[column] = share);
            }
            if rate.is_some() {
                row[place] = staying;
            }
        }
        Self { size, entries }
    }

    /// For this matrix A and a count n: Aⁿ `start`, and the sum of Aᵏ `summand` over all k below n.
    pub fn power(mut self, count: u64, start: &[f64], summand: &[f64], meter: &Meter) -> Result<(Vec<f64>, Vec<f64>)> {
        let widen = |values: &[f64]| values.iter().map(|&value| Wide(value, 0.0)).collect::<Vec<_>>();
        let (mut last, mut sum) = (widen(start), vec![Wide::default(); self.size]);
        // The sum over as many steps as the matrix now stands for.
        let mut span_sum = widen(summand);
        let bits = u64::BITS - count.leading_zeros();
        for bit in 0..bits {
            if count >> bit & 1 == 1 {
                (last, sum) = (self.apply(&last, None), self.apply(&sum, Some(&span_sum)));
            }
            if bit + 1 < bits {
                span_sum = self.apply(&span_sum, Some(&span_sum));
                self.square(meter, (bit.into(), bits.into()))?;
            }
        }
        let narrow = |values: Vec<Wide>| values.into_iter().map(|value| flush(value.0)).collect();
        Ok((narrow(last), narrow(sum)))
    }

    fn apply(&self, vector: &[Wide], offsets: Option<&[Wide]>) -> Vec<Wide> {
        let product = |(place, row): (usize, &[Wide])| {
            let offset = offsets.map_or(Wide::default(), |offsets| offsets[place]);
            row.iter().zip(vector).fold(offset, |sum, (entry, &value)| sum.plus(entry.times(value)))
        };
        self.entries.chunks(self.size).enumerate().map(product).collect()
    }

    fn square(&mut self, meter: &Meter, (done, total): (u64, u64)) -> Result<()> {
        const ROWS_IN_BATCH: usize = 8;
        let size = self.size;
        let mut squared = vec![Wide::default(); size * size];
        for (results, rows) in squared.chunks_mut(ROWS_IN_BATCH * size).zip(self.entries.chunks(ROWS_IN_BATCH * size)) {
            meter.spend_solving((rows.len() * size) as Cost * OPERATION_COST, done, Some(total), "squarings")?;
            results.par_chunks_mut(size).zip(rows.par_chunks(size)).for_each(|(result, row)| {
                for (factor, other) in row.iter().zip(self.entries.chunks(size)).filter(|(factor, _)| factor.0 > 0.0) {
                    result.iter_mut().zip(other).for_each(|(sum, &entry)| *sum = sum.plus(factor.times(entry)));
                }
                result.iter_mut().filter(|sum| sum.0 < NEGLIGIBLE).for_each(|sum| *sum = Wide::default());
            });
        }
        self.entries = squared;
        Ok(())
    }
}
