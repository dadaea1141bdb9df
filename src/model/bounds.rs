//! Interval arithmetic: what an operator or an expression can give, from a range for each operand or variable.
//!
//! A Boolean is 0 or 1.

use rustc_hash::FxHashMap;

use super::{
    BinaryOp, Expr, ExprKind, Model, RangeTest, RewardItem, Rewards, SplitGuard, Type, UnaryOp, Variable, VariableId,
};
use crate::interval::Interval;

impl Type {
    /// The values of an integer that depends on the state.
    pub(crate) const INT_RANGE: Interval = Interval { low: i32::MIN as f64, high: i32::MAX as f64 };
}

/// Smaller expressions are walked again sooner than they are looked up.
const LEAST_REMEMBERED_SIZE: u32 = 32;

impl UnaryOp {
    /// Encloses the values that the operator gives on an interval.
    pub fn image(self, a: Interval) -> Interval {
        match self {
            Self::Not => Interval::ONE - a,
            Self::Neg => -a,
            Self::Floor | Self::Ceil | Self::Round => Interval::new(self.to_whole(a.low), self.to_whole(a.high)),
            Self::ToReal => a,
        }
    }
}

impl BinaryOp {
    /// Encloses the values that the operator gives on two intervals, wherever it gives one.
    pub fn image(self, a: Interval, b: Interval) -> Interval {
        let on_corners = || a.corners(b, |x, y| self.on_reals(x, y));
        let are_points = a.width() == 0.0 && b.width() == 0.0;
        match self {
            Self::And => a.corners(b, f64::min),
            Self::Or => a.corners(b, f64::max),
            Self::Eq | Self::Ne if !are_points && a.low <= b.high && b.low <= a.high => Interval::UNIT,
            Self::Eq | Self::Ne | Self::Lt | Self::Le | Self::Gt | Self::Ge => {
                a.corners(b, |x, y| f64::from(u8::from(self.compare(x, y))))
            }
            Self::Mod if b.width() == 0.0 && b.low > 0.0 && (a.low / b.low).floor() == (a.high / b.low).floor() => {
                Interval::new(a.low.rem_euclid(b.low), a.high.rem_euclid(b.low))
            }
            Self::Mod => Interval::new(0.0, (b.high - 1.0).max(0.0)),
            _ if are_points => on_corners(),
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Min | Self::Max => on_corners(),
            Self::Pow if a.low >= 0.0 || (is_whole_point(b) && a.high < 0.0) => on_corners(),
            Self::Pow if is_whole_point(b) && b.low >= 0.0 => on_corners().hull(Interval::ZERO),
            Self::Log if a.low >= 0.0 && b.low > 0.0 && !b.contains(1.0) => on_corners(),
            Self::Pow | Self::Log => Interval::ALL,
        }
    }

    /// Whether the operator gives a number of type `ty` for all these finite operands, overflow aside.
    pub fn is_defined_on(self, ty: Type, a: Interval, b: Interval) -> bool {
        match self {
            Self::Mod => b.low > 0.0,
            Self::Div => !b.contains(0.0),
            Self::Pow if b.low >= 0.0 => a.low >= 0.0 || is_whole_point(b),
            Self::Pow => a.low > 0.0 && ty == Type::Real,
            Self::Log => a.low > 0.0 && b.low > 1.0,
            _ => true,
        }
    }
}

fn is_whole_point(interval: Interval) -> bool {
    interval.width() == 0.0 && interval.low.fract() == 0.0
}

/// Encloses the values of `test ? then : otherwise`.
pub fn conditional_image(test: Interval, then: Interval, otherwise: Interval) -> Interval {
    match test {
        Interval::ONE => then,
        Interval::ZERO => otherwise,
        _ => then.hull(otherwise),
    }
}

#[derive(Clone, Copy)]
struct Bounds {
    values: Interval,
    /// Whether every part of the expression provably has a finite value that fits its type.
    is_safe: bool,
}

/// One walk over an expression.
struct Walk<F> {
    range_of: F,
    /// By address, as formulas share their nodes.
    known: FxHashMap<usize, Bounds>,
}

