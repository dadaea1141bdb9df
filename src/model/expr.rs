//! Typed expressions over a model's variables. Formulas are expanded, and share their nodes.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::VariableId;

/// The type of a constant, a variable or an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    /// `bool`.
    Bool,
    /// `int`.
    Int,
    /// `double`.
    Real,
}

/// The value of a constant, a variable or an expression.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    /// Of type `bool`.
    Bool(bool),
    /// Of type `int`.
    Int(i32),
    /// Of type `double`.
    Real(f64),
}

impl Value {
    /// Its type.
    pub fn ty(self) -> Type {
        match self {
            Self::Bool(_) => Type::Bool,
            Self::Int(_) => Type::Int,
            Self::Real(_) => Type::Real,
        }
    }

    /// A Boolean counts as 0 or 1.
    pub fn as_real(self) -> f64 {
        match self {
            Self::Bool(value) => f64::from(u8::from(value)),
            Self::Int(value) => f64::from(value),
            Self::Real(value) => value,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => value.fmt(f),
            Self::Int(value) => value.fmt(f),
            Self::Real(value) => value.fmt(f),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnaryOp {
    Not,
    Neg,
    Floor,
    Ceil,
    Round,
    /// Widens an integer, so that later arithmetic cannot overflow.
    ToReal,
}

/// `a => b` is written `!a | b`, and `a <=> b` is `Eq`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    And,
    Or,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Mod,
    Min,
    Max,
    Log,
}

impl UnaryOp {
    pub fn result_type(self, operand: Type) -> Type {
        match self {
            Self::Not | Self::Neg => operand,
            Self::Floor | Self::Ceil | Self::Round => Type::Int,
            Self::ToReal => Type::Real,
        }
    }
}

impl BinaryOp {
    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Eq | Self::Ne | Self::Lt | Self::Le | Self::Gt | Self::Ge)
    }

    /// The comparison that holds with its operands swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
            other => other,
        }
    }

    pub fn result_type(self, left: Type, right: Type) -> Type {
        match self {
            Self::And | Self::Or => Type::Bool,
            _ if self.is_comparison() => Type::Bool,
            Self::Div | Self::Log => Type::Real,
            _ => left.join(right),
        }
    }
}

impl Type {
    /// The type of a choice between two values.
    pub(crate) fn join(self, other: Self) -> Self {
        if self == other { self } else { Self::Real }
    }
}

#[derive(Debug, PartialEq)]
pub enum ExprKind {
    Literal(Value),
    Variable(VariableId),
    Unary(UnaryOp, Expr),
    /// An `Int` operand beside a `Real` one is widened.
    Binary(BinaryOp, Expr, Expr),
    Conditional(Expr, Expr, Expr),
}

#[derive(Debug, PartialEq)]
struct Node {
    kind: ExprKind,
    ty: Type,
    depth: u32,
    size: u32,
}

/// A well-typed expression. The constructors trust their caller on types, and fold constants where that cannot fail.
#[derive(Clone, Debug)]
pub struct Expr(Arc<Node>);

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0 == other.0
    }
}

impl Expr {
    fn new(kind: ExprKind, ty: Type) -> Self {
        let (mut depth, mut size) = (0, 1u32);
        for operand in kind.operands() {
            depth = depth.max(operand.depth());
            size = size.saturating_add(operand.size());
        }
        Self(Arc::new(Node { kind, ty, depth: depth + 1, size }))
    }

    pub fn literal(value: Value) -> Self {
        Self::new(ExprKind::Literal(value), value.ty())
    }

    pub fn bool(value: bool) -> Self {
        Self::literal(Value::Bool(value))
    }

    pub fn int(value: i32) -> Self {
        Self::literal(Value::Int(value))
    }

    pub fn real(value: f64) -> Self {
        Self::literal(Value::Real(value))
    }

    pub fn variable(id: VariableId, ty: Type) -> Self {
        Self::new(ExprKind::Variable(id), ty)
    }

