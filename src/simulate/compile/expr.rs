//! Expressions as nodes. A lane evaluates every operand, so a failure is a mask and not a jump.

use super::{Builder, HostTask};
use crate::model::{BinaryOp, Expr, ExprKind, RangeTest, Type, UnaryOp, Value, VariableId};
use crate::simulate::Gauge;
use crate::simulate::lanes::{Node, Op, Width};

/// A power or logarithm with at most this many pairs of operands is looked up.
const MOST_TABULATED: i64 = 4096;

const INT: (i64, i64) = (i32::MIN as i64, i32::MAX as i64);

#[derive(Clone, Copy)]
pub(super) struct Lowered {
    /// A mask for a Boolean. A real expression may have an integer node.
    pub value: Node,
    /// The lanes in which the plain evaluation fails.
    pub fault: Node,
}

impl Builder<'_> {
    /// The cell of a variable, or a gauge.
    pub(super) fn variable(&mut self, id: VariableId) -> Node {
        if let Some(gauge) = Gauge::behind(id, self.model) {
            return self.gauge(gauge);
        }
        let variable = self.model.variable(id);
        let range = (variable.low.into(), variable.high.into());
        *self.variables[id.index()].get_or_insert_with(|| self.graph.int_cell(range))
    }

    /// As `lower`, for use only where the tests hold: these may rule out a failure.
    pub(super) fn lower_given(&mut self, expr: &Expr, tests: &[RangeTest]) -> Lowered {
        let mut lowered = self.lower(expr);
        if !self.graph.is(lowered.fault, false) && self.model.bounds(expr, tests).is_some() {
            lowered.fault = self.graph.truth(false);
        }
        lowered
    }

    pub(super) fn lower(&mut self, expr: &Expr) -> Lowered {
        if let Some((_, lowered)) = self.lowered.get(&expr.address()) {
            return *lowered;
        }
        let never = self.graph.truth(false);
        let safe = |value| Lowered { value, fault: never };
        let lowered = match expr.kind() {
            ExprKind::Literal(Value::Bool(value)) => safe(self.graph.truth(*value)),
            ExprKind::Literal(Value::Int(value)) => {
                let literal = safe(self.graph.int(*value));
                self.as_type(Type::Int, literal)
            }
            ExprKind::Literal(Value::Real(value)) => safe(self.graph.real(*value)),
            ExprKind::Variable(id) => {
                let cell = self.variable(*id);
                safe(if expr.ty() == Type::Bool { self.graph.in_range(cell, 1, 1) } else { cell })
            }
            _ if let Some(test) = self.as_range_test(expr) => safe(test),
            ExprKind::Unary(op, operand) => self.lower_unary(*op, operand, expr.ty()),
            ExprKind::Binary(op, left, right) => self.lower_binary(*op, left, right, expr.ty()),
            ExprKind::Conditional(test, then, otherwise) => {
                let (test, then, otherwise) = (self.lower(test), self.lower(then), self.lower(otherwise));
                let fault = self.graph.select(test.value, then.fault, otherwise.fault);
                let value = self.graph.select(test.value, then.value, otherwise.value);
                Lowered { value, fault: self.graph.or(test.fault, fault) }
            }
        };
        self.lowered.insert(expr.address(), (expr.clone(), lowered));
        lowered
    }

    /// A comparison that does arithmetic on one small variable, such as `z/N < 0.1`, if it holds on one range of its values.
    fn as_range_test(&mut self, expr: &Expr) -> Option<Node> {
        let is_comparison = matches!(expr.kind(), ExprKind::Binary(op, ..) if op.is_comparison());
        if !is_comparison || !(4..=32).contains(&expr.size()) {
            return None;
        }
        let mut read = Vec::new();
        expr.visit_variables(&mut |id| read.push(id));
        read.dedup();
        let [id] = read[..] else { return None };
        let (low, high) = self.prover.range_of_truth(expr, id)?;
        let cell = self.variable(id);
        Some(self.graph.in_range(cell, low.into(), high.into()))
    }

    fn lower_unary(&mut self, op: UnaryOp, operand: &Expr, ty: Type) -> Lowered {
        let Lowered { value, fault } = self.lower(operand);
        let graph = &mut self.graph;
        let value = match op {
            UnaryOp::Not => graph.not(value),
            UnaryOp::Neg => {
                let minus_one = if ty == Type::Real { graph.real(-1.0) } else { graph.int(-1) };
                graph.mul(value, minus_one)
            }
            UnaryOp::Floor if graph.width(value) == Width::F64 => graph.real_function(Op::Floor, &[value]),
            UnaryOp::Ceil | UnaryOp::Round if graph.width(value) == Width::F64 => {
                let floor = graph.real_function(Op::Floor, &[value]);
                let excess = graph.sub(value, floor);
                let (comparison, limit) = if op == UnaryOp::Ceil { (BinaryOp::Gt, 0.0) } else { (BinaryOp::Ge, 0.5) };
                let rounds_up = graph.compare_to(comparison, excess, limit);
                let step = graph.indicator(rounds_up);
                graph.add(floor, step)
            }
            _ => value,
        };
        self.as_type(ty, Lowered { value, fault })
    }

    fn lower_binary(&mut self, op: BinaryOp, left: &Expr, right: &Expr, ty: Type) -> Lowered {
        let (a, b) = (self.lower(left), self.lower(right));
        let graph = &mut self.graph;
        let mut fault = match op {
            BinaryOp::And => graph.and(b.fault, a.value),
            BinaryOp::Or if !graph.is(b.fault, false) => graph.and_not(b.fault, a.value),
            _ => b.fault,
        };
        let value = match op {
            BinaryOp::And => graph.and(a.value, b.value),
            BinaryOp::Or => graph.or(a.value, b.value),
            _ if op.is_comparison() => graph.compare(op, a.value, b.value),
            BinaryOp::Mod => {
                let invalid = graph.in_range(b.value, i64::MIN, 0);
                fault = graph.or(fault, invalid);
                graph.divide(a.value, b.value).1
            }
            BinaryOp::Pow | BinaryOp::Log => {
                if ty == Type::Int {
                    let invalid = graph.in_range(b.value, i64::MIN, -1);
                    fault = graph.or(fault, invalid);
                }
                self.costly(op, a.value, b.value)
            }
            _ if ty == Type::Real => {
                let real = graph.convert(a.value, Width::F64);
                graph.arithmetic(op, real, b.value)
            }
            _ => graph.arithmetic(op, a.value, b.value),
        };
        let fault = self.graph.or(a.fault, fault);
        self.as_type(ty, Lowered { value, fault })
    }

    /// Checks that an integer result fits in 32 bits.
    fn as_type(&mut self, ty: Type, Lowered { value, fault }: Lowered) -> Lowered {
        let graph = &mut self.graph;
        let fits = match graph.width(value) {
            Width::I64 if ty == Type::Int => graph.in_range(value, INT.0, INT.1),
            Width::F64 if ty == Type::Int => {
                let ends = [
                    graph.compare_to(BinaryOp::Ge, value, INT.0 as f64),
                    graph.compare_to(BinaryOp::Le, value, INT.1 as f64),
                ];
                graph.all(ends)
            }
            _ => return Lowered { value, fault },
        };
        let overflows = graph.not(fits);
        Lowered { value: graph.narrow(value, INT), fault: graph.or(fault, overflows) }
    }

    /// A power or a logarithm. Neither vectorises, so small integer operands go through a table.
    fn costly(&mut self, op: BinaryOp, a: Node, b: Node) -> Node {
        let values = |node: Node| match (self.graph.as_real(node), self.graph.range(node)) {
            (Some(value), _) => Some(vec![value]),
            (_, (low, high)) => {
                (high.saturating_sub(low) < MOST_TABULATED).then(|| (low..=high).map(|x| x as f64).collect())
            }
        };
        let small = values(a).zip(values(b)).filter(|(xs, ys)| xs.len() * ys.len() <= MOST_TABULATED as usize);
        let Some((xs, ys)) = small else {
            return self.graph.real_function(if op == BinaryOp::Pow { Op::Pow } else { Op::Log }, &[a, b]);
        };
        let graph = &mut self.graph;
        let [row, column] = [(a, &xs), (b, &ys)].map(|(node, values)| {
            let first = graph.int(values[0] as i64);
            if values.len() == 1 { graph.int(0) } else { graph.sub(node, first) }
        });
        let stride = graph.int(ys.len() as i64);
        let row = graph.mul(row, stride);
        let index = graph.add(row, column);
        let table = xs.iter().flat_map(|&x| ys.iter().map(move |&y| op.on_reals(x, y))).collect();
        self.host(HostTask::Lookup(table), Width::F64, &[index])
    }
}
