//! The memory that one thread runs a program in.

use super::graph::{Node, Width};
use super::program::{Column, HostCall, Pass, Program};
use super::{CHUNK, LANES};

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

    /// Makes the next values the current ones, and computes every node from them, for at least the first `lanes`.
    pub fn step(&mut self, lanes: usize, mut host: impl FnMut(&mut Self, HostCall)) {
        self.parity ^= 1;
        let program = self.program;
        for pass in &program.passes {
            match pass {
                // SAFETY: `Program::new` laid out every column aligned and inside the arena, and checked that no result is
                // an operand. Any bits are a valid element. A byte loop takes about as long as four bounds checks would.
                Pass::Loops(kernel, range) => unsafe {
                    kernel(
                        self.memory[self.start..].as_mut_ptr(),
                        &program.instructions[self.parity][range.clone()],
                        lanes.div_ceil(CHUNK),
                    );
                },
                Pass::Host(call) => host(self, *call),
            }
        }
    }

    /// Where a node's column begins in `memory`.
    #[inline(always)]
    fn place(&self, node: Node, parity: usize) -> (usize, Width) {
        let Column { offsets, width } = self.program.columns[node.index()];
        (self.start + offsets[parity & 1] as usize, width)
    }

    /// A mask's words, one for each chunk.
    #[inline(always)]
    fn words(&self, at: usize) -> &[[u8; 8]] {
        self.memory[at..at + LANES / 8].as_chunks().0
    }

    #[inline(always)]
    fn read(&self, (at, width): (usize, Width), lane: usize) -> u64 {
        let column = &self.memory[at..];
        (match width {
            Width::Mask => -((u64::from_ne_bytes(self.words(at)[lane / CHUNK]) >> (lane % CHUNK) & 1) as i64),
            Width::I8 => i64::from(column[lane] as i8),
            Width::I16 => i16::from_ne_bytes(column.as_chunks().0[lane]).into(),
            Width::I32 => i32::from_ne_bytes(column.as_chunks().0[lane]).into(),
            Width::I64 | Width::F64 => i64::from_ne_bytes(column.as_chunks().0[lane]),
        }) as u64
    }

    #[inline(always)]
    fn write(&mut self, (at, width): (usize, Width), lane: usize, bits: u64) {
        let column = &mut self.memory[at..];
        match width {
            Width::Mask => {
                let (word, bit) = (&mut column.as_chunks_mut().0[lane / CHUNK], 1 << (lane % CHUNK));
                *word = (u64::from_ne_bytes(*word) & !bit | bits & bit).to_ne_bytes();
            }
            Width::I8 => column[lane] = bits as u8,
            Width::I16 => column.as_chunks_mut().0[lane] = (bits as u16).to_ne_bytes(),
            Width::I32 => column.as_chunks_mut().0[lane] = (bits as u32).to_ne_bytes(),
            Width::I64 | Width::F64 => column.as_chunks_mut().0[lane] = bits.to_ne_bytes(),
        }
    }

    /// The bits of a cell, an output or a host call's operand; an integer's are extended by its sign.
    #[inline]
    pub fn bits(&self, node: Node, lane: usize) -> u64 {
        self.read(self.place(node, self.parity), lane)
    }

    /// The bits that a cell will have in the next step.
    pub fn next_bits(&self, cell: Node, lane: usize) -> u64 {
        self.read(self.place(cell, self.parity ^ 1), lane)
    }

    #[inline]
    pub fn int(&self, node: Node, lane: usize) -> i64 {
        self.bits(node, lane) as i64
    }

    /// The value of a node of any width.
    #[inline]
    pub fn real(&self, node: Node, lane: usize) -> f64 {
        let place = self.place(node, self.parity);
        if place.1 == Width::F64 {
            f64::from_bits(self.read(place, lane))
        } else {
            self.read(place, lane) as i64 as f64
        }
    }

    #[inline]
    pub fn holds(&self, mask: Node, lane: usize) -> bool {
        self.read((self.place(mask, self.parity).0, Width::Mask), lane) != 0
    }

    /// Overwrites what a cell will hold in the next step.
    #[inline]
    pub fn set_next(&mut self, cell: Node, lane: usize, bits: u64) {
        self.write(self.place(cell, self.parity ^ 1), lane, bits);
    }

    /// Gives a lane's cells their next values all at once.
    #[inline]
    pub fn apply(&mut self, preset: &Preset, lane: usize) {
        let (memory, parity) = (&mut self.memory[self.start + lane..], (self.parity ^ 1) & 1);
        preset.bytes.iter().for_each(|(offsets, byte)| memory[offsets[parity] as usize] = *byte);
        preset.wider.iter().for_each(|&(cell, bits)| self.set_next(cell, lane, bits));
    }

    /// The `bits` of as many lanes as fit.
    pub fn read_column(&self, node: Node, bits: &mut [u64]) {
        fn widen<const N: usize>(memory: &[u8], bits: &mut [u64], value: impl Fn([u8; N]) -> i64) {
            bits.iter_mut().zip(memory.as_chunks().0).for_each(|(bits, &element)| *bits = value(element) as u64);
        }
        let (at, width) = self.place(node, self.parity);
        match width {
            Width::Mask => bits.iter_mut().zip(0..).for_each(|(bits, lane)| *bits = self.read((at, Width::Mask), lane)),
            Width::I8 => widen(&self.memory[at..], bits, |bytes| i8::from_ne_bytes(bytes).into()),
            Width::I16 => widen(&self.memory[at..], bits, |bytes| i16::from_ne_bytes(bytes).into()),
            Width::I32 => widen(&self.memory[at..], bits, |bytes| i32::from_ne_bytes(bytes).into()),
            Width::I64 | Width::F64 => widen(&self.memory[at..], bits, i64::from_ne_bytes),
        }
    }

    /// Appends the values of an integer of at most 32 bits in these lanes.
    pub fn gather(&self, node: Node, lanes: &[usize], values: &mut Vec<i32>) {
        match self.place(node, self.parity) {
            (at, Width::I8) => values.extend(lanes.iter().map(|lane| i32::from(self.memory[at + lane] as i8))),
            (at, Width::I16) => values.extend(lanes.iter().map(|&lane| self.read((at, Width::I16), lane) as i32)),
            place => values.extend(lanes.iter().map(|&lane| self.read(place, lane) as i32)),
        }
    }

    /// Writes a host call's result.
    pub fn set_column(&mut self, node: Node, bits: &[u64; LANES]) {
        fn narrow<const N: usize>(memory: &mut [u8], bits: &[u64; LANES], bytes: impl Fn(u64) -> [u8; N]) {
            memory.as_chunks_mut().0.iter_mut().zip(bits).for_each(|(element, &bits)| *element = bytes(bits));
        }
        let (at, width) = self.place(node, self.parity);
        match width {
            Width::Mask => (0..LANES).for_each(|lane| self.write((at, width), lane, bits[lane])),
            Width::I8 => narrow(&mut self.memory[at..], bits, |bits| [bits as u8]),
            Width::I16 => narrow(&mut self.memory[at..], bits, |bits| (bits as u16).to_ne_bytes()),
            Width::I32 => narrow(&mut self.memory[at..], bits, |bits| (bits as u32).to_ne_bytes()),
            Width::I64 | Width::F64 => narrow(&mut self.memory[at..], bits, u64::to_ne_bytes),
        }
    }

    /// Appends the lanes in which a mask is set.
    pub fn lanes_in(&self, mask: Node, lanes: &mut Vec<usize>) {
        self.first_lanes_in(mask, LANES, lanes);
    }

    /// The same among the first `count`.
    #[inline]
    pub fn first_lanes_in(&self, mask: Node, count: usize, lanes: &mut Vec<usize>) {
        for (first, word) in (0..count).step_by(CHUNK).zip(self.words(self.place(mask, self.parity).0)) {
            let mut bits = u64::from_ne_bytes(*word) & u64::MAX >> (first + CHUNK).saturating_sub(count);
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
