//! A state space that grows in any order.

use std::ops::Range;

use super::Store;
use crate::exact::matrix::{Index, Matrix};

/// In place of the position of a state that is not expanded.
const FRONTIER: u32 = u32::MAX;

/// Numbered states, and the rows of those that are expanded. The others are the frontier.
///
/// To expand a state, add its targets to `states` and its rows to `matrix`, and call `end_state`.
#[derive(Default)]
pub struct PartialSpace {
    pub states: Store,
    /// Its states are the expanded ones in the order of their expansion, and its targets are indices of `states`.
    pub matrix: Matrix,
    /// By state, up to the last that is expanded: its position in the matrix.
    positions: Vec<u32>,
}

impl PartialSpace {
    pub fn new(states: Store) -> Self {
        Self { states, ..Self::default() }
    }

    /// Removes all states, and keeps the memory.
    pub fn clear(&mut self) {
        self.states.clear();
        self.matrix.clear();
        self.positions.clear();
    }

    pub fn size(&self) -> usize {
        self.states.len()
    }

    pub fn expanded_count(&self) -> usize {
        self.matrix.state_count()
    }

    #[inline]
    fn position(&self, state: usize) -> Option<usize> {
        self.positions.get(state).filter(|&&position| position != FRONTIER).map(|&position| position as usize)
    }

    #[inline]
    pub fn is_frontier(&self, state: usize) -> bool {
        self.position(state).is_none()
    }

    /// Rows of `matrix`; none for a state of the frontier.
    #[inline]
    pub fn rows(&self, state: usize) -> Range<usize> {
        self.position(state).map_or(0..0, |position| self.matrix.rows(position))
    }

    /// Gives a state of the frontier the rows that were added since the last call.
    pub fn end_state(&mut self, state: usize) {
        if self.positions.len() <= state {
            self.positions.resize(state + 1, FRONTIER);
        }
        self.positions[state] = self.matrix.state_count() as u32;
        self.matrix.end_state();
    }

    /// The states that `start` leads to, in breadth-first order, each with the fewest steps that lead to it.
    pub fn depths(&self, start: Index) -> Vec<(Index, u32)> {
        let (mut seen, mut order) = (vec![false; self.size()], vec![(start, 0)]);
        seen[start as usize] = true;
        let mut next = 0;
        while let Some(&(state, depth)) = order.get(next) {
            next += 1;
            let targets = self.rows(state as usize).flat_map(|row| self.matrix.targets(row));
            let unseen = targets.filter(|&&target| !std::mem::replace(&mut seen[target as usize], true));
            order.extend(unseen.map(|&target| (target, depth + 1)));
        }
        order
    }

    /// A copy of the matrix whose states are numbered as its targets are. A state of the frontier has one row that loops
    /// if `frontier_loops`, and otherwise none.
    pub fn by_state(&self, frontier_loops: bool) -> Matrix {
        let mut matrix = Matrix::default();
        for state in 0..self.size() {
            for row in self.rows(state) {
                self.matrix.entries(row).for_each(|(target, weight)| matrix.push(target as Index, weight));
                matrix.end_row();
            }
            if frontier_loops && self.is_frontier(state) {
                matrix.push(state as Index, 1.0);
                matrix.end_row();
            }
            matrix.end_state();
        }
        matrix
    }
}
