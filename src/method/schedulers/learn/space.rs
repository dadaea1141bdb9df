//! States packed into a few words, with what does not matter left out.

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

use super::symmetry::Orbit;
use crate::model::{Model, State, VariableId};

struct Field {
    variable: usize,
    low: i32,
    word: usize,
    shift: u32,
    mask: u32,
}

/// Gives one key to states that differ only in irrelevant variables, or in the order of interchangeable modules.
pub struct Space {
    pub variables: Vec<VariableId>,
    pub orbits: Vec<Orbit>,
    fields: Vec<Field>,
    pub words: usize,
    /// Irrelevant variables keep these values.
    pub start: Vec<i32>,
}

impl Space {
    pub fn new(model: &Model, start: &State, variables: Vec<VariableId>, orbits: Vec<Orbit>) -> Self {
        let (mut fields, mut word, mut shift) = (Vec::new(), 0, 0);
        for &id in &variables {
            let variable = model.variable(id);
            let bits = (variable.high.abs_diff(variable.low) | 1).ilog2() + 1;
            if shift + bits > u32::BITS {
                (word, shift) = (word + 1, 0);
            }
            let mask = u32::MAX >> (u32::BITS - bits);
            fields.push(Field { variable: id.index(), low: variable.low, word, shift, mask });
            shift += bits;
        }

        Self { variables, orbits, fields, words: word + 1, start: start.to_vec() }
    }

    /// Appends the key of a state. `sorted` is scratch memory.
    pub fn pack(&self, state: &State, sorted: &mut Vec<i32>, key: &mut Vec<u32>) {
        let state = if self.orbits.is_empty() { state } else { self.sort(state, sorted) };
        let first = key.len();
        key.resize(first + self.words, 0);
        for field in &self.fields {
            key[first + field.word] |= (state[field.variable].wrapping_sub(field.low) as u32) << field.shift;
        }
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

    pub fn unpack(&self, key: &[u32], state: &mut Vec<i32>) {
        self.start.clone_into(state);
        for field in &self.fields {
            state[field.variable] = ((key[field.word] >> field.shift & field.mask) as i32).wrapping_add(field.low);
        }
    }
}

/// Numbers keys of one length, in the order in which they come.
pub struct Keys {
    words: usize,
    all: Vec<u32>,
    index: HashTable<u32>,
}

impl Keys {
    pub fn new(words: usize) -> Self {
        Self { words, all: Vec::new(), index: HashTable::new() }
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn get(&self, number: u32) -> &[u32] {
        &self.all[number as usize * self.words..][..self.words]
    }

    pub fn find(&self, key: &[u32]) -> Option<u32> {
        self.index.find(FxBuildHasher.hash_one(key), |&number| self.get(number).iter().eq(key)).copied()
    }

    pub fn intern(&mut self, key: &[u32]) -> u32 {
        self.find(key).unwrap_or_else(|| {
            let number = self.len() as u32;
            self.all.extend_from_slice(key);
            let rehash = |&at: &u32| FxBuildHasher.hash_one(&self.all[at as usize * self.words..][..self.words]);
            self.index.insert_unique(FxBuildHasher.hash_one(key), number, rehash);
            number
        })
    }

    pub fn bytes(&self) -> usize {
        4 * self.all.len() + self.index.allocation_size()
    }
}
