//! The values that an expression or a path's reward can take, by interval arithmetic. A Boolean is 0 or 1.

use rustc_hash::FxHashMap;

use crate::model::{BinaryOp, Expr, ExprKind, Model, RewardItem, Rewards, UnaryOp};
use crate::property::Quantity;
use crate::stats::Interval;

const ZERO: Interval = Interval { low: 0.0, high: 0.0 };
const ONE: Interval = Interval { low: 1.0, high: 1.0 };

pub fn unary(op: UnaryOp, a: Interval) -> Interval {
    match op {
        UnaryOp::Not => ONE - a,
        UnaryOp::Neg => -a,
        UnaryOp::Floor => Interval::new(a.low.floor(), a.high.floor()),
        UnaryOp::Ceil => Interval::new(a.low.ceil(), a.high.ceil()),
        UnaryOp::Round => Interval::new((a.low + 0.5).floor(), (a.high + 0.5).floor()),
        UnaryOp::ToReal => a,
    }
}

pub fn binary(op: BinaryOp, a: Interval, b: Interval) -> Interval {
    let on_corners = || a.corners(b, |x, y| op.on_reals(x, y));
    let are_points = a.width() == 0.0 && b.width() == 0.0;
    match op {
        BinaryOp::And => a.corners(b, f64::min),
        BinaryOp::Or => a.corners(b, f64::max),
        BinaryOp::Eq | BinaryOp::Ne if !are_points && a.low <= b.high && b.low <= a.high => Interval::UNIT,
        BinaryOp::Eq | BinaryOp::Ne | BinaryOp::Lt | BinaryOp::Le | BinaryOp::Gt | BinaryOp::Ge => {
            a.corners(b, |x, y| f64::from(u8::from(op.compare(x, y))))
        }
        BinaryOp::Mod if are_points && b.low > 0.0 => Interval::point(a.low.rem_euclid(b.low)),
        BinaryOp::Mod => Interval::new(0.0, (b.high - 1.0).max(0.0)),
        _ if are_points => on_corners(),
        BinaryOp::Add => a + b,
        BinaryOp::Sub => a - b,
        BinaryOp::Mul => a * b,
        BinaryOp::Div => a / b,
        BinaryOp::Min | BinaryOp::Max => on_corners(),
        BinaryOp::Pow if a.low >= 0.0 => on_corners(),
        BinaryOp::Pow if b.width() == 0.0 && b.low.fract() == 0.0 && a.high < 0.0 => on_corners(),
        BinaryOp::Pow if b.width() == 0.0 && b.low.fract() == 0.0 && b.low >= 0.0 => on_corners().hull(ZERO),
        BinaryOp::Log if a.low >= 0.0 && b.low > 0.0 && !b.contains(1.0) => on_corners(),
        BinaryOp::Pow | BinaryOp::Log => Interval::ALL,
    }
}

pub fn conditional(condition: Interval, then: Interval, otherwise: Interval) -> Interval {
    match condition {
        ONE => then,
        ZERO => otherwise,
        _ => then.hull(otherwise),
    }
}

/// Ranges over all valuations of a model's variables. Shared nodes are visited once.
struct Ranges<'m> {
    model: &'m Model,
    known: FxHashMap<usize, Interval>,
}

impl Ranges<'_> {
    fn of(&mut self, expr: &Expr) -> Interval {
        if let Some(&range) = self.known.get(&expr.address()) {
            return range;
        }
        let range = match expr.kind() {
            ExprKind::Literal(value) => Interval::point(value.as_real()),
            ExprKind::Variable(id) => match self.model.variable(*id) {
                variable if variable.is_unbounded() => Interval::ALL,
                variable => Interval::new(variable.low.into(), variable.high.into()),
            },
            ExprKind::Unary(op, a) => unary(*op, self.of(a)),
            ExprKind::Binary(op, a, b) => binary(*op, self.of(a), self.of(b)),
            ExprKind::Conditional(test, a, b) => conditional(self.of(test), self.of(a), self.of(b)),
        };
        self.known.insert(expr.address(), range);
        range
    }

    fn of_items<'a>(&mut self, items: impl Iterator<Item = &'a RewardItem>) -> Interval {
        items.fold(ZERO, |sum, item| sum + conditional(self.of(&item.guard), self.of(&item.value), ZERO))
    }
}

/// What one path can earn.
pub(super) struct RewardRange {
    pub whole: Interval,
    /// What can be added to the reward so far of a path that was cut off.
    rest: Interval,
}

impl RewardRange {
    pub fn new(model: &Model, quantity: &Quantity, rewards: &Rewards) -> Self {
        let mut ranges = Ranges { model, known: FxHashMap::default() };
        let state = ranges.of_items(rewards.state.iter());
        let mut by_action = FxHashMap::default();
        for (action, item) in &rewards.transition {
            let sum = by_action.entry(*action).or_insert(ZERO);
            *sum = *sum + ranges.of_items(std::iter::once(item));
        }
        let transition = by_action.into_values().fold(ZERO, Interval::hull);
        let any_number = Interval::new(0.0, f64::INFINITY);
        let rest = state * any_number + transition * any_number;
        match *quantity {
            Quantity::Instant(..) => Self { whole: state, rest: Interval::ALL },
            Quantity::Cumulative(_, time) => {
                let jumps = if model.kind.is_continuous() && time > 0.0 { any_number } else { Interval::point(time) };
                Self { whole: state * Interval::point(time) + transition * jumps, rest }
            }
            // A path that misses its target is worth infinity, whatever it earns.
            Quantity::RewardUntil(..) => Self { whole: rest.hull(any_number), rest: rest.hull(any_number) },
            _ => Self { whole: rest, rest },
        }
    }

    /// What a path that was cut off with this reward could have ended with.
    pub fn after_cut(&self, so_far: f64) -> Interval {
        (Interval::point(so_far) + self.rest).within(self.whole)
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
                let range = binary(op, Interval::new(a.0.into(), a.1.into()), Interval::new(b.0.into(), b.1.into()));
                for (x, y) in (a.0..=a.1).flat_map(|x| (b.0..=b.1).map(move |y| (x, y))) {
                    let value = op.apply(Value::Int(x), Value::Int(y)).map_or(f64::NAN, Value::as_real);
                    assert!(value.is_nan() || range.contains(value), "{x} {op:?} {y} is outside {range:?}");
                }
            }
        }
    }
}
