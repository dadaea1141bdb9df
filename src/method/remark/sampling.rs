//! Remarks on estimates from independent paths.

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::model::{BranchId, Model};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sampling {
    NoPathEnded,
    StoppedEarly { paths: u64 },
    TooCloseToBound { bound: f64, paths: u64 },
    TestUndecided { bound: f64, paths: u64 },
    TooCloseToZero,
    PathsCutOff { undecided: u64, paths: u64, max_steps: u64 },
    FaultElsewhere(Error),
    Sprt { indifference: f64, bound: f64 },
    NoHit { paths: u64, below: f64, advice: NoHitAdvice },
    ProvedInfinite { endless: u64, paths: u64, misses_target: bool },
    TargetAlwaysReached { miss_below: f64 },
    TooFewPaths { paths: u64 },
    ConstantSample { paths: u64 },
    HeavyTail,
    RewardCutOff,
    RunsCutOff,
    StillDrifting { horizon: f64 },
    WarmUpUnchecked,
    OutlyingRuns,
    MeanOfRuns { runs: u64, horizon: f64 },
    RareReward { command: Option<CommandPlace> },
    RarelyInfinite { command: Option<CommandPlace>, misses_target: bool },
    SlowTransition { command: Option<CommandPlace>, holding_time: f64, horizon: f64 },
    Metastable { command: Option<CommandPlace>, horizon: f64 },
    VariableDrifts { variable: String, horizon: f64 },
    RareStatesUnchecked,
    FaultInRareState(Error),
    GaveWay { is_too_rare: bool },
}

/// A command, as a user would look for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CommandPlace {
    pub module: String,
    pub line: usize,
    pub text: String,
}

impl CommandPlace {
    pub fn of(model: &Model, branch: Option<BranchId>) -> Option<Self> {
        let command = model.command(branch?.command);
        let text = command.origin.text().split_whitespace().collect::<Vec<_>>().join(" ");
        Some(Self { module: model.modules[command.module.index()].clone(), line: command.origin.locate().line, text })
    }
}

/// What is left to try when no path has satisfied the formula.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum NoHitAdvice {
    ExactEngine,
    RareEventMethod,
    RelativeWidth,
}