impl<F: Fn(VariableId) -> Interval> Walk<F> {
    fn bounds(&mut self, expr: &Expr) -> Bounds {
        let is_large = expr.size() >= LEAST_REMEMBERED_SIZE;
        if is_large && let Some(&known) = self.known.get(&expr.address()) {
            return known;
        }
        let (values, is_safe) = match expr.kind() {
            ExprKind::Literal(value) => (Interval::point(value.as_real()), true),
            ExprKind::Variable(id) => ((self.range_of)(*id), true),
            ExprKind::Unary(op, operand) => {
                let a = self.bounds(operand);
                (op.image(a.values), a.is_safe)
            }
            ExprKind::Binary(op, left, right) => {
                let (a, b) = (self.bounds(left), self.bounds(right));
                (
                    op.image(a.values, b.values),
                    a.is_safe && b.is_safe && op.is_defined_on(expr.ty(), a.values, b.values),
                )
            }
            ExprKind::Conditional(test, then, otherwise) => {
                let parts = [test, then, otherwise].map(|part| self.bounds(part));
                let [test, then, otherwise] = parts.map(|part| part.values);
                (conditional_image(test, then, otherwise), parts.iter().all(|part| part.is_safe))
            }
        };
        let fits = if expr.ty() == Type::Int { Type::INT_RANGE.encloses(values) } else { values.is_bounded() };
        let bounds = Bounds { values, is_safe: is_safe && fits };
        if is_large {
            self.known.insert(expr.address(), bounds);
        }
        bounds
    }
}

impl Variable {
    pub fn range(&self) -> Interval {
        Interval::new(self.low.into(), self.high.into())
    }
}

impl Model {
    /// The range of a variable, narrowed by tests that are known to hold. It is empty if they cannot.
    pub fn range_given(&self, id: VariableId, tests: &[RangeTest]) -> (i32, i32) {
        let whole = (self.variable(id).low, self.variable(id).high);
        let own = tests.iter().filter(|test| test.variable == id);
        own.fold(whole, |(low, high), test| (low.max(test.low), high.min(test.high)))
    }

    /// Whether no state passes all the tests.
    pub fn contradict(&self, tests: &[RangeTest]) -> bool {
        tests.iter().map(|test| self.range_given(test.variable, tests)).any(|(low, high)| low > high)
    }

    /// `end` converts each end of a variable's range.
    fn walk(&self, expr: &Expr, tests: &[RangeTest], end: fn(i32) -> f64) -> Bounds {
        let range_of = |id| {
            let (low, high) = self.range_given(id, tests);
            Interval::new(end(low), end(high.max(low)))
        };
        Walk { range_of, known: FxHashMap::default() }.bounds(expr)
    }

    /// Bounds on an expression wherever the tests hold; `None` unless it provably has a finite value there.
    pub fn bounds(&self, expr: &Expr, tests: &[RangeTest]) -> Option<Interval> {
        let bounds = self.walk(expr, tests, f64::from);
        bounds.is_safe.then_some(bounds.values)
    }

    /// Bounds on an expression wherever the tests hold and it has a value. The ends of the 32-bit integers count as
    /// infinite, since they limit Refract and not the model.
    pub fn enclosure(&self, expr: &Expr, tests: &[RangeTest]) -> Interval {
        let end =
            |end: i32| if end == i32::MIN || end == i32::MAX { f64::from(end) * f64::INFINITY } else { end.into() };
        self.walk(expr, tests, end).values
    }
}

impl RewardItem {
    /// What the item can add in any state.
    pub fn enclosure(&self, model: &Model) -> Interval {
        let value = model.enclosure(&self.value, &SplitGuard::new(&self.guard).tests);
        conditional_image(model.enclosure(&self.guard, &[]), value, Interval::ZERO)
    }
}

impl Rewards {
    pub fn is_never_negative(&self, model: &Model) -> bool {
        let mut items = self.state.iter().chain(self.transition.iter().map(|(_, item)| item));
        items.all(|item| item.enclosure(model).low >= 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::BinaryOp::*;
    use super::*;
    use crate::model::Value;

    #[test]
    fn every_operator_encloses_its_values() {
        let ends = [-3, -1, 0, 1, 2, 4];
        let spans = || {
            ends.into_iter()
                .flat_map(|low| ends.into_iter().filter(move |&high| low <= high).map(move |high| (low, high)))
        };
        for op in [Eq, Ne, Lt, Le, Gt, Ge, Add, Sub, Mul, Div, Pow, Mod, Min, Max, Log] {
            for (a, b) in spans().flat_map(|a| spans().map(move |b| (a, b))) {
                let [p, q] = [a, b].map(|(low, high)| Interval::new(low.into(), high.into()));
                let (range, is_defined) =
                    (op.image(p, q), op.is_defined_on(op.result_type(Type::Int, Type::Int), p, q));
                for (x, y) in (a.0..=a.1).flat_map(|x| (b.0..=b.1).map(move |y| (x, y))) {
                    let value = op.apply(Value::Int(x.into()), Value::Int(y.into())).map_or(f64::NAN, Value::as_real);
                    assert!(value.is_finite() || !is_defined, "{x} {op:?} {y} is {value}");
                    assert!(value.is_nan() || range.contains(value), "{x} {op:?} {y} is outside {range:?}");
                }
            }
        }
    }
}
