//! Arithmetic on values that are known to lie in an interval.

use std::cell::Cell;

use crate::error::{Error, Result};
use crate::model::{BinaryOp, Fault, Type, UnaryOp, Value};

/// A value of any type, with bounds on it. Only a real can be inexact.
#[derive(Clone, Copy, Debug)]
pub struct Number {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl From<bool> for Number {
    fn from(truth: bool) -> Self {
        Self::exact(truth.into())
    }
}

impl Number {
    pub fn exact(value: f64) -> Self {
        Self { value, low: value, high: value }
    }

    pub fn is_exact(self) -> bool {
        self.low == self.high || self.low.is_nan()
    }

    pub fn is_true(self) -> bool {
        self.value != 0.0
    }

    pub fn typed(self, ty: Type) -> Value {
        match ty {
            Type::Bool => Value::Bool(self.is_true()),
            Type::Int => Value::Int(self.value as i64),
            Type::Real => Value::Real(self.value),
        }
    }

    /// The greatest distance from the value to a bound.
    pub fn error(self) -> f64 {
        if self.is_exact() { 0.0 } else { (self.high - self.value).max(self.value - self.low) }
    }

    pub fn clamped(self, least: f64, greatest: f64) -> Self {
        let [value, low, high] = [self.value, self.low, self.high].map(|x| x.clamp(least, greatest));
        Self { value, low, high }
    }

    pub fn negated(self) -> Self {
        Self { value: 0.0 - self.value, low: 0.0 - self.high, high: 0.0 - self.low }
    }

    /// An operator on reals. Each is monotone in either operand between its poles, so the extremes lie at the corners.
    pub fn combine(self, op: BinaryOp, other: Self) -> Self {
        let value = op.on_reals(self.value, other.value);
        if self.is_exact() && other.is_exact() {
            return Self::exact(value);
        }
        let spans = |number: Self, point: f64| !number.is_exact() && (number.low..=number.high).contains(&point);
        let has_pole = match op {
            BinaryOp::Div => spans(other, 0.0),
            BinaryOp::Log => spans(other, 0.0) || spans(other, 1.0),
            BinaryOp::Pow => spans(self, 0.0) && other.low < 0.0,
            _ => false,
        };
        let turn = if op == BinaryOp::Pow && spans(self, 0.0) { 0.0 } else { self.low };
        let corners = [self.low, self.high, turn].map(|a| [other.low, other.high].map(|b| op.on_reals(a, b)));
        let corners = corners.as_flattened();
        if corners.iter().all(|corner| corner.is_nan()) {
            return Self::exact(value);
        }
        if has_pole || corners.iter().any(|corner| corner.is_nan()) {
            return Self { value, low: f64::NEG_INFINITY, high: f64::INFINITY };
        }
        let (low, high) = corners.iter().fold((value, value), |(low, high), &x| (low.min(x), high.max(x)));
        if matches!(op, BinaryOp::Min | BinaryOp::Max) || (low == high && (low == 0.0 || low.is_infinite())) {
            return Self { value, low, high };
        }
        Self { value, low: if low == 0.0 { low } else { low.next_down() }, high: high.next_up() }
    }
}

/// How far the decisions made so far can be trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    #[default]
    None,
    /// Two numbers that agree to nine digits, and could not be told apart, were taken as equal.
    Tie,
    /// The same, of numbers that are not known that well.
    Open,
}

/// Applies operators, and remembers whether an interval straddled a decision.
#[derive(Default)]
pub struct Arithmetic {
    doubt: Cell<Doubt>,
}

fn failure(fault: Fault) -> Error {
    Error::fault(fault.to_string())
}

impl Arithmetic {
    pub fn doubt(&self) -> Doubt {
        self.doubt.get()
    }

    fn take_as_equal(&self, a: Number, b: Number) {
        let is_narrow = a.error() + b.error() <= (1e-9 * a.value.abs().max(b.value.abs())).max(1e-13);
        self.doubt.set(self.doubt().max(if is_narrow { Doubt::Tie } else { Doubt::Open }));
    }

    pub fn compare(&self, op: BinaryOp, a: Number, b: Number) -> bool {
        if (a.is_exact() && b.is_exact()) || !(a.low <= b.high && b.low <= a.high) {
            return op.compare(a.value, b.value);
        }
        let extremes = [op.compare(a.low, b.high), op.compare(a.high, b.low)];
        if extremes != [op.compare(0, 0); 2] {
            self.take_as_equal(a, b);
        }
        op.compare(0, 0)
    }

    pub fn unary(&self, op: UnaryOp, ty: Type, operand: Number) -> Result<Number> {
        let apply = |x: f64| op.apply(Number::exact(x).typed(ty)).map(|x| Number::exact(x.as_real())).map_err(failure);
        match op {
            _ if operand.is_exact() => apply(operand.value),
            UnaryOp::Neg => Ok(operand.negated()),
            UnaryOp::ToReal | UnaryOp::Not => Ok(operand),
            UnaryOp::Floor | UnaryOp::Ceil | UnaryOp::Round => {
                let (low, high) = (apply(operand.low)?, apply(operand.high)?);
                if low.value != high.value {
                    self.take_as_equal(operand, Number::exact(operand.value));
                }
                Ok(if op == UnaryOp::Ceil { low } else { high })
            }
        }
    }

    /// `ty` is the type of the result. `And` and `Or` are for the caller, who can skip an operand.
    pub fn binary(&self, op: BinaryOp, ty: Type, a: Number, b: Number) -> Result<Number> {
        Ok(match ty {
            Type::Bool => self.compare(op, a, b).into(),
            Type::Int => Number::exact(op.on_ints(a.value as i32, b.value as i32).map_err(failure)?.into()),
            Type::Real => a.combine(op, b),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn around(value: f64, error: f64) -> Number {
        Number { value, low: value - error, high: value + error }
    }

    #[test]
    fn a_quotient_holds_all_quotients() {
        let quotient = around(1.0, 0.5).combine(BinaryOp::Div, around(-2.0, 1.0));
        assert!(quotient.low <= -1.5 && quotient.low > -1.51 && (quotient.high + 1.0 / 6.0).abs() < 1e-15);
        assert_eq!(around(1.0, 0.5).combine(BinaryOp::Div, around(0.1, 0.2)).high, f64::INFINITY);
    }

    #[test]
    fn a_straddled_bound_leaves_a_doubt() {
        for (error, doubt) in [(1e-15, Doubt::Tie), (1e-6, Doubt::Open)] {
            let arithmetic = Arithmetic::default();
            assert!(arithmetic.compare(BinaryOp::Gt, around(0.5, error), Number::exact(0.4)));
            assert_eq!(arithmetic.doubt(), Doubt::None);
            assert!(!arithmetic.compare(BinaryOp::Gt, around(0.5, error), Number::exact(0.5)));
            assert_eq!(arithmetic.doubt(), doubt);
        }
    }
}
