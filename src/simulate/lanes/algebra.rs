//! Arithmetic and logic on nodes, with constants folded, widths chosen and common pairs of operations fused.

use super::graph::{Dataflow, Definition, Node, Op, Range, Width};
use crate::interval::Interval;
use crate::model::BinaryOp;

impl Dataflow {
    fn mask(&mut self, op: Op, operands: &[Node], parameters: [u64; 2]) -> Node {
        self.apply(op, Width::Mask, Width::Mask.range(), operands, parameters)
    }

    /// The operand of a negation.
    fn negated(&self, mask: Node) -> Option<Node> {
        let Definition { op, operands: [a, b, _], .. } = self.definition(mask);
        a.filter(|_| op == Op::Xor && b.is_some_and(|b| self.is(b, true)))
    }

    pub fn not(&mut self, mask: Node) -> Node {
        match () {
            _ if let Some(value) = self.as_int(mask) => self.truth(value == 0),
            _ if let Some(inner) = self.negated(mask) => inner,
            _ => {
                let ones = self.truth(true);
                self.mask(Op::Xor, &[mask, ones], [0; 2])
            }
        }
    }

    pub fn and(&mut self, a: Node, b: Node) -> Node {
        match (self.negated(a), self.negated(b)) {
            _ if a == b || self.is(a, false) || self.is(b, true) => a,
            _ if self.is(b, false) || self.is(a, true) => b,
            (_, Some(b)) => self.mask(Op::AndNot, &[a, b], [0; 2]),
            (Some(a), _) => self.mask(Op::AndNot, &[b, a], [0; 2]),
            _ => self.mask(Op::And, &[a.min(b), a.max(b)], [0; 2]),
        }
    }

    pub fn or(&mut self, a: Node, b: Node) -> Node {
        match () {
            _ if a == b || self.is(a, true) || self.is(b, false) => a,
            _ if self.is(b, true) || self.is(a, false) => b,
            _ => self.mask(Op::Or, &[a.min(b), a.max(b)], [0; 2]),
        }
    }

    pub fn and_not(&mut self, a: Node, b: Node) -> Node {
        let b = self.not(b);
        self.and(a, b)
    }

    pub fn all(&mut self, masks: impl IntoIterator<Item = Node>) -> Node {
        masks.into_iter().fold(self.truth(true), |all, mask| self.and(all, mask))
    }

    pub fn any(&mut self, masks: impl IntoIterator<Item = Node>) -> Node {
        masks.into_iter().fold(self.truth(false), |any, mask| self.or(any, mask))
    }

    /// Whether an integer lies in a range.
    pub fn in_range(&mut self, node: Node, low: i64, high: i64) -> Node {
        let own = self.range(node);
        let (low, high) = (low.max(own.0), high.min(own.1));
        if low > high || (low, high) == own {
            return self.truth(low <= high);
        }
        // A test and its opposite share one pass over the column.
        if high == own.1 {
            let below = self.in_range(node, own.0, low - 1);
            return self.not(below);
        }
        self.mask(Op::InRange, &[node], [low as u64, high.wrapping_sub(low) as u64])
    }

    pub fn and_in_range(&mut self, mask: Node, node: Node, low: i64, high: i64) -> Node {
        let test = self.in_range(node, low, high);
        self.and(mask, test)
    }

