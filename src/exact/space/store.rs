//! States packed into bits, and numbered as they come.

use std::hash::Hasher;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use rustc_hash::FxHasher;

use crate::exact::matrix::Index;
use crate::model::{Model, State};

/// Where one value lies in a packed state. None crosses the end of a word.
#[derive(Clone, Copy)]
struct Field {
    low: i32,
    word: u32,
    shift: u32,
    mask: u32,
}

/// Each entry is a state of the model, followed by a number of further values.
pub struct Store {
    fields: Vec<Field>,
    /// Words for each entry.
    width: usize,
    words: Vec<u64>,
    table: HashTable<Index>,
    packed: Vec<u64>,
}

fn hash(words: &[u64]) -> u64 {
    let mut hasher = FxHasher::default();
    words.iter().for_each(|&word| hasher.write_u64(word ^ (word >> 29)));
    hasher.finish()
}

fn entry(words: &[u64], width: usize, index: Index) -> &[u64] {
    &words[index as usize * width..][..width]
}

/// A call to `memcmp` would cost more than these few words.
fn same(a: &[u64], b: &[u64]) -> bool {
    a.iter().zip(b).all(|(a, b)| a == b)
}

#[inline]
fn pack(fields: &[Field], values: &[i32], packed: &mut [u64]) {
    let (mut word, mut bits) = (fields.first().map_or(0, |field| field.word), 0);
    for (field, value) in fields.iter().zip(values) {
        if field.word != word {
            packed[word as usize] |= bits;
            (word, bits) = (field.word, 0);
        }
        bits |= u64::from(value.wrapping_sub(field.low) as u32) << field.shift;
    }
    packed[word as usize] |= bits;
}

impl Store {
    pub fn new(model: &Model, further: usize) -> Self {
        let ranges = model.variables.iter().map(|variable| (variable.low, variable.high));
        let (mut fields, mut word, mut shift) = (Vec::new(), 0, 0);
        for (low, high) in ranges.chain(std::iter::repeat_n((i32::MIN, i32::MAX), further)) {
            let bits = high.abs_diff(low).max(1).ilog2() + 1;
            if shift + bits > u64::BITS {
                (word, shift) = (word + 1, 0);
            }
            fields.push(Field { low, word, shift, mask: u32::MAX >> (u32::BITS - bits) });
            shift += bits;
        }
        let width = word as usize + 1;
        Self { fields, width, words: Vec::new(), table: HashTable::new(), packed: vec![0; width] }
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn bytes_each(&self) -> u64 {
        8 * self.width as u64
    }

    /// The index of an entry, which is added if it is new.
    #[inline]
    pub fn insert(&mut self, state: &State, further: &[i32]) -> Index {
        let Self { fields, width, words, table, packed } = self;
        packed.iter_mut().for_each(|word| *word = 0);
        pack(fields, state, packed);
        if !further.is_empty() {
            pack(&fields[state.len()..], further, packed);
        }
        let (next, stored) = (table.len() as Index, |&index: &Index| entry(words, *width, index));
        match table.entry(hash(packed), |index| same(stored(index), packed), |index| hash(stored(index))) {
            Entry::Occupied(found) => *found.get(),
            Entry::Vacant(free) => {
                free.insert(next);
                words.extend_from_slice(packed);
                next
            }
        }
    }

    /// For a store with no further values.
    pub fn find(&self, state: &State) -> Option<Index> {
        let mut packed = vec![0; self.width];
        pack(&self.fields, state, &mut packed);
        self.table.find(hash(&packed), |&index| same(entry(&self.words, self.width, index), &packed)).copied()
    }

    /// Unpacks as many of an entry's values as fit in `values`.
    #[inline]
    pub fn read(&self, index: usize, values: &mut [i32]) {
        let packed = entry(&self.words, self.width, index as Index);
        for (value, field) in values.iter_mut().zip(&self.fields) {
            *value = field.low.wrapping_add(((packed[field.word as usize] >> field.shift) as u32 & field.mask) as i32);
        }
    }
}
