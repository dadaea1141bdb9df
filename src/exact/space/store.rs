//! States packed into bits, and numbered as they come.

use std::hash::Hasher;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use rustc_hash::FxHasher;

use crate::exact::matrix::Index;
use crate::model::{Model, State, VariableId};

/// A packed entry.
pub type Key = [u64];

/// Where one value lies in a key. None crosses the end of a word.
#[derive(Clone, Copy)]
struct Field {
    /// The value's place in a state, or among the further values.
    place: u32,
    low: i32,
    word: u32,
    shift: u32,
    mask: u32,
}

/// The layout of a key: some of a model's variables, and a number of further values such as a formula's progress.
#[derive(Clone, Default)]
pub struct Packing {
    variables: Vec<Field>,
    further: Vec<Field>,
    width: usize,
}

impl Packing {
    /// States that differ only in other variables than these get the same key.
    pub fn new(model: &Model, variables: impl Iterator<Item = VariableId>, further: usize) -> Self {
        let (mut word, mut shift) = (0, 0);
        let mut field = |place: u32, low: i32, high: i32| {
            let bits = high.abs_diff(low).max(1).ilog2() + 1;
            if shift + bits > u64::BITS {
                (word, shift) = (word + 1, 0);
            }
            shift += bits;
            Field { place, low, word, shift: shift - bits, mask: u32::MAX >> (u32::BITS - bits) }
        };
        let variables = variables.map(|id| field(id.0, model.variable(id).low, model.variable(id).high)).collect();
        let further = (0..further as u32).map(|place| Field { low: 0, ..field(place, i32::MIN, i32::MAX) }).collect();
        Self { variables, further, width: word as usize + 1 }
    }

    /// The words of a key.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Appends the key of an entry. With no `further` values they are 0, and `add_further` can give them later.
    #[inline]
    pub fn pack(&self, state: &State, further: &[i32], keys: &mut Vec<u64>) {
        let first = keys.len();
        keys.resize(first + self.width, 0);
        pack(&self.variables, state, &mut keys[first..]);
        self.add_further(further, &mut keys[first..]);
    }

    #[inline]
    pub fn add_further(&self, further: &[i32], key: &mut Key) {
        if !further.is_empty() {
            pack(&self.further, further, key);
        }
    }

    /// Leaves alone the variables that are not packed.
    #[inline]
    pub fn unpack(&self, key: &Key, state: &mut State) {
        unpack(&self.variables, key, state);
    }
}

#[inline]
fn pack(fields: &[Field], values: &[i32], key: &mut Key) {
    let (mut word, mut bits) = (fields.first().map_or(0, |field| field.word), 0);
    for field in fields {
        if field.word != word {
            key[word as usize] |= bits;
            (word, bits) = (field.word, 0);
        }
        bits |= u64::from(values[field.place as usize].wrapping_sub(field.low) as u32) << field.shift;
    }
    key[word as usize] |= bits;
}

#[inline]
fn unpack(fields: &[Field], key: &Key, values: &mut [i32]) {
    for field in fields {
        let offset = (key[field.word as usize] >> field.shift) as u32 & field.mask;
        values[field.place as usize] = field.low.wrapping_add(offset as i32);
    }
}

/// Numbers entries in the order in which they come.
#[derive(Default)]
pub struct Store {
    pub packing: Packing,
    words: Vec<u64>,
    table: HashTable<Index>,
    scratch: Vec<u64>,
}

fn hash(key: &Key) -> u64 {
    let mut hasher = FxHasher::default();
    key.iter().for_each(|&word| hasher.write_u64(word ^ (word >> 29)));
    hasher.finish()
}

fn entry(words: &[u64], width: usize, index: Index) -> &Key {
    &words[index as usize * width..][..width]
}

/// A call to `memcmp` would cost more than these few words.
fn same(a: &Key, b: &Key) -> bool {
    a.iter().zip(b).all(|(a, b)| a == b)
}

impl Store {
    /// For all of a model's variables, and this many further values.
    pub fn new(model: &Model, further: usize) -> Self {
        Self::with_packing(Packing::new(model, model.variable_ids(), further))
    }

    pub fn with_packing(packing: Packing) -> Self {
        Self { packing, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn clear(&mut self) {
        self.words.clear();
        self.table.clear();
    }

    pub fn bytes_each(&self) -> u64 {
        8 * self.packing.width as u64
    }

    /// The index of an entry, which is added if it is new.
    pub fn insert(&mut self, state: &State, further: &[i32]) -> Index {
        let mut key = std::mem::take(&mut self.scratch);
        key.clear();
        self.packing.pack(state, further, &mut key);
        let index = self.insert_key(&key);
        self.scratch = key;
        index
    }

    /// As `insert`, for an entry that another thread may have packed.
    #[inline]
    pub fn insert_key(&mut self, key: &Key) -> Index {
        let Self { packing, words, table, .. } = self;
        let (next, stored) = (table.len() as Index, |&index: &Index| entry(words, packing.width, index));
        match table.entry(hash(key), |index| same(stored(index), key), |index| hash(stored(index))) {
            Entry::Occupied(found) => *found.get(),
            Entry::Vacant(free) => {
                free.insert(next);
                words.extend_from_slice(key);
                next
            }
        }
    }

    pub fn find(&self, state: &State, further: &[i32]) -> Option<Index> {
        let mut key = Vec::new();
        self.packing.pack(state, further, &mut key);
        self.find_key(&key)
    }

    #[inline]
    pub fn find_key(&self, key: &Key) -> Option<Index> {
        self.table.find(hash(key), |&index| same(self.key(index as usize), key)).copied()
    }

    #[inline]
    pub fn key(&self, index: usize) -> &Key {
        entry(&self.words, self.packing.width, index as Index)
    }

    #[inline]
    pub fn read(&self, index: usize, state: &mut State) {
        self.packing.unpack(self.key(index), state);
    }

    #[inline]
    pub fn read_further(&self, index: usize, further: &mut [i32]) {
        unpack(&self.packing.further, self.key(index), further);
    }
}