    pub fn compare(&mut self, op: BinaryOp, a: Node, b: Node) -> Node {
        if let (Some(a), Some(b)) = (self.as_real(a), self.as_real(b)) {
            return self.truth(op.compare(a, b));
        }
        if self.width(a) == Width::Mask {
            let not_b = self.not(b);
            return if op == BinaryOp::Eq { self.select(a, b, not_b) } else { self.select(a, not_b, b) };
        }
        if self.as_real(a).is_some() && self.width(b) != Width::F64 {
            return self.compare(op.mirrored(), b, a);
        }
        if let Some(bound) = self.as_real(b).filter(|bound| self.width(a) != Width::F64 && !bound.is_nan()) {
            let (floor, ceiling) = (bound.floor() as i64, bound.ceil() as i64);
            let test = match op {
                BinaryOp::Lt | BinaryOp::Ge => self.in_range(a, ceiling, i64::MAX),
                BinaryOp::Le | BinaryOp::Gt => self.in_range(a, i64::MIN, floor),
                _ => self.in_range(a, ceiling, floor),
            };
            return if matches!(op, BinaryOp::Lt | BinaryOp::Gt | BinaryOp::Ne) { self.not(test) } else { test };
        }
        let width = self.width(a).max(self.width(b));
        let (a, b) = (self.convert(a, width), self.convert(b, width));
        match op {
            BinaryOp::Eq => self.mask(Op::Eq, &[a.min(b), a.max(b)], [0; 2]),
            BinaryOp::Ne => {
                let equal = self.compare(BinaryOp::Eq, a, b);
                self.not(equal)
            }
            BinaryOp::Lt => self.mask(Op::Lt, &[a, b], [0; 2]),
            BinaryOp::Le => self.mask(Op::Le, &[a, b], [0; 2]),
            BinaryOp::Gt => self.mask(Op::Lt, &[b, a], [0; 2]),
            BinaryOp::Ge => self.mask(Op::Le, &[b, a], [0; 2]),
            _ => unreachable!("{op:?} is no comparison"),
        }
    }

    pub fn compare_to(&mut self, op: BinaryOp, node: Node, bound: f64) -> Node {
        let bound = self.real(bound);
        self.compare(op, node, bound)
    }

    pub fn select(&mut self, mask: Node, then: Node, otherwise: Node) -> Node {
        if then == otherwise || self.is(mask, true) {
            return then;
        }
        if self.is(mask, false) {
            return otherwise;
        }
        if let Some(inner) = self.negated(mask) {
            return self.select(inner, otherwise, then);
        }
        if self.width(then) == Width::Mask {
            let parts = [self.and(then, mask), self.and_not(otherwise, mask)];
            return self.any(parts);
        }
        let (a, b) = (self.range(then), self.range(otherwise));
        let width = self.width(then).max(self.width(otherwise));
        let operands = [mask, self.convert(otherwise, width), self.convert(then, width)];
        self.apply(Op::Select, width, (a.0.min(b.0), a.1.max(b.1)), &operands, [0; 2])
    }

    /// `value` where the mask is set, and otherwise zero.
    pub fn only_if(&mut self, mask: Node, value: Node) -> Node {
        let zero = self.int(0);
        let zero = self.convert(zero, self.width(value));
        self.select(mask, value, zero)
    }

    /// One where the mask is set, and otherwise zero.
    pub fn indicator(&mut self, mask: Node) -> Node {
        let one = self.int(1);
        self.only_if(mask, one)
    }

    /// The mask and the value of an `only_if`.
    fn masked(&self, node: Node) -> Option<(Node, Node)> {
        let Definition { op: Op::Select, operands: [Some(mask), Some(zero), Some(value)], .. } = self.definition(node)
        else {
            return None;
        };
        (self.as_real(zero) == Some(0.0)).then_some((mask, value))
    }

    /// `Add`, `Sub`, `Mul`, `Min` or `Max`, on integers (exactly, up to 64 bits) if both operands are; or `Div`.
    pub fn arithmetic(&mut self, op: BinaryOp, a: Node, b: Node) -> Node {
        let is_real = op == BinaryOp::Div || self.width(a).max(self.width(b)) == Width::F64;
        let range = if is_real { Width::F64.range() } else { result_range(op, self.range(a), self.range(b)) };
        let width = match op {
            _ if is_real => Width::F64,
            BinaryOp::Min | BinaryOp::Max => self.width(a).max(self.width(b)),
            _ => Width::holding(range),
        };
        match (op, self.as_real(a), self.as_real(b)) {
            (_, Some(a), Some(b)) if is_real => self.real(op.on_reals(a, b)),
            _ if range.0 == range.1 => self.int(range.0),
            (BinaryOp::Add | BinaryOp::Mul, Some(_), None) => self.arithmetic(op, b, a),
            (BinaryOp::Add | BinaryOp::Sub, _, Some(0.0)) | (BinaryOp::Mul | BinaryOp::Div, _, Some(1.0)) => {
                self.convert(a, width)
            }
            (BinaryOp::Add, ..) if let Some((mask, value)) = self.masked(b) => {
                self.add_if(width, range, [mask, a, value])
            }
            (BinaryOp::Add, _, None) if let Some((mask, value)) = self.masked(a) => {
                self.add_if(width, range, [mask, b, value])
            }
            _ => {
                let operands = [self.convert(a, width), self.convert(b, width)];
                let op = match op {
                    BinaryOp::Add => Op::Add,
                    BinaryOp::Sub => Op::Sub,
                    BinaryOp::Mul => Op::Mul,
                    BinaryOp::Div => Op::Div,
                    BinaryOp::Min => Op::Min,
                    BinaryOp::Max => Op::Max,
                    _ => unreachable!("{op:?} is not plain arithmetic"),
                };
                // Operands may have wrapped on the way here, so the range is part of what the node is.
                self.apply(op, width, range, &operands, [range.0 as u64, range.1 as u64])
            }
        }
    }

