//! The rows of some states, laid out to be backed up many times.
//!
//! States whose rows have the same lengths form a group, whose entries are stored column by column. A backup then runs long
//! loops with no branch to mispredict. Most models repeat a few distributions, and a group that shares one stores it once.

use std::hash::{BuildHasher, Hash, Hasher};

use rustc_hash::FxBuildHasher;

use super::Solver;
use crate::exact::matrix::Index;
use crate::property::Goal;

/// States that share their weights get a group of their own if such groups have this many states on average.
const LEAST_SHARERS: usize = 4;

struct Group {
    state_count: usize,
    row_count: usize,
    /// Whether all its states have the same weights and rewards, so that a column of those has one number.
    shares_numbers: bool,
}

#[derive(Default)]
pub struct Columns {
    groups: Vec<Group>,
    /// These hold one group after another.
    states: Vec<Index>,
    row_lengths: Vec<u32>,
    targets: Vec<Index>,
    /// For each row, a column of weights for each entry, and then one of rewards.
    numbers: Vec<f64>,
}

fn hash_of(items: impl Iterator<Item = impl Hash>) -> u64 {
    let mut hasher = FxBuildHasher.build_hasher();
    items.for_each(|item| item.hash(&mut hasher));
    hasher.finish()
}

fn take<'a, T>(items: &mut &'a [T], count: usize) -> &'a [T] {
    let taken;
    (taken, *items) = items.split_at(count);
    taken
}

impl Columns {
    /// In continuous time a row's rates become the probabilities of a jump.
    pub fn new(solver: &Solver, rewards: Option<&[f64]>, states: impl Iterator<Item = usize>) -> Self {
        let matrix = solver.matrix;
        let lengths = |state: usize| matrix.rows(state).map(|row| matrix.targets(row).len() as u32);
        let numbers = |state: usize| {
            matrix.rows(state).flat_map(move |row| {
                let total = if solver.continuous { matrix.row_sum(row) } else { 1.0 };
                let reward = rewards.map_or(0.0, |rewards| rewards[row]);
                matrix.entries(row).map(|(_, weight)| weight).chain([reward]).map(move |number| number / total)
            })
        };
        let key = |state| (hash_of(lengths(state)), hash_of(numbers(state).map(f64::to_bits)), state);
        let mut keys: Vec<_> = states.map(key).collect();
        keys.sort_unstable();

        let mut columns = Self::default();
        for alike in keys.chunk_by(|a, b| lengths(a.2).eq(lengths(b.2))) {
            let sharers: Vec<_> = alike.chunk_by(|a, b| a.1 == b.1 && numbers(a.2).eq(numbers(b.2))).collect();
            let shares_numbers = sharers.len() * LEAST_SHARERS <= alike.len();
            for members in if shares_numbers { sharers } else { vec![alike] } {
                let (first, states) = (members[0].2, members.iter().map(|member| member.2));
                let row_count = matrix.rows(first).len();
                columns.groups.push(Group { state_count: members.len(), row_count, shares_numbers });
                columns.states.extend(states.clone().map(|state| state as Index));
                columns.row_lengths.extend(lengths(first));
                for entry in 0..matrix.successors(first).len() {
                    columns.targets.extend(states.clone().map(|state| matrix.successors(state)[entry]));
                }
                let mut sources: Vec<_> =
                    states.take(if shares_numbers { 1 } else { usize::MAX }).map(numbers).collect();
                for _ in 0..matrix.successors(first).len() + row_count {
                    columns.numbers.extend(sources.iter_mut().filter_map(Iterator::next));
                }
            }
        }
        columns
    }

    pub fn state_count(&self) -> usize {
        self.states.len()
    }

    /// Shows each group's states with their values: the best, over their rows, of the reward plus the weighted values.
    /// `scratch` has room for two numbers for each state.
    #[inline]
    pub fn back_up(
        &self,
        goal: Option<Goal>,
        values: &[f64],
        scratch: &mut [f64],
        mut found: impl FnMut(&[Index], &[f64]),
    ) {
        let (mut states, mut row_lengths) = (&self.states[..], &self.row_lengths[..]);
        let (mut targets, mut numbers) = (&self.targets[..], &self.numbers[..]);
        for &Group { state_count, row_count, shares_numbers } in &self.groups {
            let (best, sums) = scratch[..2 * state_count].split_at_mut(state_count);
            let width = if shares_numbers { 1 } else { state_count };
            best.fill(if goal == Some(Goal::Min) { f64::INFINITY } else { f64::NEG_INFINITY });
            for &length in take(&mut row_lengths, row_count) {
                sums.fill(0.0);
                for _ in 0..length {
                    add_products(sums, take(&mut numbers, width), take(&mut targets, state_count), values);
                }
                match take(&mut numbers, width) {
                    [0.0] => {}
                    [reward] => sums.iter_mut().for_each(|sum| *sum += reward),
                    rewards => sums.iter_mut().zip(rewards).for_each(|(sum, reward)| *sum += reward),
                }
                let pairs = best.iter_mut().zip(&*sums);
                if goal == Some(Goal::Min) {
                    pairs.for_each(|(best, &sum)| *best = if sum < *best { sum } else { *best });
                } else {
                    pairs.for_each(|(best, &sum)| *best = if sum > *best { sum } else { *best });
                }
            }
            found(take(&mut states, state_count), best);
        }
    }
}

#[inline(always)]
fn add_products(sums: &mut [f64], weights: &[f64], targets: &[Index], values: &[f64]) {
    if let [weight] = *weights {
        for (sum, &target) in sums.iter_mut().zip(targets) {
            *sum += weight * values[target as usize];
        }
    } else {
        for ((sum, weight), &target) in sums.iter_mut().zip(weights).zip(targets) {
            *sum += weight * values[target as usize];
        }
    }
}
