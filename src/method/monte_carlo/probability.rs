//! The probability of a path formula.

use serde::{Deserialize, Serialize};

use super::Question;
use super::audit::rewards::Auditor;
use super::shared::{Estimator, Tally};
use super::target::{Conclusion, Estimate, Review, Target};
use crate::error::Result;
use crate::method::remark::NoHitAdvice;
use crate::method::remark::Sampling;
use crate::method::{Answer, Guarantee, Options, Outcome};
use crate::simulate::{Effort, Reading};
use crate::stats::{Interval, ProportionSequence, Sprt, clopper_pearson};

/// The share of the risk that a run of a fixed number of paths keeps for the case that it is stopped early.
const RESERVE: f64 = 0.1;

/// Paths that satisfied the formula.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Hits(u64);

impl Hits {
    pub fn merge(&mut self, other: Self) {
        self.0 += other.0;
    }
}

pub(super) struct ProbabilityEstimator {
    target: Target,
    sequence: ProportionSequence,
    /// The risk of the interval after all of a fixed number of paths.
    counted_risk: f64,
    sprt: Option<Sprt>,
}

impl ProbabilityEstimator {
    pub fn new(options: &Options, question: Question) -> Self {
        let target = Target::new(options, question);
        let risk = target.risk();
        let sequence = match options.samples {
            Some(_) => ProportionSequence { risk: RESERVE * risk, aim: None },
            None => ProportionSequence { risk, aim: target.aim() },
        };
        let counted_risk = if options.time_limit.is_some() { (1.0 - RESERVE) * risk } else { risk };
        let test = question.threshold.zip(options.sprt).filter(|_| options.samples.is_none());
        let sprt = test.map(|(threshold, indifference)| Sprt { bound: threshold.bound, indifference, risk });
        Self { target, sequence, counted_risk, sprt }
    }

    /// Undecided paths are misses for the low end, and hits for the high one.
    fn estimate(tally: &Tally, paths: u64, interval: impl Fn(u64) -> Interval) -> Estimate {
        let (fewest, most) = (tally.hits.0, tally.hits.0 + tally.undecided);
        let observed = Interval::new(fewest as f64 / paths as f64, most as f64 / paths as f64).within(Interval::UNIT);
        let pessimistic = interval(fewest);
        Estimate { observed, interval: if most == fewest { pessimistic } else { pessimistic.hull(interval(most)) } }
    }

    fn sequential_estimate(&self, tally: &Tally, paths: u64) -> Estimate {
        Self::estimate(tally, paths, |hits| self.sequence.interval(hits as f64, paths as f64))
    }

    fn sprt_verdict(&self, tally: &Tally, paths: u64) -> Option<bool> {
        let (sprt, threshold) = self.sprt.zip(self.target.threshold)?;
        let is_above = sprt.is_above(tally.hits.0, paths)?;
        let agrees = sprt.is_above(tally.hits.0 + tally.undecided, paths) == Some(is_above);
        // No probability lies beyond 0 or 1, so a bound that all of them meet, or none, is not for the test to say.
        agrees.then(|| threshold.verdict(0.0, 1.0).unwrap_or(threshold.holds(f64::from(u8::from(is_above)))))
    }
}

impl Estimator for ProbabilityEstimator {
    fn tally(&self, readings: &[Reading]) -> Tally {
        let (mut hits, mut undecided) = (0, 0);
        for reading in readings {
            hits += u64::from(reading.value > 0.0);
            undecided += u64::from(!reading.decided);
        }
        Tally { hits: Hits(hits), undecided, ..Tally::default() }
    }

    fn review(&self, tally: &Tally, effort: Effort) -> Review {
        let paths = effort.paths as f64;
        if self.sprt_verdict(tally, effort.paths).is_some() {
            return Review::Done(Conclusion::Reached);
        }
        if self.target.threshold.is_none() && tally.undecided == 0 && self.target.precision.absolute > 0.0 {
            let needed = self.sequence.trials_needed(tally.hits.0 as f64 / paths);
            return if paths > needed { Review::Done(Conclusion::Reached) } else { Review::Continue(needed) };
        }
        match self.target.review(&self.sequential_estimate(tally, effort.paths), effort) {
            Review::Continue(_) if self.sprt.is_some() => Review::Continue(paths),
            review => review,
        }
    }

    fn outcome(&self, tally: &Tally, effort: Effort, end: Conclusion, _: &mut Auditor) -> Result<Outcome> {
        let paths = effort.paths;
        let estimate = match end {
            Conclusion::Counted => Self::estimate(tally, paths, |hits| clopper_pearson(hits, paths, self.counted_risk)),
            _ => self.sequential_estimate(tally, paths),
        };
        let mut outcome = self.target.outcome(&estimate, Guarantee::Sound, effort, end);
        if let Some((verdict, sprt)) = self.sprt_verdict(tally, paths).zip(self.sprt) {
            outcome.answer = Answer::Truth(verdict);
            outcome.note(Sampling::Sprt { indifference: sprt.indifference, bound: sprt.bound });
        }
        if paths > 0 && estimate.observed.high == 0.0 && self.target.threshold.is_none() {
            let advice = match end {
                Conclusion::GivenUp => NoHitAdvice::ExactEngine,
                _ if self.target.precision.relative > 0.0 => NoHitAdvice::RareEventMethod,
                _ => NoHitAdvice::RelativeWidth,
            };
            outcome.warn(Sampling::NoHit { paths, below: estimate.interval.high, advice });
        }
        Ok(outcome)
    }
}
