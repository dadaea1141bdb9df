//! Transition weights in compressed rows.

use std::ops::Range;

/// A state's position in a matrix.
pub type Index = u32;

/// A set of states or of rows, with one bit for each that the matrix has.
pub type Set = fixedbitset::FixedBitSet;

/// The members of `0..size` that pass a test.
pub fn set_of(size: usize, mut test: impl FnMut(usize) -> bool) -> Set {
    let mut set = Set::with_capacity(size);
    (0..size).filter(|&index| test(index)).for_each(|index| set.insert(index));
    set
}

pub fn complement(set: &Set) -> Set {
    let mut others = set.clone();
    others.toggle_range(..);
    others
}

/// Each state has one row for each of its choices, and each row has positive weights.
///
/// Build it state by state: `push` a row's entries, `end_row`, and `end_state` after the state's last row.
#[derive(Clone, Debug)]
pub struct Matrix {
    first_row: Vec<u32>,
    first_entry: Vec<u32>,
    targets: Vec<Index>,
    weights: Vec<f64>,
}

impl Default for Matrix {
    fn default() -> Self {
        Self { first_row: vec![0], first_entry: vec![0], targets: Vec::new(), weights: Vec::new() }
    }
}

impl Matrix {
    #[inline(always)]
    pub fn push(&mut self, target: Index, weight: f64) {
        self.targets.push(target);
        self.weights.push(weight);
    }

    /// Adds a whole row, in which a target may come more than once. Leaves `entries` empty.
    pub fn push_row(&mut self, entries: &mut Vec<(Index, f64)>) {
        entries.sort_unstable_by_key(|entry| entry.0);
        for same in entries.chunk_by(|a, b| a.0 == b.0) {
            self.push(same[0].0, same.iter().map(|entry| entry.1).sum());
        }
        entries.clear();
        self.end_row();
    }

    pub fn end_row(&mut self) {
        self.first_entry.push(self.targets.len() as u32);
    }

    pub fn end_state(&mut self) {
        self.first_row.push(self.row_count() as u32);
    }

    /// Removes the rows that were added since the last `end_state`.
    pub fn abandon_state(&mut self) {
        self.first_entry.truncate(self.first_row[self.state_count()] as usize + 1);
        let entries = self.first_entry[self.row_count()] as usize;
        self.targets.truncate(entries);
        self.weights.truncate(entries);
    }

    /// Removes all states, and keeps the memory.
    pub fn clear(&mut self) {
        self.first_row.truncate(1);
        self.first_entry.truncate(1);
        self.targets.clear();
        self.weights.clear();
    }

    pub fn state_count(&self) -> usize {
        self.first_row.len() - 1
    }

    pub fn row_count(&self) -> usize {
        self.first_entry.len() - 1
    }

    pub fn entry_count(&self) -> usize {
        self.targets.len()
    }

    pub fn longest_row(&self) -> usize {
        self.first_entry.windows(2).map(|pair| (pair[1] - pair[0]) as usize).max().unwrap_or(0)
    }

    #[inline(always)]
    pub fn rows(&self, state: usize) -> Range<usize> {
        self.first_row[state] as usize..self.first_row[state + 1] as usize
    }

    #[inline(always)]
    fn span(&self, rows: Range<usize>) -> Range<usize> {
        self.first_entry[rows.start] as usize..self.first_entry[rows.end] as usize
    }

    #[inline(always)]
    pub fn targets(&self, row: usize) -> &[Index] {
        &self.targets[self.span(row..row + 1)]
    }

    /// The targets of all of a state's rows.
    #[inline(always)]
    pub fn successors(&self, state: usize) -> &[Index] {
        &self.targets[self.span(self.rows(state))]
    }

    #[inline(always)]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let span = self.span(row..row + 1);
        self.targets[span.clone()].iter().zip(&self.weights[span]).map(|(&target, &weight)| (target as usize, weight))
    }

    /// The sum of a row's weights, each times its target's value.
    #[inline(always)]
    pub fn dot(&self, row: usize, values: &[f64]) -> f64 {
        let span = self.span(row..row + 1);
        let mut sum = 0.0;
        for (&target, weight) in self.targets[span.clone()].iter().zip(&self.weights[span]) {
            sum += weight * values[target as usize];
        }
        sum
    }

    pub fn row_sum(&self, row: usize) -> f64 {
        self.entries(row).map(|(_, weight)| weight).sum()
    }

    /// Whether all of a row's targets are in a set.
    pub fn stays_in(&self, row: usize, states: &Set) -> bool {
        self.targets(row).iter().all(|&target| states[target as usize])
    }
}

#[cfg(test)]
impl Matrix {
    pub fn of(states: &[&[&[(Index, f64)]]]) -> Self {
        let mut matrix = Self::default();
        for rows in states {
            rows.iter().for_each(|row| matrix.push_row(&mut row.to_vec()));
            matrix.end_state();
        }
        matrix
    }
}
