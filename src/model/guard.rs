//! Guards split into tests of one variable against a range, which are quick to check and to reason about, and a rest.

use super::{BinaryOp, Expr, ExprKind, Fault, Model, State, Type, UnaryOp, Value, VariableId};

/// `low <= variable <= high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RangeTest {
    pub variable: VariableId,
    pub low: i32,
    pub high: i32,
}

/// A conjunction of range tests, followed by any expression.
#[derive(Clone, Debug)]
pub struct SplitGuard {
    pub tests: Vec<RangeTest>,
    pub rest: Option<Expr>,
}

impl SplitGuard {
    pub fn new(guard: &Expr) -> Self {
        let (mut tests, mut rest, mut pending) = (Vec::new(), Vec::new(), vec![guard]);
        // A test may not jump ahead of a conjunct that can fail, or it would hide the failure.
        let mut may_reorder = true;
        while let Some(conjunct) = pending.pop() {
            if let ExprKind::Binary(BinaryOp::And, left, right) = conjunct.kind() {
                pending.extend([right, left]);
            } else if let Some(test) = RangeTest::of(conjunct).filter(|_| may_reorder) {
                tests.push(test);
            } else if conjunct.as_literal() != Some(Value::Bool(true)) {
                may_reorder &= !has_arithmetic(conjunct);
                rest.push(conjunct.clone());
            }
        }
        Self { tests, rest: (!rest.is_empty()).then(|| Expr::all(rest)) }
    }

    #[inline]
    pub fn holds(&self, state: &State) -> Result<bool, Fault> {
        for test in &self.tests {
            let value = state[test.variable.index()];
            if (value < test.low) | (value > test.high) {
                return Ok(false);
            }
        }
        self.rest.as_ref().map_or(Ok(true), |rest| rest.eval_bool(state))
    }
}

fn has_arithmetic(expr: &Expr) -> bool {
    let is_leaf = matches!(expr.kind(), ExprKind::Literal(_) | ExprKind::Variable(_));
    !is_leaf && (expr.ty() != Type::Bool || expr.kind().operands().any(has_arithmetic))
}

impl RangeTest {
    /// The test that a Boolean expression amounts to, if it is one.
    pub fn of(expr: &Expr) -> Option<Self> {
        let test = |variable: &VariableId, low, high| Some(Self { variable: *variable, low, high });
        match expr.kind() {
            ExprKind::Variable(id) => test(id, 1, 1),
            ExprKind::Unary(UnaryOp::Not, inner) if let ExprKind::Variable(id) = inner.kind() => test(id, 0, 0),
            ExprKind::Binary(op, left, right) => {
                let (op, id, bound) = match (left.kind(), right.kind()) {
                    (ExprKind::Variable(id), ExprKind::Literal(bound)) => (*op, id, bound),
                    (ExprKind::Literal(bound), ExprKind::Variable(id)) => (op.mirrored(), id, bound),
                    _ => return None,
                };
                let bound = if bound.ty() == Type::Real { return None } else { bound.as_real() as i32 };
                match op {
                    BinaryOp::Eq => test(id, bound, bound),
                    BinaryOp::Le => test(id, i32::MIN, bound),
                    BinaryOp::Ge => test(id, bound, i32::MAX),
                    BinaryOp::Lt => test(id, i32::MIN, bound.checked_sub(1)?),
                    BinaryOp::Gt => test(id, bound.checked_add(1)?, i32::MAX),
                    _ => None,
                }
            }
            _ => None,
        }
    }
}

impl Model {
    /// By `CommandId`.
    pub fn guards(&self) -> &[SplitGuard] {
        self.split_guards.get_or_init(|| self.commands.iter().map(|command| SplitGuard::new(&command.guard)).collect())
    }
}
