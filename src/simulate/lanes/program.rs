//! A graph lowered to a list of loops over one arena of columns, and the memory that runs it.
//!
//! A cell that the program changes has two columns, which swap roles at each step. So nothing is copied, and after a step
//! the caller still sees the values that it began with.

use super::LANES;
use super::graph::{Definition, Graph, Node, Op, Width};
use super::kernels::{InstructionSet, Kernel, kernel, takes_constant};

const ALIGNMENT: usize = 64;

#[derive(Clone, Copy)]
struct Column {
    /// Bytes into the arena, for even and for odd steps.
    offsets: [u32; 2],
    width: Width,
}

#[derive(Clone, Copy)]
struct Instruction {
    kernel: Kernel,
    result: u32,
    operands: [u32; 3],
    parameters: [u64; 2],
}

/// An `Op::Host` that is due. The caller fills the result's column.
#[derive(Clone, Copy)]
pub struct HostCall {
    pub task: usize,
    pub operands: [Node; 3],
    pub result: Node,
}

pub struct Program {
    /// For even and for odd steps.
    instructions: [Vec<Instruction>; 2],
    /// Each with the number of instructions that come before it.
    host_calls: Vec<(usize, HostCall)>,
    /// By node; meaningless for one that is not needed.
    columns: Vec<Column>,
    constants: Vec<(Node, u64)>,
    bytes: usize,
}

/// Hands out columns. The one freed last is reused first, as it is still in the cache.
#[derive(Default)]
struct Allocator {
    bytes: usize,
    free: [Vec<u32>; 4],
}

impl Allocator {
    fn fresh(&mut self, width: Width) -> u32 {
        let offset = u32::try_from(self.bytes).expect("an arena is smaller than 4 GB");
        self.bytes += width.bytes() * LANES;
        offset
    }

    fn free_list(&mut self, width: Width) -> &mut Vec<u32> {
        &mut self.free[width.bytes().ilog2() as usize]
    }
}

/// The operands that need a column, and the constant that is passed in place of the last one, if any.
fn split_operands(graph: &Graph, definition: Definition) -> (Vec<Node>, Option<u64>) {
    let mut operands: Vec<_> = definition.operands.into_iter().flatten().collect();
    let constant = operands.pop_if(|last| takes_constant(definition.op) && graph.definition(*last).op == Op::Const);
    (operands, constant.map(|node| graph.definition(node).parameters[0]))
}

/// For each node, the position of its last user: `None` if it is not needed, and past the end if it is an output.
fn last_uses(graph: &Graph) -> Vec<Option<usize>> {
    let mut last_use = vec![None; graph.definitions.len()];
    for node in graph.outputs.iter().chain(graph.updates.iter().map(|(_, next)| next)) {
        last_use[node.index()] = Some(usize::MAX);
    }
    for (position, &definition) in graph.definitions.iter().enumerate().rev() {
        if last_use[position].is_some() {
            for operand in split_operands(graph, definition).0 {
                last_use[operand.index()].get_or_insert(position);
            }
        }
    }
    last_use
}

impl Program {
    pub fn new(mut graph: Graph, set: InstructionSet) -> Self {
        let mut home = rustc_hash::FxHashMap::default();
        for position in 0..graph.updates.len() {
            let (cell, mut next) = graph.updates[position];
            if matches!(graph.definition(next).op, Op::Const | Op::Cell) || home.contains_key(&next) {
                next =
                    graph.apply(Op::Convert, graph.width(cell), graph.range(cell), &[next], [u64::MAX, cell.0.into()]);
                graph.updates[position].1 = next;
            }
            home.insert(next, cell);
        }
        let changing: rustc_hash::FxHashSet<_> = home.values().copied().collect();
        let last_use = last_uses(&graph);
        let mut allocator = Allocator::default();
        let mut program = Self {
            instructions: Default::default(),
            host_calls: Vec::new(),
            columns: Vec::new(),
            constants: Vec::new(),
            bytes: 0,
        };
        for (position, &definition) in graph.definitions.iter().enumerate() {
            let (node, width) = (Node::from(position), definition.width);
            let offsets = match definition.op {
                Op::Cell if changing.contains(&node) => [allocator.fresh(width), allocator.fresh(width)],
                Op::Cell => [allocator.fresh(width); 2],
                _ if last_use[position].is_none() => [0; 2],
                Op::Const => [allocator.fresh(width); 2],
                _ if let Some(cell) = home.get(&node) => {
                    let [even, odd] = program.columns[cell.index()].offsets;
                    [odd, even]
                }
                _ => [allocator.free_list(width).pop().unwrap_or_else(|| allocator.fresh(width)); 2],
            };
            program.columns.push(Column { offsets, width });
            if last_use[position].is_none() {
                continue;
            }
            let (mut operands, constant) = split_operands(&graph, definition);
            program.emit(node, definition, &operands, constant, set);
            operands.sort_unstable();
            operands.dedup();
            for operand in operands.into_iter().filter(|operand| last_use[operand.index()] == Some(position)) {
                let Column { offsets, width } = program.columns[operand.index()];
                if !matches!(graph.definition(operand).op, Op::Const | Op::Cell) {
                    allocator.free_list(width).push(offsets[0]);
                }
            }
        }
        // A kernel that was handed too narrow a column would compute nonsense, but still stay inside the arena.
        program.bytes = allocator.bytes + Width::F64.bytes() * LANES;
        program
    }

