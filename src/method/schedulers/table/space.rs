//! States packed into a few words, with what does not matter left out.

use super::symmetry::Orbit;
use crate::exact::Packing;
use crate::model::{Model, State, VariableId};

/// Gives one key to states that differ only in irrelevant variables, or in the order of interchangeable modules.
pub struct Space {
    pub variables: Vec<VariableId>,
    pub orbits: Vec<Orbit>,
    /// Its one further value is a node's `MemoryId`.
    pub packing: Packing,
    /// Irrelevant variables keep these values.
    pub start: Vec<i32>,
}

impl Space {
    pub fn new(model: &Model, start: &State, variables: Vec<VariableId>, orbits: Vec<Orbit>) -> Self {
        let packing = Packing::new(model, variables.iter().copied(), 1);
        Self { variables, orbits, packing, start: start.to_vec() }
    }

    /// Appends the key of a state with a blank memory. `sorted` is scratch memory.
    pub fn pack(&self, state: &State, sorted: &mut Vec<i32>, key: &mut Vec<u64>) {
        let state = if self.orbits.is_empty() { state } else { self.sort(state, sorted) };
        self.packing.pack(state, &[], key);
    }

    /// An insertion sort, as a step seldom moves more than one module.
    fn sort<'s>(&self, state: &State, sorted: &'s mut Vec<i32>) -> &'s State {
        state.clone_into(sorted);
        for orbit in &self.orbits {
            for next in 1..orbit.len() {
                for pair in orbit[..=next].windows(2).rev() {
                    let places = || pair[0].iter().zip(&pair[1]).map(|(a, b)| (a.index(), b.index()));
                    if places().find(|&(a, b)| sorted[a] != sorted[b]).is_none_or(|(a, b)| sorted[a] < sorted[b]) {
                        break;
                    }
                    places().for_each(|(a, b)| sorted.swap(a, b));
                }
            }
        }
        sorted
    }

    pub fn unpack(&self, key: &[u64], state: &mut Vec<i32>) {
        self.start.clone_into(state);
        self.packing.unpack(key, state);
    }
}
