//! Remarks on queries over many initial states.

use serde::{Deserialize, Serialize};

use super::Topic;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum InitialStates {
    /// The state, as an expression.
    Found(String),
    FoundBy {
        search: InitialSearch,
        among: Option<u64>,
        paths: u64,
    },
    EachTested {
        states: u64,
    },
    DrawnUniformly,
    MeanOfEstimates {
        states: u64,
    },
    EstimatesWarn {
        count: u64,
        first: Box<Topic>,
    },
    OppositeGoals,
    /// No state has this verdict, among those that were tried.
    NoWitness {
        verdict: bool,
    },
    SearchStopped,
    AllAlike,
    LongPaths {
        round: u64,
    },
    ProfileStopped,
    EstimateStopped {
        paths: u64,
    },
}

/// How the best initial state was looked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum InitialSearch {
    #[default]
    RaceOfAll,
    RaceOfDrawn,
    LocalSearch,
    OptimisticOptimisation,
    SchedulerForEach,
    StatesAndSchedulersInTurn,
    EstimateForEach,
    EstimatesOfSome,
}
