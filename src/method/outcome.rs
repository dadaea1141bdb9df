//! An answer, with all that is known about how far to trust it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::remark::Topic;
use super::{Details, Method, Remark, SavedScheduler};
use crate::model::scheduler::Scheduler;
use crate::simulate::Effort;

/// The value of a query.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Answer {
    /// A probability, a reward or another number; it may be infinite.
    Number(f64),
    /// The value of a query of integer type.
    Integer(i64),
    /// The verdict of a test.
    Truth(bool),
    /// A test that ended without a verdict.
    Undecided,
    /// The least and the greatest value over several states.
    Range(Box<Outcome>, Box<Outcome>),
}

/// What an interval promises, from the strongest promise to the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Guarantee {
    /// Numerical, within the interval.
    Exact,
    /// It covers the true value with at least the stated confidence, at any sample size.
    Sound,
    /// It does so only in the limit.
    Asymptotic,
}

/// How the interval relates to the value asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Bound {
    /// It is an interval for that value.
    TwoSided,
    /// It is that of the best candidate found for a maximum, which may lie above it.
    Lower,
    /// It is that of the best candidate found for a minimum, which may lie below it.
    Upper,
}

/// The result of one query.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The value.
    pub answer: Answer,
    /// Low and high end; for a test, of the quantity tested.
    pub interval: Option<(f64, f64)>,
    /// The method that ran; never `Auto`.
    pub method: Method,
    /// What the interval promises.
    pub guarantee: Guarantee,
    /// Whether a search stands between the interval and the value asked for.
    pub bound: Bound,
    /// `None` for an exact result.
    pub confidence: Option<f64>,
    /// All paths that went into the result, search included.
    pub paths: u64,
    /// The steps of those paths.
    pub steps: u64,
    /// Paths of the estimate that were cut off; the interval allows for them.
    pub undecided: u64,
    /// A lower bound on the true value that holds beside the interval.
    pub at_least: Option<f64>,
    /// An upper bound on the true value that holds beside the interval.
    pub at_most: Option<f64>,
    /// States that the exact engine built.
    pub states: Option<u64>,
    /// The time taken.
    pub seconds: f64,
    /// The words of the warnings among `remarks`.
    pub warnings: Vec<String>,
    /// Notes on what was chosen and why, and warnings.
    pub remarks: Vec<Remark>,
    /// What only some methods have to say.
    pub details: Details,
    /// What a search found.
    pub(crate) scheduler: Option<Arc<Scheduler>>,
    /// The same, once the result has left the methods.
    pub(crate) saved_scheduler: Option<SavedScheduler>,
    /// What [`Options::profile`](crate::Options::profile) asked for.
    pub profile: Option<super::initial::Profile>,
}

impl Outcome {
    pub(crate) fn new(answer: Answer, method: Method, guarantee: Guarantee) -> Self {
        Self {
            answer,
            interval: None,
            method,
            guarantee,
            bound: Bound::TwoSided,
            confidence: None,
            paths: 0,
            steps: 0,
            undecided: 0,
            at_least: None,
            at_most: None,
            states: None,
            seconds: 0.0,
            warnings: Vec::new(),
            remarks: Vec::new(),
            details: Details::default(),
            scheduler: None,
            saved_scheduler: None,
            profile: None,
        }
    }

    /// The value, if it is a number.
    pub fn number(&self) -> Option<f64> {
        match self.answer {
            Answer::Number(value) => Some(value),
            Answer::Integer(value) => Some(value as f64),
            _ => None,
        }
    }

    /// The scheduler that a search found.
    pub fn scheduler(&self) -> Option<&SavedScheduler> {
        self.saved_scheduler.as_ref()
    }

    /// Visits this outcome, and then the ends of its range, if it has one.
    pub(crate) fn for_each_part(&mut self, visit: &mut dyn FnMut(&mut Self)) {
        visit(self);
        if let Answer::Range(least, greatest) = &mut self.answer {
            least.for_each_part(visit);
            greatest.for_each_part(visit);
        }
    }

    /// The remarks that are warnings.
    pub(crate) fn doubts(&self) -> impl Iterator<Item = &Topic> {
        self.remarks.iter().filter(|remark| remark.is_warning).map(|remark| &remark.topic)
    }

    pub(crate) fn note(&mut self, topic: impl Into<Topic>) {
        self.remarks.push(Remark::note(topic));
    }

    pub(crate) fn warn(&mut self, topic: impl Into<Topic>) {
        self.remarks.push(Remark::warning(topic));
    }

    pub(crate) fn effort(&self) -> Effort {
        Effort { paths: self.paths, steps: self.steps }
    }

    pub(crate) fn add_effort(&mut self, effort: Effort) {
        self.paths += effort.paths;
        self.steps += effort.steps;
    }
}
