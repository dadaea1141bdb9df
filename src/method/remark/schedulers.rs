//! Remarks on the search for a scheduler.

use serde::{Deserialize, Serialize};

use crate::property::Goal;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Schedulers {
    Sampled { drawn: u64, remembers: bool },
    Ranked { drawn: u64 },
    Learned { entries: u64, states: u64 },
    Optimal,
    MemoryFull,
    SearchStopped,
    UniformValue { value: f64, paths: u64 },
    UniformWithoutHit { paths: u64 },
    NoneBeyond { side: ThresholdSide, proved: f64 },
    FoundBeyond(ThresholdSide),
    NoneFoundBeyond(ThresholdSide),
    Scored { tables: u64, is_alone: bool },
    MoreTimeMayHelp,
    NothingLearned,
}

/// The values by which one scheduler settles a test: those beyond its threshold, in the direction of the goal.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ThresholdSide {
    pub goal: Goal,
    pub includes_threshold: bool,
}
