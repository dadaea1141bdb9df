//! The dataflow graph of one step. Equal operations are one node, and each integer node has a range that sets its width.

use rustc_hash::FxHashMap;

use crate::model::id;

id!(
    /// A column of values.
    Node
);

/// How a column is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Width {
    /// One bit, read as 0 or -1.
    Mask,
    I8,
    I16,
    I32,
    I64,
    F64,
}

/// Inclusive.
pub type Range = (i64, i64);

impl Width {
    pub fn bits(self) -> usize {
        match self {
            Self::Mask => 1,
            Self::I8 => 8,
            Self::I16 => 16,
            Self::I32 => 32,
            Self::I64 | Self::F64 => 64,
        }
    }

    pub fn range(self) -> Range {
        let shift = 64 - self.bits();
        (i64::MIN >> shift, i64::MAX >> shift)
    }

    pub fn holding((low, high): Range) -> Self {
        let fits = |width: &Self| width.range().0 <= low && high <= width.range().1;
        [Self::I8, Self::I16, Self::I32].into_iter().find(fits).unwrap_or(Self::I64)
    }
}

/// Integer arithmetic wraps. `a`, `b` and `c` are the operands, and `p` and `q` the parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// The bits `p` in every lane.
    Const,
    /// A value that lasts from one step to the next.
    Cell,
    /// Work that the caller of the program does, told apart by `p`.
    Host,
    /// To the node's width. A real must be whole.
    Convert,
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
    And,
    Or,
    Xor,
    /// `a | b | c`.
    Or3,
    /// `a | (b & c)`.
    OrAnd,
    /// `a & !b`.
    AndNot,
    Eq,
    Lt,
    Le,
    /// `a - p <= q`, without sign.
    InRange,
    /// `c` where the mask `a` is set, and otherwise `b`.
    Select,
    /// `b + c` where the mask `a` is set, and otherwise `b`.
    AddIf,
    /// `a * p + b`, in 32 bits.
    MulAdd,
    /// The schedulers' hash of `a`.
    Mix,
    Floor,
    /// For positive, normal numbers only.
    Ln,
    Pow,
    Log,
    /// The 32 random bits `b` scaled to a whole number below `a`.
    Scale,
    /// The low byte of `a >> p`, masked by `q`.
    Byte,
    /// `a * p + b * q`: a later PCG state, from the state `a` and the increment `b`.
    PcgJump,
    /// The 32 bits that the PCG state `a` gives.
    PcgWord,
    /// The same for the state that `PcgJump` gives.
    PcgLaterWord,
    /// A number in [0, 1) from that state and the next.
    PcgUniform,
    /// An exponential number of mean 1, likewise.
    PcgExponential,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Definition {
    pub op: Op,
    pub width: Width,
    pub operands: [Option<Node>; 3],
    pub parameters: [u64; 2],
}

#[derive(Default)]
pub struct Dataflow {
    /// Operands come before their users.
    pub(super) definitions: Vec<Definition>,
    ranges: Vec<Range>,
    known: FxHashMap<Definition, Node>,
    /// Each cell that the program changes, with its next value.
    pub(super) updates: Vec<(Node, Node)>,
    /// What the caller may read after a step, beside the cells.
    pub(super) outputs: Vec<Node>,
}

impl Dataflow {
    /// An operation as it is, with no simplification. The operands must have the widths that it takes.
    pub fn apply(&mut self, op: Op, width: Width, range: Range, operands: &[Node], parameters: [u64; 2]) -> Node {
        let operands = std::array::from_fn(|position| operands.get(position).copied());
        let definition = Definition { op, width, operands, parameters };
        *self.known.entry(definition).or_insert_with(|| {
            self.definitions.push(definition);
            self.ranges.push(range);
            Node::from(self.definitions.len() - 1)
        })
    }

    /// An operation whose result may be anything of its width.
    pub fn raw(&mut self, op: Op, width: Width, operands: &[Node]) -> Node {
        self.apply(op, width, width.range(), operands, [0; 2])
    }

    pub fn int(&mut self, value: i64) -> Node {
        self.int_of(Width::holding((value, value)), value)
    }

    /// A constant, wrapped to a width.
    pub fn int_of(&mut self, width: Width, value: i64) -> Node {
        let shift = 64 - width.bits();
        let value = value << shift >> shift;
        self.apply(Op::Const, width, (value, value), &[], [value as u64, 0])
    }

    pub fn real(&mut self, value: f64) -> Node {
        self.apply(Op::Const, Width::F64, Width::F64.range(), &[], [value.to_bits(), 0])
    }

    pub fn truth(&mut self, value: bool) -> Node {
        self.int_of(Width::Mask, -i64::from(value))
    }

    pub fn int_cell(&mut self, range: Range) -> Node {
        self.apply(Op::Cell, Width::holding(range), range, &[], [self.definitions.len() as u64, 0])
    }

    pub fn cell(&mut self, width: Width) -> Node {
        self.apply(Op::Cell, width, width.range(), &[], [self.definitions.len() as u64, 0])
    }

    /// Gives a cell its value for the next step. A cell with none changes only when the caller writes to it.
    pub fn update(&mut self, cell: Node, next: Node) {
        let next = self.convert(next, self.width(cell));
        if next != cell {
            self.updates.push((cell, next));
        }
    }

    /// Keeps a node's column for the caller to read.
    pub fn output(&mut self, node: Node) -> Node {
        self.outputs.push(node);
        node
    }

    pub(super) fn definition(&self, node: Node) -> Definition {
        self.definitions[node.index()]
    }

    pub fn width(&self, node: Node) -> Width {
        self.definition(node).width
    }

    /// A real node has the range of its width, whatever it was made from.
    pub fn range(&self, node: Node) -> Range {
        self.ranges[node.index()]
    }

    pub fn as_int(&self, node: Node) -> Option<i64> {
        let Definition { op, width, parameters, .. } = self.definition(node);
        (op == Op::Const && width != Width::F64).then_some(parameters[0] as i64)
    }

    /// Any constant, as a real.
    pub fn as_real(&self, node: Node) -> Option<f64> {
        let Definition { op, parameters, .. } = self.definition(node);
        (op == Op::Const).then(|| self.as_int(node).map_or(f64::from_bits(parameters[0]), |value| value as f64))
    }

    pub fn is(&self, mask: Node, value: bool) -> bool {
        self.as_int(mask) == Some(-i64::from(value))
    }

    /// An integer wraps if the width is too small for it.
    pub fn convert(&mut self, node: Node, width: Width) -> Node {
        let (low, high) = self.range(node);
        let fits = self.width(node).max(width) != Width::F64 && width.range().0 <= low && high <= width.range().1;
        match self.as_int(node) {
            _ if self.width(node) == width => node,
            Some(value) if width == Width::F64 => self.real(value as f64),
            Some(value) => self.int_of(width, value),
            None => self.apply(Op::Convert, width, if fits { (low, high) } else { width.range() }, &[node], [0; 2]),
        }
    }

    /// An integer, or a whole real, for use only in lanes where it lies in a range of at most 32 bits.
    pub fn narrow(&mut self, node: Node, range: Range) -> Node {
        let width = Width::holding(range);
        if self.as_int(node).is_some() || self.width(node) <= width {
            return node;
        }
        self.apply(Op::Convert, width, range, &[node], [range.0 as u64, range.1 as u64])
    }
}
