//! What only some methods have to say about a result.

use serde::{Deserialize, Serialize};

use crate::model::Value;

/// Each field is that of the same name in the JSON result, and is `None` unless the method that ran gives it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Details {
    /// The transitions that the exact engine built.
    pub transitions: Option<u64>,
    /// The initial states that the exact engine built.
    pub initial_states: Option<u64>,
    /// The length of the runs behind a long-run value, in time or steps.
    pub horizon: Option<f64>,
    /// For a reward until a target: a sound lower bound on the probability of reaching it.
    pub target_probability_at_least: Option<f64>,
    /// How the scheduler was found.
    pub scheduler: Option<SchedulerSummary>,
    /// The value under uniform choices, to compare the scheduler's with.
    pub uniform: Option<UniformValue>,
    /// The initial state that a search found, as each variable's name and value.
    pub initial_state: Option<Vec<(String, Value)>>,
    /// How even the weights of a rare-event estimate were.
    pub diagnostics: Option<Diagnostics>,
    /// The bias that cross-entropy learned, for each command that it changes.
    pub parameters: Option<Vec<CommandBias>>,
    /// The levels of splitting.
    pub levels: Option<Vec<SplittingLevel>>,
    /// The ways to a rare event that were tuned apart. Only a result from a checkpoint of format 1 has them.
    pub ways: Option<Vec<Way>>,
    /// The variance of plain Monte Carlo, as a multiple of that of the biased paths.
    pub variance_reduction: Option<f64>,
}

/// What a search says of the scheduler that it found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SchedulerSummary {
    /// The search that found it.
    pub kind: SchedulerKind,
    /// Whether it is proved to be optimal, within the precision asked for.
    pub optimal: bool,
    /// The number of candidates that it is the best of.
    pub drawn: Option<u64>,
    /// The choices in its table.
    pub entries: Option<u64>,
    /// The states that were explored for its table.
    pub states: Option<u64>,
}

/// The search that found a scheduler.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SchedulerKind {
    /// The best of many hashed schedulers.
    Sampled,
    /// The best of many rankings of the model's commands.
    Ranked,
    /// Learned from paths and explored states.
    Learned,
}

/// A rough estimate under uniform choices.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UniformValue {
    /// The mean of the paths; it may be infinite.
    pub value: f64,
    /// The standard error of that mean.
    pub standard_error: f64,
    /// The number of paths.
    pub paths: u64,
}

/// How even the weights of an estimate were.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The independent samples: paths, or replications of many paths.
    pub samples: u64,
    /// The number of equal weights that would be worth as much.
    pub effective_sample_size: f64,
    /// The share of the estimate that its largest sample carries.
    pub largest_share: f64,
}

/// The bias of one command.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CommandBias {
    /// The name of its module.
    pub module: String,
    /// Its line in the model.
    pub line: u64,
    /// What the weight of each of its branches is multiplied by.
    pub factors: Vec<f64>,
}

/// One level of splitting.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SplittingLevel {
    /// A path passes the level when its score is above this. It is infinite for the event itself.
    pub above: f64,
    /// The share of the paths from the level before that passed this one.
    pub passing: f64,
}

/// One way in which a rare event can come about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Way {
    /// The part of the query, or the detour, that it stands for.
    pub name: String,
    /// Its share of the probability.
    pub share: f64,
    /// Its own `parameters` or `levels`.
    pub tuning: Details,
}
