//! Interval arithmetic: what an expression can be, given a range for each variable.

use super::{BinaryOp, Expr, ExprKind, Model, RangeTest, Type, UnaryOp, VariableId};

/// A closed range. A Boolean is 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub low: f64,
    pub high: f64,
}

impl Bounds {
    const TRUTH: Self = Self { low: 0.0, high: 1.0 };

    fn around(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let empty = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };
        let widen =
            |so_far: Self, x: f64| x.is_finite().then(|| Self { low: so_far.low.min(x), high: so_far.high.max(x) });
        values.into_iter().try_fold(empty, widen)
    }

    pub fn within(self, low: i32, high: i32) -> bool {
        f64::from(low) <= self.low && self.high <= f64::from(high)
    }
}

impl Model {
    /// The declared range of a variable, narrowed by tests that are known to hold. It is empty if they cannot.
    pub fn range_given(&self, id: VariableId, tests: &[RangeTest]) -> (i32, i32) {
        let declared = (self.variable(id).low, self.variable(id).high);
        let own = tests.iter().filter(|test| test.variable == id);
        own.fold(declared, |(low, high), test| (low.max(test.low), high.min(test.high)))
    }

    /// Bounds on an expression wherever the tests hold; `None` unless it provably has a finite value there.
    pub fn bounds(&self, expr: &Expr, tests: &[RangeTest]) -> Option<Bounds> {
        let bounds = match expr.kind() {
            ExprKind::Literal(value) => Bounds::around([value.as_real()]),
            ExprKind::Variable(id) => {
                let (low, high) = self.range_given(*id, tests);
                Bounds::around([low.into(), high.into()])
            }
            ExprKind::Unary(op, operand) => {
                let Bounds { low, high } = self.bounds(operand, tests)?;
                Bounds::around(match op {
                    UnaryOp::Not => [1.0 - high, 1.0 - low],
                    UnaryOp::Neg => [-high, -low],
                    UnaryOp::Floor | UnaryOp::Ceil | UnaryOp::Round => [low.floor(), high.ceil()],
                    UnaryOp::ToReal => [low, high],
                })
            }
            ExprKind::Binary(op, left, right) => {
                combine(*op, expr.ty(), self.bounds(left, tests)?, self.bounds(right, tests)?)
            }
            ExprKind::Conditional(test, then, otherwise) => {
                self.bounds(test, tests)?;
                let (a, b) = (self.bounds(then, tests)?, self.bounds(otherwise, tests)?);
                Bounds::around([a.low, a.high, b.low, b.high])
            }
        };
        bounds.filter(|bounds| expr.ty() != Type::Int || bounds.within(i32::MIN, i32::MAX))
    }
}

fn combine(op: BinaryOp, ty: Type, a: Bounds, b: Bounds) -> Option<Bounds> {
    let monotone = match op {
        _ if ty == Type::Bool => return Some(Bounds::TRUTH),
        BinaryOp::Mod => return (b.low > 0.0).then_some(Bounds { low: 0.0, high: b.high - 1.0 }),
        BinaryOp::Div => b.low > 0.0 || b.high < 0.0,
        BinaryOp::Pow => (a.low > 0.0 && (ty == Type::Real || b.low >= 0.0)) || (a.low == 0.0 && b.low > 0.0),
        BinaryOp::Log => a.low > 0.0 && b.low > 1.0,
        _ => true,
    };
    let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
    Bounds::around(corners.map(|(x, y)| op.on_reals(x, y))).filter(|_| monotone)
}
