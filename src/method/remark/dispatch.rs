//! Remarks on the choice of a method, and on results that are made of others.

use serde::{Deserialize, Serialize};

use super::Topic;
use crate::error::Error;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Dispatch {
    SolvedExactly(Obstacle),
    ExploredFirst(Difficulty),
    FromPartOfStateSpace,
    FaultInExploration(Error),
    EstimateRefuted { estimated: (f64, f64) },
    SchedulerBeaten { estimated: (f64, f64) },
    SettledByBounds,
    ByComplement,
    StatesNotListed,
    SettledByPaths { exact_failure: Error },
    ValueUnderFixedChoices { is_uniform: bool },
    VerdictUnderFixedChoices { is_uniform: bool },
    OperandsTooWide,
    VerdictDependsOnScheduler,
    InOperand(Box<Topic>),
}

/// Why the state space is explored beside the simulation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Difficulty {
    Optimum,
    RareEvent,
    LongRun,
    LongPaths,
    ManySteps,
    UndecidedPaths,
    Imprecise,
    Listing,
}

/// A clause, for the log and for notes alike.
impl std::fmt::Display for Difficulty {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Optimum => "a search for a scheduler may miss the optimum",
            Self::RareEvent => "the event may be rare",
            Self::LongRun => "paths may be too short for a long-run value",
            Self::LongPaths => "paths are very long",
            Self::ManySteps => "the width asked for needs very many steps",
            Self::UndecidedPaths => "some paths were undecided",
            Self::Listing => "the filter prints states",
            Self::Imprecise => "simulation did not give what was asked for",
        })
    }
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
