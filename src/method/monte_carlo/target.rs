//! Stopping rules: when an estimate is good enough or should be given up, and the warnings that say so.

use serde::{Deserialize, Serialize};

use super::Question;
use crate::method::remark::Sampling;
use crate::method::{Answer, Guarantee, Method, Options, Outcome};
use crate::property::Threshold;
use crate::simulate::Effort;
use crate::stats::{Interval, Precision, sequential_normal_quantile, student_quantile};

/// A test ends once its interval is this narrow, as a share of its bound.
const TIE: f64 = 1e-4;
/// The `Effort::work` and the paths after which a goal that seems out of reach is given up: one that the user set, and a default.
const PATIENCE: (f64, u64) = (2e9, 100_000);
const DEFAULT_PATIENCE: (f64, u64) = (2e8, 10_000);
/// A goal seems out of reach if it would take this many times the patience.
const OUT_OF_REACH: f64 = 1e4;
/// Plain paths give way to another method after the first `Effort::work`, if they would need more than the second.
const GIVING_WAY: (f64, f64) = (4e6, 2e8);
/// A value is rare if it takes this much work to get it within a factor of about two. Ordinary ones take up to about 1e5.
const RARE_WORK: f64 = 5e5;

/// What a sample says of a mean.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    /// The sample's own mean, with undecided paths counted one way and the other.
    pub observed: Interval,
    pub interval: Interval,
}

impl Estimate {
    pub fn value(&self) -> f64 {
        let Interval { low, high } = self.observed;
        self.interval.clamp(low.midpoint(high))
    }

    /// The part of the half-width that more paths would remove.
    fn noise(&self) -> f64 {
        (self.observed.low - self.interval.low).max(self.interval.high - self.observed.high).max(0.0)
    }
}

/// Why sampling ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Conclusion {
    Reached,
    /// The fixed number of paths was drawn.
    Counted,
    /// Something that more paths would not remove keeps the interval wide.
    Blurred,
    GivenUp,
    /// By the time limit, or an interrupt.
    Stopped,
    /// The limit on steps kept long runs from being lengthened.
    CutOff,
    /// The value is too rare for plain paths, and another method stands by.
    GaveWay,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Review {
    Done(Conclusion),
    /// With a forecast of the paths needed in all, which may be infinite.
    Continue(f64),
}

impl Review {
    /// Ends a run that has far to go because its value is rare: near an end of its range, beside the spread of the paths.
    pub fn or_give_way(self, estimate: &Estimate, range: Interval, effort: Effort) -> Self {
        let Self::Continue(forecast) = self else { return self };
        let (value, work) = (estimate.value(), effort.work());
        let scale = (value - range.low).min(range.high - value);
        let is_far = work >= GIVING_WAY.0 && work * forecast / effort.paths as f64 > GIVING_WAY.1;
        if is_far && work * estimate.noise().powi(2) > RARE_WORK * scale * scale {
            Self::Done(Conclusion::GaveWay)
        } else {
            self
        }
    }
}

/// The precision or the verdict that a question asks for.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub precision: Precision,
    pub threshold: Option<Threshold>,
    pub confidence: f64,
    /// Whether the user gave the precision.
    is_explicit: bool,
    has_time_limit: bool,
    is_sequential_test: bool,
}

impl Target {
    pub fn new(options: &Options, question: Question) -> Self {
        let is_explicit = options.epsilon.is_some() || options.relative.is_some();
        Self {
            precision: options.precision(question.quantity.rewards().is_some()),
            threshold: question.threshold,
            confidence: options.confidence,
            is_explicit,
            has_time_limit: options.time_limit.is_some(),
            is_sequential_test: question.threshold.is_some() && options.samples.is_none(),
        }
    }

    pub fn risk(&self) -> f64 {
        1.0 - self.confidence
    }

    /// The precision that a confidence sequence should be tuned to. A test does not know beforehand what it needs.
    pub fn aim(&self) -> Option<Precision> {
        self.threshold.is_none().then_some(self.precision)
    }

    /// The standard errors that an asymptotic interval spans. A test needs more, since it looks again and again, and stops at the first verdict.
    pub fn asymptotic_quantile(&self, paths: u64) -> f64 {
        let fixed = student_quantile(self.risk(), paths.saturating_sub(1));
        if self.is_sequential_test { fixed.max(sequential_normal_quantile(self.risk(), paths)) } else { fixed }
    }

    /// The half-width that is needed around a value: the one asked for, or less if a test's bound is nearer.
    pub fn tolerance(&self, value: f64) -> f64 {
        let asked = self.precision.half_width(value);
        self.threshold.map_or(asked, |test| asked.min((value - test.bound).abs()))
    }

