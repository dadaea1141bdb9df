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
    /// Of type `int`. A constant may have 64 bits, and a variable has 32.
    Int(i64),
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
            Self::Int(value) => value as f64,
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
    /// An integer that may need more than 32 bits: a large literal, or the `Floor` of real arithmetic on one.
    is_wide: bool,
    derivation: Derivation,
}

/// The operation that a real literal was folded from, which tells how much of it may be rounding error.
#[derive(Debug, Default)]
struct Derivation {
    operation: Option<Expr>,
    /// The longest chain of such operations that leads to the literal.
    length: u32,
}

/// Longer chains are forgotten, as they are walked and dropped recursively.
const LONGEST_DERIVATION: u32 = 1000;

/// Literals of one value are equal, wherever they come from.
impl PartialEq for Derivation {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Node {
    fn new(kind: ExprKind, ty: Type) -> Self {
        let (mut depth, mut size) = (0, 1u32);
        for operand in kind.operands() {
            depth = depth.max(operand.depth());
            size = size.saturating_add(operand.size());
        }
        let is_wide = matches!(kind, ExprKind::Literal(Value::Int(value)) if i32::try_from(value).is_err());
        Self { kind, ty, depth: depth + 1, size, is_wide, derivation: Derivation::default() }
    }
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
        Self(Arc::new(Node::new(kind, ty)))
    }

    /// The literal that an operation on literals comes to.
    fn folded(value: Value, operation: ExprKind) -> Self {
        let mut node = Node::new(ExprKind::Literal(value), value.ty());
        let length = 1 + operation.operands().map(|operand| operand.0.derivation.length).max().unwrap_or(0);
        if value.ty() == Type::Real && length <= LONGEST_DERIVATION {
            node.derivation = Derivation { operation: Some(Self::new(operation, Type::Real)), length };
        }
        Self(Arc::new(node))
    }

    /// A result of type `ty` that was computed in reals, because an operand is too wide for integer arithmetic.
    fn from_widened(result: Self, ty: Type) -> Self {
        if ty != Type::Int {
            return result;
        }
        Self(Arc::new(Node { is_wide: true, ..Node::new(ExprKind::Unary(UnaryOp::Floor, result), ty) }))
    }

    /// The same value, as a real if it is an integer that may not fit in 32 bits.
    pub fn widened(self) -> Self {
        match self.kind() {
            ExprKind::Literal(value) if self.0.is_wide => Self::real(value.as_real()),
            ExprKind::Unary(_, real) if self.0.is_wide => real.clone(),
            _ => self,
        }
    }

    /// For a real literal that is the result of folding: the operation that was folded.
    pub fn derivation(&self) -> Option<&Self> {
        self.0.derivation.operation.as_ref()
    }

    pub fn literal(value: Value) -> Self {
        Self::new(ExprKind::Literal(value), value.ty())
    }

    pub fn bool(value: bool) -> Self {
        Self::literal(Value::Bool(value))
    }

    pub fn int(value: i32) -> Self {
        Self::literal(Value::Int(value.into()))
    }

    pub fn real(value: f64) -> Self {
        Self::literal(Value::Real(value))
    }

    pub fn variable(id: VariableId, ty: Type) -> Self {
        Self::new(ExprKind::Variable(id), ty)
    }

    pub fn unary(op: UnaryOp, operand: Self) -> Self {
        match (op, operand.kind()) {
            (UnaryOp::ToReal, _) if operand.ty() == Type::Real => operand,
            (_, ExprKind::Literal(value)) if let Ok(value) = op.apply(*value) => {
                Self::folded(value, ExprKind::Unary(op, operand))
            }
            (UnaryOp::Not, ExprKind::Unary(UnaryOp::Not, inner)) => inner.clone(),
            (UnaryOp::Floor | UnaryOp::Ceil | UnaryOp::Round, _) if operand.ty() == Type::Int => operand,
            _ if operand.0.is_wide => Self::from_widened(Self::unary(op, operand.widened()), op.result_type(Type::Int)),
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
            (Some(a), Some(b)) if let Ok(value) = op.apply(a, b) => {
                Self::folded(value, ExprKind::Binary(op, left, right))
            }
            (Some(a), _) if is_logical && a == neutral => right,
            (Some(_), _) if is_logical => left,
            (_, Some(b)) if is_logical && b == neutral => left,
            (None, _) | (_, None) if left.0.is_wide || right.0.is_wide => Self::wide_binary(op, left, right),
            _ => {
                let ty = op.result_type(left.ty(), right.ty());
                Self::new(ExprKind::Binary(op, left, right), ty)
            }
        }
    }

    /// Reals hold integers exactly up to 2^53. Where they would hide an error, an operand that does not fit is one.
    fn wide_binary(op: BinaryOp, left: Self, right: Self) -> Self {
        let ty = op.result_type(left.ty(), right.ty());
        match op {
            // The dividend is smaller than the divisor.
            BinaryOp::Mod if !left.0.is_wide && right.as_literal().is_some_and(|divisor| divisor.as_real() > 0.0) => {
                let is_negative = Self::binary(BinaryOp::Lt, left.clone(), Self::int(0));
                Self::conditional(is_negative, Self::binary(BinaryOp::Add, left.clone(), right), left)
            }
            BinaryOp::Mod | BinaryOp::Pow if ty == Type::Int => Self::new(ExprKind::Binary(op, left, right), ty),
            _ => Self::from_widened(Self::binary(op, left.widened(), right.widened()), ty),
        }
    }

    pub fn conditional(condition: Self, then: Self, otherwise: Self) -> Self {
        let ty = then.ty().join(otherwise.ty());
        let widen = |branch: Self| if ty == Type::Real { Self::unary(UnaryOp::ToReal, branch) } else { branch };
        match condition.as_literal() {
            Some(Value::Bool(true)) => widen(then),
            Some(_) => widen(otherwise),
            None if then.0.is_wide || otherwise.0.is_wide => {
                Self::from_widened(Self::conditional(condition, then.widened(), otherwise.widened()), ty)
            }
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
