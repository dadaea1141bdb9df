//! A graph lowered to a list of loops over one arena of columns.
//!
//! A cell that the program changes has two columns, which swap roles at each step. So nothing is copied, and after a step
//! the caller still sees the values that it began with.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::LANES;
use super::graph::{Dataflow, Definition, Node, Op, Width};
use super::kernels::kernel;
use super::loops::{Instruction, InstructionSet, Kernel};
use super::order::{Form, fuse_masks, running_order};

#[derive(Clone, Copy)]
pub(super) struct Column {
    /// Bytes into the arena, for even and for odd steps.
    pub offsets: [u32; 2],
    pub width: Width,
}

pub(super) enum Pass {
    /// Instructions that share a kernel, and so one indirect call.
    Loops(Kernel, Range<usize>),
    Host(HostCall),
}

/// An `Op::Host` that is due. The caller fills the result's column.
#[derive(Clone, Copy)]
pub struct HostCall {
    pub task: usize,
    pub operands: [Node; 3],
    pub result: Node,
}

pub struct Program {
    pub(super) passes: Vec<Pass>,
    /// For even and for odd steps.
    pub(super) instructions: [Vec<Instruction>; 2],
    /// By node; meaningless for one that is not needed.
    pub(super) columns: Vec<Column>,
    pub(super) constants: Vec<(Node, u64)>,
    pub(super) bytes: usize,
}

/// Hands out columns. The one freed last is reused first, as it is still in the cache.
#[derive(Default)]
struct Allocator {
    bytes: usize,
    free: [Vec<u32>; 7],
}

impl Allocator {
    fn fresh(&mut self, width: Width) -> u32 {
        let offset = u32::try_from(self.bytes).expect("an arena is smaller than 4 GB");
        self.bytes += width.bits() * LANES / 8;
        offset
    }

    fn free_list(&mut self, width: Width) -> &mut Vec<u32> {
        &mut self.free[width.bits().ilog2() as usize]
    }
}

/// For each node that is the next value of a cell, that cell. A node that cannot be computed in that place is copied.
fn homes(graph: &mut Dataflow) -> FxHashMap<Node, Node> {
    let mut homes = FxHashMap::default();
    for (cell, mut next) in std::mem::take(&mut graph.updates) {
        if matches!(graph.definition(next).op, Op::Const | Op::Cell) || homes.contains_key(&next) {
            next = graph.apply(Op::Convert, graph.width(cell), graph.range(cell), &[next], [u64::MAX, cell.0.into()]);
        }
        homes.insert(graph.output(next), cell);
    }
    homes
}

impl Program {
    pub fn new(mut graph: Dataflow, set: InstructionSet) -> Self {
        let homes = homes(&mut graph);
        let changing: FxHashSet<_> = homes.values().copied().collect();
        fuse_masks(&mut graph);
        let order = running_order(&graph);
        let mut uses_left = vec![0u32; graph.definitions.len()];
        let operands = order.iter().flat_map(|&node| graph.column_operands(node));
        operands.chain(graph.outputs.iter().copied()).for_each(|node| uses_left[node.index()] += 1);

        let mut allocator = Allocator::default();
        let (mut columns, mut constants) = (Vec::new(), Vec::new());
        for (position, &Definition { op, width, parameters, .. }) in graph.definitions.iter().enumerate() {
            let offsets = match op {
                Op::Cell if changing.contains(&position.into()) => [allocator.fresh(width), allocator.fresh(width)],
                Op::Cell => [allocator.fresh(width); 2],
                Op::Const if uses_left[position] > 0 => {
                    constants.push((position.into(), parameters[0]));
                    [allocator.fresh(width); 2]
                }
                _ => [0; 2],
            };
            columns.push(Column { offsets, width });
        }

        let mut program = Self { passes: Vec::new(), instructions: Default::default(), columns, constants, bytes: 0 };
        let mut previous = None;
        for node in order {
            let width = graph.width(node);
            program.columns[node.index()].offsets = match homes.get(&node) {
                Some(cell) => [1, 0].map(|parity| program.columns[cell.index()].offsets[parity]),
                None => [allocator.free_list(width).pop().unwrap_or_else(|| allocator.fresh(width)); 2],
            };
            program.emit(&graph, node, previous.replace(Form::of(&graph, node)), set);
            for operand in graph.column_operands(node) {
                uses_left[operand.index()] -= 1;
                if uses_left[operand.index()] == 0 && !matches!(graph.definition(operand).op, Op::Const | Op::Cell) {
                    allocator.free_list(graph.width(operand)).push(program.columns[operand.index()].offsets[0]);
                }
            }
        }
        // A kernel that was handed too narrow a column would compute nonsense, but still stay inside the arena.
        program.bytes = allocator.bytes + size_of::<f64>() * LANES;
        program
    }

    fn emit(&mut self, graph: &Dataflow, result: Node, previous: Option<Form>, set: InstructionSet) {
        let (definition, form) = (graph.definition(result), Form::of(graph, result));
        if definition.op == Op::Host {
            let operands = definition.operands.map(|operand| operand.unwrap_or(result));
            return self.passes.push(Pass::Host(HostCall {
                task: definition.parameters[0] as usize,
                operands,
                result,
            }));
        }
        let parameters = graph.constant_operand(result).map_or(definition.parameters, |bits| [bits, 0]);
        for parity in 0..2 {
            let offset = |node: Node| self.columns[node.index()].offsets[parity];
            let mut operands = [0; 3];
            for (place, operand) in operands.iter_mut().zip(graph.column_operands(result)) {
                *place = offset(operand);
                assert_ne!(*place, offset(result), "a result overlaps no operand");
            }
            let instruction = Instruction { result: offset(result), operands, parameters };
            self.instructions[parity].push(instruction);
        }
        let end = self.instructions[0].len();
        match self.passes.last_mut() {
            Some(Pass::Loops(_, range)) if previous == Some(form) => range.end = end,
            _ => self.passes.push(Pass::Loops(kernel(set, form), end - 1..end)),
        }
    }
}
