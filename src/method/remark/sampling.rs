//! Remarks on estimates from independent paths.

use serde::{Deserialize, Serialize};

use crate::error::Error;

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
}

/// What is left to try when no path has satisfied the formula.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum NoHitAdvice {
    ExactEngine,
    RareEventMethod,
    RelativeWidth,
}