    /// `base + value` where the mask is set, for a caller that knows the result's width and range.
    pub fn add_if(&mut self, width: Width, range: Range, [mask, base, value]: [Node; 3]) -> Node {
        let operands = [mask, self.convert(base, width), self.convert(value, width)];
        if self.is(mask, false) {
            return operands[1];
        }
        self.apply(Op::AddIf, width, range, &operands, [range.0 as u64, range.1 as u64])
    }

    pub fn add(&mut self, a: Node, b: Node) -> Node {
        self.arithmetic(BinaryOp::Add, a, b)
    }

    pub fn sub(&mut self, a: Node, b: Node) -> Node {
        self.arithmetic(BinaryOp::Sub, a, b)
    }

    pub fn mul(&mut self, a: Node, b: Node) -> Node {
        self.arithmetic(BinaryOp::Mul, a, b)
    }

    pub fn div(&mut self, a: Node, b: Node) -> Node {
        self.arithmetic(BinaryOp::Div, a, b)
    }

    pub fn sum(&mut self, terms: impl IntoIterator<Item = Node>) -> Node {
        terms.into_iter().fold(self.int(0), |sum, term| self.add(sum, term))
    }

    pub fn product(&mut self, factors: impl IntoIterator<Item = Node>) -> Node {
        factors.into_iter().fold(self.int(1), |product, factor| self.mul(product, factor))
    }

    /// `Floor`, `Ln`, `Pow` or `Log`.
    pub fn real_function(&mut self, op: Op, operands: &[Node]) -> Node {
        let operands: Vec<_> = operands.iter().map(|&operand| self.convert(operand, Width::F64)).collect();
        self.raw(op, Width::F64, &operands)
    }

    /// The quotient and remainder of 32-bit integers, in lanes where the divisor is positive.
    pub fn divide(&mut self, dividend: Node, divisor: Node) -> (Node, Node) {
        let ((low, high), largest) = (self.range(dividend), self.range(divisor).1.max(1));
        let quotient = self.div(dividend, divisor);
        let quotient = self.real_function(Op::Floor, &[quotient]);
        let quotient = self.narrow(quotient, (low.min(0), high.max(0)));
        let whole = self.mul(quotient, divisor);
        let remainder = self.sub(dividend, whole);
        (quotient, self.narrow(remainder, (0, largest - 1)))
    }

    /// A whole number below `count` (or 0 if that is 0) from 32 random bits.
    pub fn scale(&mut self, bits: Node, count: Node) -> Node {
        match self.range(count).1 {
            ..=1 => self.int(0),
            most => self.apply(Op::Scale, self.width(count), (0, most - 1), &[count, bits], [0; 2]),
        }
    }
}

fn result_range(op: BinaryOp, a: Range, b: Range) -> Range {
    /// From here on a real may be a rounded integer, and so no bound.
    const INEXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
    let end = |end: f64, beyond: i64| if end.abs() < INEXACT { end as i64 } else { beyond };
    let [a, b] = [a, b].map(|(low, high)| Interval::new(low as f64, high as f64));
    let image = op.image(a, b);
    (end(image.low, i64::MIN), end(image.high, i64::MAX))
}
