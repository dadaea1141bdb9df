//! Remarks on estimates of rare events.

use serde::{Deserialize, Serialize};

use crate::method::Method;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Rare {
    Picked {
        method: Method,
        hits: u64,
        paths: u64,
    },
    /// Each method with its estimate, and the steps that it would need.
    Pilots(Vec<(Method, f64, f64)>),
    PilotsDisagree {
        lower: Method,
    },
    SetAside(Method),
    BiasedHits {
        hits: u64,
        paths: u64,
        variance_reduction: f64,
    },
    LargestFactors {
        rounds: u64,
        factors: Vec<BranchFactor>,
    },
    Corrections(Vec<String>),
    Replications {
        count: u64,
        levels: u64,
        has_given_score: bool,
        has_given_levels: bool,
    },
    Sweeps {
        sweeps: u64,
        features: u64,
        rounds: u64,
    },
    MayBeTooLow(Vec<Doubt>),
    Widened {
        times: f64,
        doubts: Vec<Doubt>,
    },
    /// The guided sweeps neither support nor contradict another method's estimate. They gave this, or 0 if none hit.
    Unconfirmed {
        explored: f64,
    },
    PlainPathsDisagree {
        hits: u64,
        paths: u64,
    },
    /// By another method, or else by the same one, tuned otherwise.
    HigherEstimate {
        method: Option<Method>,
        value: f64,
    },
    PathsCutOff {
        undecided: u64,
    },
    StoppedEarly,
    // The rest say why the interval is only that of plain paths.
    MethodFoundNoPath,
    NoPathFound,
    StoppedWithoutPath,
    HiddenByCutOff {
        undecided: u64,
        paths: u64,
    },
    NoHit {
        method: Method,
        samples: u64,
        unit: Unit,
    },
    EstimateRefused {
        method: Method,
        value: f64,
        samples: u64,
        unit: Unit,
        effective_size: f64,
        largest_share: f64,
    },
}

/// What a sample is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Unit {
    Path,
    /// An average over many paths, and so nearer to normal.
    Replication,
}

/// A reason not to trust the variance of weighted samples.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Doubt {
    SmallEffectiveSize(f64),
    LargeShare(Unit, f64),
    VarianceFromFew(Unit, f64),
    UnevenHits(f64),
    GroupsDisagree(Unit),
}

/// The factor by which a bias multiplies the weight of a branch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BranchFactor {
    pub factor: f64,
    pub module: String,
    pub line: usize,
    /// From 1, in a command that has several.
    pub branch: Option<usize>,
}
