//! Remarks on the choice of a method, and on results that are made of others.

use serde::{Deserialize, Serialize};

use super::Topic;
use crate::error::Error;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Dispatch {
    SolvedExactly(Obstacle),
    TooSlowToSimulate,
    SettledByPaths { exact_failure: Error },
    ValueUnderFixedChoices { is_uniform: bool },
    VerdictUnderFixedChoices { is_uniform: bool },
    OperandsTooWide,
    VerdictDependsOnScheduler,
    InOperand(Box<Topic>),
}

/// Something in a query that simulation cannot answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Obstacle {
    ExpressionOverInitialStates,
    Filter,
    FilterInExpression,
    PathQuantifier,
    NestedOperator,
    LongRunOptimum,
    QualitativeBound,
    /// One that no monitor can follow, for this reason.
    PathFormula(Error),
}

/// A noun phrase, for errors and notes alike.
impl std::fmt::Display for Obstacle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::ExpressionOverInitialStates => "an expression over several initial states",
            Self::Filter => "this filter",
            Self::FilterInExpression => "a filter inside an expression",
            Self::PathQuantifier => "the path quantifiers E and A",
            Self::NestedOperator => "an operator nested in another",
            Self::LongRunOptimum => "a long-run value of an MDP",
            Self::QualitativeBound => "a probability bound of exactly 0 or 1",
            Self::PathFormula(cause) => return write!(f, "this path formula ({})", cause.message()),
        })
    }
}