    pub fn unary(op: UnaryOp, operand: Self) -> Self {
        match (op, operand.kind()) {
            (_, ExprKind::Literal(value)) if let Ok(value) = op.apply(*value) => Self::literal(value),
            (UnaryOp::Not, ExprKind::Unary(UnaryOp::Not, inner)) => inner.clone(),
            (UnaryOp::ToReal, _) if operand.ty() == Type::Real => operand,
            (UnaryOp::Floor | UnaryOp::Ceil | UnaryOp::Round, _) if operand.ty() == Type::Int => operand,
            _ => {
                let ty = op.result_type(operand.ty());
                Self::new(ExprKind::Unary(op, operand), ty)
            }
        }
    }

    pub fn binary(op: BinaryOp, left: Self, right: Self) -> Self {
        let is_logical = matches!(op, BinaryOp::And | BinaryOp::Or);
        let neutral = Value::Bool(op == BinaryOp::And);
        match (left.as_literal(), right.as_literal()) {
            (Some(a), Some(b)) if let Ok(value) = op.apply(a, b) => Self::literal(value),
            (Some(a), _) if is_logical && a == neutral => right,
            (Some(_), _) if is_logical => left,
            (_, Some(b)) if is_logical && b == neutral => left,
            _ => {
                let ty = op.result_type(left.ty(), right.ty());
                Self::new(ExprKind::Binary(op, left, right), ty)
            }
        }
    }

    pub fn conditional(condition: Self, then: Self, otherwise: Self) -> Self {
        let ty = then.ty().join(otherwise.ty());
        let widen = |branch: Self| if ty == Type::Real { Self::unary(UnaryOp::ToReal, branch) } else { branch };
        match condition.as_literal() {
            Some(Value::Bool(true)) => widen(then),
            Some(_) => widen(otherwise),
            None => Self::new(ExprKind::Conditional(condition, widen(then), widen(otherwise)), ty),
        }
    }

    pub fn all(operands: impl IntoIterator<Item = Self>) -> Self {
        Self::balanced(BinaryOp::And, &operands.into_iter().collect::<Vec<_>>(), &Self::bool(true))
    }

    pub fn any(operands: impl IntoIterator<Item = Self>) -> Self {
        Self::balanced(BinaryOp::Or, &operands.into_iter().collect::<Vec<_>>(), &Self::bool(false))
    }

    /// Joins the operands in order, in a tree of logarithmic depth.
    pub fn balanced(op: BinaryOp, operands: &[Self], empty: &Self) -> Self {
        match operands {
            [] => empty.clone(),
            [only] => only.clone(),
            _ => {
                let (left, right) = operands.split_at(operands.len() / 2);
                Self::binary(op, Self::balanced(op, left, empty), Self::balanced(op, right, empty))
            }
        }
    }

    pub fn kind(&self) -> &ExprKind {
        &self.0.kind
    }

    pub fn ty(&self) -> Type {
        self.0.ty
    }

    pub fn depth(&self) -> u32 {
        self.0.depth
    }

    /// The number of nodes if none were shared.
    pub fn size(&self) -> u32 {
        self.0.size
    }

    /// Equal for clones, while any of them lives: a key for work done once on shared nodes.
    pub fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    pub fn as_literal(&self) -> Option<Value> {
        match self.kind() {
            ExprKind::Literal(value) => Some(*value),
            _ => None,
        }
    }

    /// Calls `visit` for each occurrence of a variable.
    pub fn visit_variables(&self, visit: &mut impl FnMut(VariableId)) {
        match self.kind() {
            ExprKind::Variable(id) => visit(*id),
            kind => kind.operands().for_each(|operand| operand.visit_variables(visit)),
        }
    }
}

impl ExprKind {
    pub fn operands(&self) -> impl Iterator<Item = &Expr> {
        let operands = match self {
            Self::Literal(_) | Self::Variable(_) => [None, None, None],
            Self::Unary(_, a) => [Some(a), None, None],
            Self::Binary(_, a, b) => [Some(a), Some(b), None],
            Self::Conditional(a, b, c) => [Some(a), Some(b), Some(c)],
        };
        operands.into_iter().flatten()
    }
}
