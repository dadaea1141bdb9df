//! The values that an expression or a path's reward can take, by interval arithmetic. A Boolean is 0 or 1.

use rustc_hash::FxHashMap;

use crate::model::{BinaryOp, Expr, ExprKind, Model, RangeTest, RewardItem, Rewards, SplitGuard, UnaryOp};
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

/// Ranges over the valuations of a model's variables that pass some tests. Shared nodes are visited once.
struct Ranges<'m> {
    model: &'m Model,
    tests: &'m [RangeTest],
    known: FxHashMap<usize, Interval>,
}

impl Ranges<'_> {
    fn of(&mut self, expr: &Expr) -> Interval {
        if let Some(&range) = self.known.get(&expr.address()) {
            return range;
        }
        let range = match expr.kind() {
            ExprKind::Literal(value) => Interval::point(value.as_real()),
            ExprKind::Variable(id) => {
                let (low, high) = self.model.range_given(*id, self.tests);
                let end = |end: i32| {
                    if end == i32::MIN || end == i32::MAX { f64::INFINITY.copysign(end.into()) } else { end.into() }
                };
                Interval::new(end(low), end(high.max(low)))
            }
            ExprKind::Unary(op, a) => unary(*op, self.of(a)),
            ExprKind::Binary(op, a, b) => binary(*op, self.of(a), self.of(b)),
            ExprKind::Conditional(test, a, b) => conditional(self.of(test), self.of(a), self.of(b)),
        };
        self.known.insert(expr.address(), range);
        range
    }
}

fn of_item(model: &Model, item: &RewardItem) -> Interval {
    let range = |expr, tests| Ranges { model, tests, known: FxHashMap::default() }.of(expr);
    let guard = SplitGuard::new(&item.guard);
    conditional(range(&item.guard, &[]), range(&item.value, &guard.tests), ZERO)
}

pub fn is_never_negative(model: &Model, rewards: &Rewards) -> bool {
    let mut items = rewards.state.iter().chain(rewards.transition.iter().map(|(_, item)| item));
    items.all(|item| of_item(model, item).low >= 0.0)
}

/// What one path can earn.
pub(super) struct RewardRange {
    pub whole: Interval,
    /// What can be added to the reward so far of a path that was cut off.
    rest: Interval,
}

impl RewardRange {
    pub fn new(model: &Model, quantity: &Quantity, rewards: &Rewards) -> Self {
        let state = rewards.state.iter().fold(ZERO, |sum, item| sum + of_item(model, item));
        let mut by_action = FxHashMap::default();
        for (action, item) in &rewards.transition {
            let sum = by_action.entry(*action).or_insert(ZERO);
            *sum = *sum + of_item(model, item);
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
