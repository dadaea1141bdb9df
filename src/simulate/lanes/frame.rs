//! The memory that one thread runs a program in.

use super::LANES;
use super::graph::{Node, Width};
use super::program::{Column, HostCall, Program, Stage};

const ALIGNMENT: usize = 64;

/// One thread's columns.
pub struct Frame<'p> {
    program: &'p Program,
    memory: Vec<u8>,
    /// Where the aligned arena begins in `memory`.
    start: usize,
    parity: usize,
}

impl<'p> Frame<'p> {
    pub fn new(program: &'p Program) -> Self {
        let memory = vec![0u8; program.bytes + ALIGNMENT];
        let start = memory.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        let mut frame = Self { program, memory, start, parity: 0 };
        for &(node, bits) in &program.constants {
            frame.set_column(node, &[bits; LANES]);
        }
        frame
    }

    /// Makes the next values the current ones, and computes every node from them.
    pub fn step(&mut self, mut host: impl FnMut(&mut Self, HostCall)) {
        self.parity ^= 1;
        let program = self.program;
        for stage in &program.stages {
            match stage {
                // SAFETY: `Program::new` laid out every column aligned and inside the arena, and checked that no result is
                // an operand. Any bits are a valid element. A byte loop takes about as long as four bounds checks would.
                Stage::Loops(kernel, range) => unsafe {
                    kernel(self.memory[self.start..].as_mut_ptr(), &program.instructions[self.parity][range.clone()]);
                },
                Stage::Host(call) => host(self, *call),
            }
        }
    }

    #[inline]
    fn place(&self, node: Node, parity: usize, lane: usize) -> (usize, Width) {
        let Column { offsets, width } = self.program.columns[node.index()];
        (self.start + offsets[parity & 1] as usize + lane * width.bytes(), width)
    }

    #[inline]
    fn read(&self, (at, width): (usize, Width)) -> u64 {
        fn bytes<const N: usize>(memory: &[u8], at: usize) -> [u8; N] {
            *memory[at..].first_chunk().expect("a column lies inside the arena")
        }
        (match width {
            Width::I8 => i64::from(self.memory[at] as i8),
            Width::I16 => i16::from_ne_bytes(bytes(&self.memory, at)).into(),
            Width::I32 => i32::from_ne_bytes(bytes(&self.memory, at)).into(),
            Width::I64 | Width::F64 => i64::from_ne_bytes(bytes(&self.memory, at)),
        }) as u64
    }

    #[inline]
    fn write(&mut self, (at, width): (usize, Width), bits: u64) {
        match width {
            Width::I8 => self.memory[at] = bits as u8,
            Width::I16 => self.memory[at..at + 2].copy_from_slice(&(bits as u16).to_ne_bytes()),
            Width::I32 => self.memory[at..at + 4].copy_from_slice(&(bits as u32).to_ne_bytes()),
            Width::I64 | Width::F64 => self.memory[at..at + 8].copy_from_slice(&bits.to_ne_bytes()),
        }
    }

    /// The bits of a cell, an output or a host call's operand; an integer's are extended by its sign.
    #[inline]
    pub fn bits(&self, node: Node, lane: usize) -> u64 {
        self.read(self.place(node, self.parity, lane))
    }

    /// The bits that a cell will have in the next step.
    pub fn next_bits(&self, cell: Node, lane: usize) -> u64 {
        self.read(self.place(cell, self.parity ^ 1, lane))
    }

    #[inline]
    pub fn int(&self, node: Node, lane: usize) -> i64 {
        self.bits(node, lane) as i64
    }

    /// The value of a node of any width.
    #[inline]
    pub fn real(&self, node: Node, lane: usize) -> f64 {
        let place = self.place(node, self.parity, lane);
        if place.1 == Width::F64 { f64::from_bits(self.read(place)) } else { self.read(place) as i64 as f64 }
    }

    #[inline]
    pub fn holds(&self, mask: Node, lane: usize) -> bool {
        self.memory[self.place(mask, self.parity, 0).0 + lane] != 0
    }

