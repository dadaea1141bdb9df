//! One step of a step-bounded value for many states, shared among threads, and skipping those whose value is known.

use rayon::prelude::*;

use super::columns::Columns;
use super::{NEGLIGIBLE, PARALLEL_COST, Solver, flush, sweep_cost};
use crate::error::Result;
use crate::exact::matrix::{Index, Set};
use crate::exact::meter::{Cost, SWEPT_ENTRY};

const BLOCK_STATES: usize = 2048;
const BLOCKS_IN_BATCH: usize = 32;
/// Laying a block out costs as much as this many steps.
const LAYOUT_SWEEPS: Cost = 20;

/// The moving states among some neighbouring indices.
#[derive(Default)]
struct Block {
    columns: Columns,
    /// The blocks whose values these states read, and this one.
    sources: Vec<u32>,
    /// The fewest steps from a wanted state to one of them.
    depth: u64,
    cost: Cost,
    is_due: bool,
    has_changed: bool,
    has_tiny_value: bool,
}

pub struct Sweeper<'a> {
    solver: Solver<'a>,
    rewards: Option<&'a [f64]>,
    blocks: Vec<Block>,
    /// The states that move, and that a wanted state leads to.
    pub moving: Set,
    pub values: Vec<f64>,
    /// Those of one step earlier, until they are overwritten by those of the next.
    other: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> Sweeper<'a> {
    pub fn new(solver: Solver<'a>, moving: &Set, rewards: Option<&'a [f64]>, values: Vec<f64>) -> Result<Self> {
        let fresh = || Block { depth: u64::MAX, has_changed: true, ..Block::default() };
        let mut blocks: Vec<_> = std::iter::repeat_with(fresh).take(values.len().div_ceil(BLOCK_STATES)).collect();
        let moving = solver.relevant_by_depth(moving, |state, depth| {
            let block = &mut blocks[state / BLOCK_STATES];
            block.depth = block.depth.min(depth);
        })?;
        // By block, the last one that listed it as a source.
        let mut listed_by = vec![usize::MAX; blocks.len()];
        for state in moving.ones() {
            solver.visit(state)?;
            let (number, successors) = (state / BLOCK_STATES, solver.matrix.successors(state));
            let block = &mut blocks[number];
            block.cost += (successors.len() / 2 + 2) as Cost * SWEPT_ENTRY;
            for source in successors.iter().map(|&target| target as usize / BLOCK_STATES).chain([number]) {
                if std::mem::replace(&mut listed_by[source], number) != number {
                    block.sources.push(source as u32);
                }
            }
        }
        for (batch, blocks) in blocks.chunks_mut(BLOCKS_IN_BATCH).enumerate() {
            solver.meter.spend(blocks.iter().map(|block| LAYOUT_SWEEPS * block.cost).sum())?;
            blocks.par_iter_mut().enumerate().for_each(|(number, block)| {
                let first = (batch * BLOCKS_IN_BATCH + number) * BLOCK_STATES;
                let states = (first..first + BLOCK_STATES).filter(|&state| moving.contains(state));
                block.columns = Columns::new(&solver, rewards, states);
            });
        }
        Ok(Self { solver, rewards, blocks, moving, other: values.clone(), values, scratch: Vec::new() })
    }

    /// The cost of a step in which no state is skipped.
    pub fn full_cost(&self) -> Cost {
        self.blocks.iter().map(|block| block.cost).sum()
    }

    /// Whether a value was ever so small that a later product may have been dropped.
    pub fn may_have_underflowed(&self) -> bool {
        self.blocks.iter().any(|block| block.has_tiny_value)
    }

    /// Whether the last step changed a value.
    pub fn has_changed(&self) -> bool {
        self.blocks.iter().any(|block| block.has_changed)
    }

    /// Goes on from other values.
    pub fn restart(&mut self, values: Vec<f64>) {
        (self.other, self.values) = (values.clone(), values);
        self.blocks.iter_mut().for_each(|block| block.has_changed = true);
    }

    /// Takes a step in the states that are at most `depth` steps from a wanted one; the others may be left wrong.
    /// Returns the cost.
    pub fn step(&mut self, depth: u64) -> Cost {
        let mut cost = 4 * (self.blocks.len() as Cost + 2);
        for number in 0..self.blocks.len() {
            let block = &self.blocks[number];
            let is_due =
                block.depth <= depth && block.sources.iter().any(|&source| self.blocks[source as usize].has_changed);
            cost += if is_due { block.cost } else { 0 };
            self.blocks[number].is_due = is_due;
        }
        let Self { solver, blocks, values, other, scratch, .. } = self;
        let update = |scratch: &mut Vec<f64>, (block, next): (&mut Block, &mut [f64])| {
            block.has_changed = false;
            if block.is_due {
                update(solver, block, values, next, scratch);
            }
        };
        if cost < PARALLEL_COST {
            blocks.iter_mut().zip(other.chunks_mut(BLOCK_STATES)).for_each(|part| update(scratch, part));
        } else {
            blocks
                .par_iter_mut()
                .zip(other.par_chunks_mut(BLOCK_STATES))
                .with_max_len(8)
                .for_each_init(Vec::new, update);
        }
        std::mem::swap(values, other);
        cost
    }

    /// Adds to `rows` those that are best in the next step.
    pub fn mark_best_rows(&self, rows: &mut Set) {
        let Some(goal) = self.solver.goal else { return };
        let matrix = self.solver.matrix;
        let worth =
            |row: usize| (row, self.rewards.map_or(0.0, |rewards| rewards[row]) + matrix.dot(row, &self.values));
        for state in self.moving.ones() {
            let best =
                matrix.rows(state).map(worth).reduce(|best, row| if goal.prefers(row.1, best.1) { row } else { best });
            rows.extend(best.map(|(row, _)| row));
        }
        self.solver.meter.charge(sweep_cost(matrix));
    }
}

/// `next` is the block's own part of the new values.
fn update(solver: &Solver, block: &mut Block, values: &[f64], next: &mut [f64], scratch: &mut Vec<f64>) {
    let (mut has_changed, mut has_tiny_value, sign_only) = (false, false, solver.sign_only);
    scratch.resize(scratch.len().max(2 * block.columns.state_count()), 0.0);
    block.columns.back_up(solver.goal, values, scratch, |states: &[Index], found: &[f64]| {
        for (&state, &value) in states.iter().zip(found) {
            has_tiny_value |= (value > 0.0) & (value < NEGLIGIBLE.sqrt());
            let value = if sign_only { f64::from(value > 0.0) } else { flush(value) };
            has_changed |= value != values[state as usize];
            next[state as usize % BLOCK_STATES] = value;
        }
    });
    block.has_changed = has_changed;
    block.has_tiny_value |= has_tiny_value;
}
