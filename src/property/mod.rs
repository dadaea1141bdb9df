//! Typed queries, and path formulas as monitors.

pub mod build;
pub mod monitor;
mod path;
pub mod progress;

use std::sync::Arc;

pub use self::path::{AtomId, Formula, PathFormula, RewardBound, SimpleUntil, Window};
use crate::error::Origin;
use crate::model::{BinaryOp, Expr, Rewards, Type, UnaryOp};

/// A query with its place. References to other properties are expanded.
#[derive(Clone, Debug)]
pub struct Property {
    pub query: Query,
    pub origin: Origin,
}

/// Something with a value in every state. A part with no operator in it is always one `State`.
#[derive(Clone, Debug, PartialEq)]
pub enum Query {
    State(Expr),
    Operator(Arc<Operator>),
    /// `E [ … ]`. `A [ path ]` is `!E [ !path ]`.
    Exists(Arc<PathFormula>),
    Filter(Arc<Filter>),
    Unary(UnaryOp, Arc<Query>),
    /// `And` and `Or` skip what they do not need, as `Conditional` does.
    Binary(BinaryOp, Arc<Query>, Arc<Query>),
    Conditional(Arc<Query>, Arc<Query>, Arc<Query>),
}

/// `P`, `R`, `S`, `T` or `LRA`.
#[derive(Clone, Debug, PartialEq)]
pub struct Operator {
    pub quantity: Quantity,
    /// Always `None` on a Markov chain. On an MDP, `None` only for a plain `=?`, which needs uniform choices or a kept
    /// scheduler; a threshold has the extreme that it tests.
    pub goal: Option<Goal>,
    pub threshold: Option<Threshold>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Goal {
    Min,
    Max,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Threshold {
    /// `Lt`, `Le`, `Gt` or `Ge`.
    pub comparison: BinaryOp,
    pub bound: f64,
}

/// The expectation of a number that each path has. Times are whole numbers of steps in discrete time.
#[derive(Clone, Debug, PartialEq)]
pub enum Quantity {
    Probability(PathFormula),
    /// Earned until a co-safe formula without bounds is settled; infinite if it never holds. `T` has `Rewards::time_in(true)`.
    RewardUntil(Arc<Rewards>, PathFormula),
    Cumulative(Arc<Rewards>, f64),
    Instant(Arc<Rewards>, f64),
    Total(Arc<Rewards>),
    LongRunReward(Arc<Rewards>),
    LongRunShare(Query),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Filter {
    pub op: FilterOp,
    pub query: Query,
    pub states: Query,
    /// Whether `states` was written as just `"init"`.
    pub over_initial: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilterOp {
    Min,
    Max,
    Sum,
    Avg,
    /// Only at the top of a property.
    Range,
    Count,
    ForAll,
    Exists,
    First,
    State,
    ArgMin,
    ArgMax,
    /// Lists the states whose value is not 0 or false.
    Print,
    PrintAll,
    Store,
}

impl FilterOp {
    /// Whether the filter's value is that of its query, unchanged.
    pub fn keeps_query(self) -> bool {
        matches!(self, Self::Print | Self::PrintAll | Self::Store)
    }
}

impl Query {
    pub fn as_state(&self) -> Option<&Expr> {
        match self {
            Self::State(expr) => Some(expr),
            _ => None,
        }
    }

    pub fn ty(&self) -> Type {
        match self {
            Self::State(expr) => expr.ty(),
            Self::Operator(operator) if operator.threshold.is_none() => Type::Real,
            Self::Operator(_) | Self::Exists(_) => Type::Bool,
            Self::Filter(filter) => match filter.op {
                FilterOp::Avg => Type::Real,
                FilterOp::Count => Type::Int,
                FilterOp::ForAll | FilterOp::Exists | FilterOp::ArgMin | FilterOp::ArgMax => Type::Bool,
                _ => filter.query.ty(),
            },
            Self::Unary(op, operand) => op.result_type(operand.ty()),
            Self::Binary(op, left, right) => op.result_type(left.ty(), right.ty()),
            Self::Conditional(_, then, otherwise) => then.ty().join(otherwise.ty()),
        }
    }
}

impl Goal {
    /// Whether `a` is strictly better than `b`.
    pub fn prefers(self, a: f64, b: f64) -> bool {
        if self == Self::Max { a > b } else { a < b }
    }

    pub fn opposite(self) -> Self {
        if self == Self::Max { Self::Min } else { Self::Max }
    }
}

impl Threshold {
    pub fn holds(self, value: f64) -> bool {
        self.comparison.compare(value, self.bound)
    }

    /// The verdict that all values of an interval share, if they do.
    pub fn verdict(self, low: f64, high: f64) -> Option<bool> {
        (self.holds(low) == self.holds(high)).then(|| self.holds(low))
    }
}

impl Quantity {
    pub fn path(&self) -> Option<&PathFormula> {
        match self {
            Self::Probability(path) | Self::RewardUntil(_, path) => Some(path),
            _ => None,
        }
    }

    pub fn rewards(&self) -> Option<&Arc<Rewards>> {
        match self {
            Self::Probability(_) | Self::LongRunShare(_) => None,
            Self::RewardUntil(rewards, _) | Self::Cumulative(rewards, _) | Self::Instant(rewards, _) => Some(rewards),
            Self::Total(rewards) | Self::LongRunReward(rewards) => Some(rewards),
        }
    }
}
