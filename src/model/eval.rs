//! The value of an expression in one state.

use super::{BinaryOp, Expr, ExprKind, State, Type, UnaryOp, Value};

/// Why an expression has no value.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("integer overflow: {0} does not fit in 32 bits")]
    Overflow(f64),
    #[error("{0} cannot be rounded to a 32-bit integer")]
    NotAnInteger(f64),
    #[error("mod needs a positive divisor, not {0}")]
    Modulus(i64),
    #[error("an integer cannot be raised to the negative power {0}")]
    NegativeExponent(i64),
}

fn narrow(wide: i64) -> Result<i32, Fault> {
    i32::try_from(wide).map_err(|_| Fault::Overflow(wide as f64))
}

impl UnaryOp {
    /// The operator on a constant, where integers have 64 bits.
    pub fn apply(self, operand: Value) -> Result<Value, Fault> {
        Ok(match (self, operand) {
            (Self::Not, _) => Value::Bool(operand == Value::Bool(false)),
            (Self::Neg, Value::Int(value)) => {
                Value::Int(value.checked_neg().ok_or(Fault::Overflow(-operand.as_real()))?)
            }
            (Self::Neg, _) => Value::Real(-operand.as_real()),
            (Self::ToReal, _) => Value::Real(operand.as_real()),
            (Self::Floor | Self::Ceil | Self::Round, Value::Int(_)) => operand,
            (Self::Floor | Self::Ceil | Self::Round, _) => {
                let whole = self.to_whole(operand.as_real());
                if whole.is_nan() || whole.abs() >= i64::MAX as f64 {
                    return Err(Fault::NotAnInteger(whole));
                }
                Value::Int(whole as i64)
            }
        })
    }

    /// `Floor`, `Ceil` or `Round`, with no limit on the result.
    pub(super) fn to_whole(self, value: f64) -> f64 {
        let floor = value.floor();
        match self {
            Self::Ceil => value.ceil(),
            Self::Round if value - floor >= 0.5 => floor + 1.0,
            _ => floor,
        }
    }

    fn round(self, value: f64) -> Result<i32, Fault> {
        let rounded = self.to_whole(value);
        let fits = (f64::from(i32::MIN)..=f64::from(i32::MAX)).contains(&rounded);
        if fits { Ok(rounded as i32) } else { Err(Fault::NotAnInteger(value)) }
    }
}

impl BinaryOp {
    /// The operator on constants, where integers have 64 bits.
    pub fn apply(self, left: Value, right: Value) -> Result<Value, Fault> {
        Ok(match (self, left, right) {
            (Self::And, Value::Bool(a), Value::Bool(b)) => Value::Bool(a && b),
            (Self::Or, Value::Bool(a), Value::Bool(b)) => Value::Bool(a || b),
            (_, Value::Int(a), Value::Int(b)) if self.is_comparison() => Value::Bool(self.compare(a, b)),
            _ if self.is_comparison() => Value::Bool(self.compare(left.as_real(), right.as_real())),
            (_, Value::Int(a), Value::Int(b)) if !matches!(self, Self::Div | Self::Log) => {
                Value::Int(self.on_wide_ints(a, b)?)
            }
            _ => Value::Real(self.on_reals(left.as_real(), right.as_real())),
        })
    }

    #[inline]
    pub fn compare<T: PartialOrd>(self, a: T, b: T) -> bool {
        match self {
            Self::Eq => a == b,
            Self::Ne => a != b,
            Self::Lt => a < b,
            Self::Le => a <= b,
            Self::Gt => a > b,
            Self::Ge => a >= b,
            _ => unreachable!("{self:?} is no comparison"),
        }
    }

    #[inline]
    pub fn on_ints(self, a: i32, b: i32) -> Result<i32, Fault> {
        narrow(self.on_wide_ints(a.into(), b.into())?)
    }

    #[inline]
    fn on_wide_ints(self, a: i64, b: i64) -> Result<i64, Fault> {
        let result = match self {
            Self::Add => a.checked_add(b),
            Self::Sub => a.checked_sub(b),
            Self::Mul => a.checked_mul(b),
            Self::Min => Some(a.min(b)),
            Self::Max => Some(a.max(b)),
            Self::Mod if b > 0 => Some(a.rem_euclid(b)),
            Self::Mod => return Err(Fault::Modulus(b)),
            Self::Pow if b < 0 => return Err(Fault::NegativeExponent(b)),
            Self::Pow => u32::try_from(b).ok().and_then(|exponent| a.checked_pow(exponent)),
            _ => unreachable!("{self:?} gives no integer"),
        };
        result.ok_or_else(|| Fault::Overflow(self.on_reals(a as f64, b as f64)))
    }