    pub fn is_met(&self, estimate: &Estimate) -> bool {
        let (value, Interval { low, high }) = (estimate.value(), estimate.interval);
        match self.threshold {
            Some(threshold) => threshold.verdict(low, high).is_some(),
            None => estimate.interval.reach_from(value) <= self.precision.half_width(value),
        }
    }

    pub(super) fn review(&self, estimate: &Estimate, effort: Effort) -> Review {
        if self.is_met(estimate) {
            return Review::Done(Conclusion::Reached);
        }
        let (value, gap, noise) = (estimate.value(), estimate.observed.width(), estimate.noise());
        let wanted = self.precision.half_width(value);
        let is_blurred = self.threshold.map_or(gap >= wanted, |test| estimate.observed.contains(test.bound));
        if gap > 0.0 && is_blurred && noise <= wanted.max(gap / 4.0) {
            return Review::Done(Conclusion::Blurred);
        }
        let paths_for = |half_width: f64| effort.paths as f64 * (noise / half_width).powi(2);
        let to_width = paths_for((wanted - gap / 2.0).max(wanted / 2.0));
        let is_out_of_reach = self.is_out_of_reach(estimate, to_width, effort);
        let (gives_up, forecast) = match self.threshold {
            None => (is_out_of_reach, to_width),
            Some(Threshold { bound, .. }) => {
                let is_spent = noise <= TIE * bound.abs() || (!self.has_time_limit && effort.work() >= PATIENCE.0);
                let has_width = noise <= wanted || is_out_of_reach;
                (has_width && (self.is_explicit || is_spent), to_width.min(paths_for((value - bound).abs())))
            }
        };
        if gives_up { Review::Done(Conclusion::GivenUp) } else { Review::Continue(forecast) }
    }

    /// Only a relative width can be out of reach: it needs ever more paths as the value nears 0.
    fn is_out_of_reach(&self, estimate: &Estimate, paths_needed: f64, effort: Effort) -> bool {
        if self.precision.absolute > 0.0 || (self.is_explicit && self.has_time_limit) {
            return false;
        }
        let (patience, least_paths) = if self.is_explicit { PATIENCE } else { DEFAULT_PATIENCE };
        let is_far = effort.work() / effort.paths as f64 * paths_needed > OUT_OF_REACH * patience;
        effort.work() >= patience && effort.paths >= least_paths && (estimate.interval.contains(0.0) || is_far)
    }

    pub fn outcome(&self, estimate: &Estimate, guarantee: Guarantee, effort: Effort, end: Conclusion) -> Outcome {
        let (low, high) = estimate.interval.ends();
        let answer = match self.threshold {
            Some(threshold) => threshold.verdict(low, high).map_or(Answer::Undecided, Answer::Truth),
            None if effort.paths == 0 => Answer::Undecided,
            None => Answer::Number(estimate.value()),
        };
        let mut outcome = Outcome::new(answer, Method::MonteCarlo, guarantee);
        outcome.interval = Some((low, high));
        outcome.confidence = Some(self.confidence);
        outcome.add_effort(effort);
        self.shortfall(estimate, effort, end).into_iter().for_each(|warning| outcome.warn(warning));
        outcome
    }

    fn shortfall(&self, estimate: &Estimate, effort: Effort, end: Conclusion) -> Option<Sampling> {
        let paths = effort.paths;
        Some(match (end, self.threshold) {
            (Conclusion::Stopped, _) if paths == 0 => Sampling::NoPathEnded,
            (Conclusion::Stopped, None) => Sampling::StoppedEarly { paths },
            (Conclusion::Reached, _) => return None,
            (Conclusion::GaveWay, _) => Sampling::GaveWay { is_too_rare: true },
            _ if self.is_met(estimate) => return None,
            (Conclusion::GivenUp, Some(Threshold { bound, .. })) if !self.is_explicit => {
                Sampling::TooCloseToBound { bound, paths }
            }
            (_, Some(Threshold { bound, .. })) => Sampling::TestUndecided { bound, paths },
            (Conclusion::GivenUp, None) => Sampling::TooCloseToZero,
            (Conclusion::Counted | Conclusion::Blurred | Conclusion::CutOff, None) => return None,
        })
    }
}

/// Counts the paths that were cut off, and warns of them.
pub(super) fn report_undecided(outcome: &mut Outcome, undecided: u64, max_steps: u64) {
    outcome.undecided = undecided;
    if undecided > 0 {
        outcome.warn(Sampling::PathsCutOff { undecided, paths: outcome.paths, max_steps });
    }
}