    /// Overwrites what a cell will hold in the next step.
    #[inline]
    pub fn set_next(&mut self, cell: Node, lane: usize, bits: u64) {
        self.write(self.place(cell, self.parity ^ 1, lane), bits);
    }

    /// Gives a lane's cells their next values all at once.
    #[inline]
    pub fn apply(&mut self, preset: &Preset, lane: usize) {
        let (memory, parity) = (&mut self.memory[self.start + lane..], (self.parity ^ 1) & 1);
        preset.bytes.iter().for_each(|(offsets, byte)| memory[offsets[parity] as usize] = *byte);
        preset.wider.iter().for_each(|&(cell, bits)| self.set_next(cell, lane, bits));
    }

    /// The `bits` of all lanes.
    pub fn column(&self, node: Node) -> [u64; LANES] {
        fn widen<const N: usize>(memory: &[u8], value: impl Fn([u8; N]) -> i64) -> [u64; LANES] {
            let elements = &memory.as_chunks().0[..LANES];
            std::array::from_fn(|lane| value(elements[lane]) as u64)
        }
        let (at, width) = self.place(node, self.parity, 0);
        match width {
            Width::I8 => widen(&self.memory[at..], |bytes| i8::from_ne_bytes(bytes).into()),
            Width::I16 => widen(&self.memory[at..], |bytes| i16::from_ne_bytes(bytes).into()),
            Width::I32 => widen(&self.memory[at..], |bytes| i32::from_ne_bytes(bytes).into()),
            Width::I64 | Width::F64 => widen(&self.memory[at..], i64::from_ne_bytes),
        }
    }

    /// Writes a host call's result.
    pub fn set_column(&mut self, node: Node, bits: &[u64; LANES]) {
        fn narrow<const N: usize>(memory: &mut [u8], bits: &[u64; LANES], bytes: impl Fn(u64) -> [u8; N]) {
            memory.as_chunks_mut().0.iter_mut().zip(bits).for_each(|(element, &bits)| *element = bytes(bits));
        }
        let (at, width) = self.place(node, self.parity, 0);
        match width {
            Width::I8 => narrow(&mut self.memory[at..], bits, |bits| [bits as u8]),
            Width::I16 => narrow(&mut self.memory[at..], bits, |bits| (bits as u16).to_ne_bytes()),
            Width::I32 => narrow(&mut self.memory[at..], bits, |bits| (bits as u32).to_ne_bytes()),
            Width::I64 | Width::F64 => narrow(&mut self.memory[at..], bits, u64::to_ne_bytes),
        }
    }

    /// Appends the lanes in which a mask is set.
    pub fn lanes_in(&self, mask: Node, lanes: &mut Vec<usize>) {
        let start = self.place(mask, self.parity, 0).0;
        let (groups, _) = self.memory[start..start + LANES].as_chunks::<64>();
        if groups.as_flattened().iter().fold(0, |any, byte| any | byte) == 0 {
            return;
        }
        for (first, group) in (0..).step_by(64).zip(groups) {
            // The product gathers the top bit of each byte of a word.
            let top_bits = |word: &[u8; 8]| u64::from_le_bytes(*word) & 0x8080_8080_8080_8080;
            let gather = |word| top_bits(word).wrapping_mul(0x0002_0408_1020_4081) >> 56;
            let mut bits = group.as_chunks().0.iter().rev().fold(0, |bits, word| bits << 8 | gather(word));
            while bits != 0 {
                lanes.push(first + bits.trailing_zeros() as usize);
                bits &= bits - 1;
            }
        }
    }
}

/// Values for cells, laid out to be written quickly: short paths spend much of their time being launched.
#[derive(Default)]
pub struct Preset {
    bytes: Vec<([u32; 2], u8)>,
    wider: Vec<(Node, u64)>,
}

impl Preset {
    pub fn new(program: &Program, values: impl IntoIterator<Item = (Node, u64)>) -> Self {
        let mut preset = Self::default();
        for (cell, bits) in values {
            match program.columns[cell.index()] {
                Column { offsets, width: Width::I8 } => preset.bytes.push((offsets, bits as u8)),
                _ => preset.wider.push((cell, bits)),
            }
        }
        preset
    }
}