    #[inline]
    pub fn on_reals(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            // NaN is passed on, so that it is caught where it is used.
            Self::Min if a < b || a.is_nan() => a,
            Self::Max if a > b || a.is_nan() => a,
            Self::Min | Self::Max => b,
            Self::Log if b == 0.0 || b == 1.0 => f64::NAN,
            Self::Log => a.ln() / b.ln(),
            _ => unreachable!("{self:?} gives no real"),
        }
    }
}

impl Expr {
    pub fn eval(&self, state: &State) -> Result<Value, Fault> {
        match self.ty() {
            _ if let Some(value) = self.as_literal() => Ok(value),
            Type::Bool => self.eval_bool(state).map(Value::Bool),
            Type::Int => self.eval_int(state).map(|value| Value::Int(value.into())),
            Type::Real => self.eval_real(state).map(Value::Real),
        }
    }

    #[inline]
    pub fn eval_bool(&self, state: &State) -> Result<bool, Fault> {
        Ok(self.eval_int(state)? != 0)
    }

    /// Also takes a Boolean expression, and gives 0 or 1.
    #[inline]
    pub fn eval_int(&self, state: &State) -> Result<i32, Fault> {
        match self.kind() {
            ExprKind::Variable(id) => Ok(state[id.index()]),
            ExprKind::Literal(Value::Int(value)) => narrow(*value),
            _ => self.eval_compound_int(state),
        }
    }

    fn eval_compound_int(&self, state: &State) -> Result<i32, Fault> {
        Ok(match self.kind() {
            ExprKind::Literal(value) => value.as_real() as i32,
            ExprKind::Variable(id) => state[id.index()],
            ExprKind::Unary(UnaryOp::Not, a) => i32::from(!a.eval_bool(state)?),
            ExprKind::Unary(UnaryOp::Neg, a) => narrow(-i64::from(a.eval_int(state)?))?,
            ExprKind::Unary(op, a) => op.round(a.eval_real(state)?)?,
            ExprKind::Binary(BinaryOp::And, a, b) => i32::from(a.eval_bool(state)? && b.eval_bool(state)?),
            ExprKind::Binary(BinaryOp::Or, a, b) => i32::from(a.eval_bool(state)? || b.eval_bool(state)?),
            ExprKind::Binary(op, a, b) if self.ty() == Type::Int => {
                op.on_ints(a.eval_int(state)?, b.eval_int(state)?)?
            }
            ExprKind::Binary(op, a, b) if a.ty() == Type::Real || b.ty() == Type::Real => {
                i32::from(op.compare(a.eval_real(state)?, b.eval_real(state)?))
            }
            ExprKind::Binary(op, a, b) => i32::from(op.compare(a.eval_int(state)?, b.eval_int(state)?)),
            ExprKind::Conditional(test, a, b) => if test.eval_bool(state)? { a } else { b }.eval_int(state)?,
        })
    }

    /// Takes an expression of any type.
    #[inline]
    pub fn eval_real(&self, state: &State) -> Result<f64, Fault> {
        match self.kind() {
            ExprKind::Literal(value) => Ok(value.as_real()),
            _ => self.eval_compound_real(state),
        }
    }

    fn eval_compound_real(&self, state: &State) -> Result<f64, Fault> {
        Ok(match self.kind() {
            _ if self.ty() != Type::Real => f64::from(self.eval_int(state)?),
            ExprKind::Literal(value) => value.as_real(),
            ExprKind::Variable(id) => f64::from(state[id.index()]),
            ExprKind::Unary(UnaryOp::Neg, a) => -a.eval_real(state)?,
            ExprKind::Unary(_, a) => a.eval_real(state)?,
            ExprKind::Binary(op, a, b) => op.on_reals(a.eval_real(state)?, b.eval_real(state)?),
            ExprKind::Conditional(test, a, b) => if test.eval_bool(state)? { a } else { b }.eval_real(state)?,
        })
    }
}
