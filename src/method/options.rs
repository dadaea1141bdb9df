//! What the user asks of an answer.

use std::time::Duration;

use super::SavedScheduler;
use crate::error::{Error, Result};
use crate::model::build::Constants;
use crate::stats::Precision;

/// How to answer a query.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Simulates, and answers numerically where simulation cannot, or where that is the quicker way.
    #[default]
    Auto,
    /// Independent paths of the model as it is.
    MonteCarlo,
    /// Paths under changed constants, reweighted.
    ImportanceSampling,
    /// Importance sampling with a bias that is learned.
    CrossEntropy,
    /// Clones the paths that come close to the event.
    Splitting,
    /// Builds the state space.
    Exact,
    /// Weighted paths that a learned guide steers to a rare event, while a fixed share of them explores.
    Guided,
}

/// How an MDP's choices are made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// Learns, unless exploring the states gives the exact answer first.
    #[default]
    Auto,
    /// Races hashed schedulers.
    Sample,
    /// Learns exact choices for the states that paths visit most, and scores that generalise to all others.
    Learn,
    /// Takes every choice with equal probability.
    Uniform,
}

/// Start from `Options::default()`, and set what you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// How to answer.
    pub method: Method,
    /// The half-width of the interval. If `relative` is given too, reaching either is enough.
    pub epsilon: Option<f64>,
    /// The half-width as a share of the value.
    pub relative: Option<f64>,
    /// The probability that the interval covers the true value.
    pub confidence: f64,
    /// Exactly this many paths for the estimate, whatever width that gives.
    pub samples: Option<u64>,
    /// For each result, search included.
    pub time_limit: Option<Duration>,
    /// Steps after which a path counts as undecided.
    pub max_steps: Option<u64>,
    /// The most states that the exact engine may build.
    pub max_states: Option<u64>,
    /// How an MDP's choices are made.
    pub search: Search,
    /// One seed gives one result, on any number of threads.
    pub seed: u64,
    /// One for each core if `None`.
    pub threads: Option<usize>,
    /// Tests thresholds by Wald's SPRT, with an indifference region of this half-width.
    pub sprt: Option<f64>,
    /// Whether sampled schedulers depend on the path so far.
    pub history_schedulers: bool,
    /// Paths for each round of a search.
    pub budget: u64,
    /// Bytes that learning may use.
    pub memory: u64,
    /// Splitting's fixed levels; adaptive if empty.
    pub levels: Vec<f64>,
    /// Asks a search over initial states for estimates along these one or two variables; it picks them if none is named.
    pub profile: Option<Vec<String>>,
    /// Importance sampling simulates with these constants changed, and reweights.
    pub bias: Constants,
    /// Splitting's score, as an expression over the state; derived from the query if `None`.
    pub score: Option<String>,
    /// Makes an MDP's choices, in place of a search.
    pub scheduler: Option<SavedScheduler>,
    /// Whether the result of a minimum or a maximum has to come with a scheduler. Without this, `Method::Auto` may solve the
    /// query numerically, which gives none.
    pub needs_scheduler: bool,
    /// Keeps `Method::Auto` from exploring beside a simulation, which is then all that the result rests on.
    pub(crate) simulates_only: bool,
}

impl Options {
    /// The width that is asked for. By default it is 0.01, as a share of the value for a reward.
    pub(crate) fn precision(&self, is_reward: bool) -> Precision {
        const DEFAULT: f64 = 0.01;
        match (self.epsilon, self.relative) {
            (None, None) if is_reward => Precision { absolute: 0.0, relative: DEFAULT },
            (None, None) => Precision { absolute: DEFAULT, relative: 0.0 },
            (absolute, relative) => Precision { absolute: absolute.unwrap_or(0.0), relative: relative.unwrap_or(0.0) },
        }
    }

    pub(crate) fn check_ranges(&self) -> Result<()> {
        let positive = |width: f64| width > 0.0 && width.is_finite();
        let is_share = |share: f64| 0.0 < share && share < 1.0;
        let rules = [
            (is_share(self.confidence), "the confidence must lie between 0 and 1"),
            (self.epsilon.into_iter().chain(self.relative).all(positive), "a half-width must be above 0"),
            (self.sprt.is_none_or(is_share), "the half-width of an indifference region must lie between 0 and 1"),
            (self.samples != Some(0), "the number of samples must be at least 1"),
            (self.budget > 0, "the budget must be at least 1"),
        ];
        Error::all(rules.into_iter().filter(|(kept, _)| !kept).map(|(_, rule)| Error::invalid(rule)))
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            epsilon: None,
            relative: None,
            confidence: 0.99,
            samples: None,
            time_limit: None,
            max_steps: None,
            max_states: None,
            search: Search::Auto,
            seed: 0,
            threads: None,
            sprt: None,
            history_schedulers: false,
            budget: 100_000,
            memory: 1 << 30,
            levels: Vec::new(),
            profile: None,
            bias: Constants::default(),
            score: None,
            scheduler: None,
            needs_scheduler: false,
            simulates_only: false,
        }
    }
}