    fn emit(
        &mut self,
        result: Node,
        definition: Definition,
        operands: &[Node],
        constant: Option<u64>,
        set: InstructionSet,
    ) {
        let Definition { op, width, parameters, .. } = definition;
        match op {
            Op::Cell => {}
            Op::Const => self.constants.push((result, parameters[0])),
            Op::Host => {
                let operands = definition.operands.map(|operand| operand.unwrap_or(result));
                self.host_calls
                    .push((self.instructions[0].len(), HostCall { task: parameters[0] as usize, operands, result }));
            }
            _ => {
                let kernel = kernel(set, op, width, self.columns[operands[0].index()].width, constant.is_some());
                for parity in 0..2 {
                    let offset = |node: Node| self.columns[node.index()].offsets[parity];
                    let instruction = Instruction {
                        kernel,
                        result: offset(result),
                        operands: std::array::from_fn(|position| {
                            operands.get(position).map_or(0, |&node| offset(node))
                        }),
                        parameters: constant.map_or(parameters, |bits| [bits, 0]),
                    };
                    assert!(operands.iter().all(|&operand| offset(operand) != instruction.result));
                    self.instructions[parity].push(instruction);
                }
            }
        }
    }
}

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
            (0..LANES).for_each(|lane| frame.set(node, lane, bits));
        }
        frame
    }

    /// Makes the next values the current ones, and computes every node from them.
    pub fn step(&mut self, mut host: impl FnMut(&mut Self, HostCall)) {
        self.parity ^= 1;
        let program = self.program;
        let instructions = &program.instructions[self.parity];
        let mut done = 0;
        for &(before, call) in &program.host_calls {
            self.execute(&instructions[done..before]);
            host(self, call);
            done = before;
        }
        self.execute(&instructions[done..]);
    }

    fn execute(&mut self, instructions: &[Instruction]) {
        let arena = self.memory[self.start..].as_mut_ptr();
        for &Instruction { kernel, result, operands: [a, b, c], parameters: [p, q] } in instructions {
            // SAFETY: `Program::new` laid out every column aligned and inside the arena, and `emit` checked that the result
            // is no operand. Any bits are a valid element. A byte loop takes about as long as four bounds checks would.
            unsafe {
                let at = |offset: u32| arena.add(offset as usize);
                kernel(at(result), at(a), at(b), at(c), p, q);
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

    /// Writes a host call's result.
    #[inline]
    pub fn set(&mut self, node: Node, lane: usize, bits: u64) {
        self.write(self.place(node, self.parity, lane), bits);
    }

    /// Overwrites what a cell will hold in the next step.
    #[inline]
    pub fn set_next(&mut self, cell: Node, lane: usize, bits: u64) {
        self.write(self.place(cell, self.parity ^ 1, lane), bits);
    }

    /// Appends the lanes in which a mask is set.
    pub fn lanes_in(&self, mask: Node, lanes: &mut Vec<usize>) {
        let start = self.place(mask, self.parity, 0).0;
        let (words, _) = self.memory[start..start + LANES].as_chunks::<8>();
        for (first, group) in (0..).step_by(64).zip(words.chunks_exact(8)) {
            // The product gathers the top bit of each byte of a word.
            let gather = |word: &[u8; 8]| {
                (u64::from_le_bytes(*word) & 0x8080_8080_8080_8080).wrapping_mul(0x0002_0408_1020_4081) >> 56
            };
            let mut bits = group.iter().rev().fold(0, |bits, word| bits << 8 | gather(word));
            while bits != 0 {
                lanes.push(first + bits.trailing_zeros() as usize);
                bits &= bits - 1;
            }
        }
    }
}
