//! Expected rewards: soundly where their range is known and that is affordable, and asymptotically otherwise.

use serde::{Deserialize, Serialize};

use super::audit::rewards::{Auditor, Finding};
use super::audit::{self, NEGLIGIBLE};
use super::range::RewardRange;
use super::shared::{Estimator, Tally};
use super::target::{Conclusion, Estimate, Review, Target};
use super::{Question, Role, Sampler};
use crate::error::{Error, Result};
use crate::method::remark::{CommandPlace, Sampling};
use crate::method::{Guarantee, Outcome};
use crate::model::{Model, Rewards};
use crate::property::Quantity;
use crate::simulate::{Effort, Reading};
use crate::stats::{self, Interval, Magnitudes, Moments, ProportionSequence};

/// A sound interval is affordable if it takes this many times the paths of an asymptotic one, or this much `Effort::work`.
const AFFORDABLE_FACTOR: u64 = 4;
const AFFORDABLE_WORK: f64 = 1e8;
/// A run that did not choose its own length reports the sound interval if it is at most this many times as wide.
const TOLERABLE_WIDENING: f64 = 3.0;
/// An asymptotic interval rests on at least this many paths, and on more while they are cheap: a rare outcome that has not
/// been seen leaves no trace in the variance.
const FEWEST_PATHS: u64 = 1000;
const CHEAP_WORK: f64 = 3e6;
/// A sample whose variance rests on fewer than a hundred values has to be precise ten times over.
const MOST_LOPSIDED: f64 = 0.1;
const LOPSIDED_RESERVE: f64 = 10.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Earnings {
    /// The finite rewards, with the least that each undecided path could have ended with.
    least: Moments,
    /// The same, with the most.
    most: Moments,
    /// Only for a reward that is never negative and has no upper limit.
    magnitudes: Magnitudes,
    infinite_gains: u64,
    infinite_losses: u64,
}

impl Earnings {
    pub fn merge(&mut self, other: &Self) {
        self.least.merge(&other.least);
        self.most.merge(&other.most);
        self.magnitudes.merge(&other.magnitudes);
        self.infinite_gains += other.infinite_gains;
        self.infinite_losses += other.infinite_losses;
    }

    fn repeated(&self, times: u64) -> Self {
        Self { least: self.least.repeated(times), most: self.most.repeated(times), ..Self::default() }
    }
}

pub(super) struct RewardEstimator<'a> {
    model: &'a Model,
    quantity: &'a Quantity,
    target: Target,
    range: RewardRange,
    /// Whether the value is finite only if a target is reached almost surely.
    has_goal: bool,
    gives_way: bool,
}

impl<'a> RewardEstimator<'a> {
    pub fn new(sampler: Sampler<'a>, question: Question<'a>, rewards: &Rewards) -> Self {
        let task = sampler.task;
        Self {
            gives_way: sampler.role == Role::GivesWay,
            model: task.model,
            quantity: question.quantity,
            target: Target::new(task.options, question),
            range: RewardRange::new(task.model, question.quantity, rewards),
            has_goal: matches!(question.quantity, Quantity::RewardUntil(..)),
        }
    }

    fn may_be_heavy_tailed(&self) -> bool {
        self.range.whole == Interval::new(0.0, f64::INFINITY)
    }

    /// Widens an interval to infinity on each side on which undecided paths have no bound.
    fn estimate(&self, earnings: &Earnings, undecided: u64, interval: Interval) -> Estimate {
        let unknown = if undecided > 0 { self.range.after_cut(0.0) } else { Interval::UNIT };
        let low = if unknown.low.is_finite() { interval.low } else { unknown.low };
        let high = if unknown.high.is_finite() { interval.high } else { unknown.high };
        let observed = Interval::new(earnings.least.mean(), earnings.most.mean());
        Estimate { observed, interval: Interval::new(low, high).within(self.range.whole) }
    }

    /// Valid at any time, and infinite on a side on which the range is.
    fn sound(&self, earnings: &Earnings, undecided: u64) -> Estimate {
        let (whole, risk) = (self.range.whole, self.target.risk());
        let betting = |risk| {
            let low = stats::mean_at_least(&earnings.least, whole.low, risk / 2.0);
            Interval::new(low, stats::mean_at_most(&earnings.most, whole.high, risk / 2.0))
        };
        if self.may_be_heavy_tailed() {
            // Betting is the tighter of the two, until a few huge values inflate the variance.
            let low = betting(risk).low.max(earnings.magnitudes.mean_at_least(risk / 2.0));
            return self.estimate(earnings, undecided, Interval::new(low, whole.high));
        }
        if !whole.is_bounded() || whole.width() == 0.0 {
            return self.estimate(earnings, undecided, betting(risk));
        }
        // Betting gains from a small variance. Counting a reward as a fraction of a hit is better for a large one.
        let aim = self.target.aim().map(|aim| stats::Precision { absolute: aim.absolute / whole.width(), ..aim });
        let sequence = ProportionSequence { risk: risk / 2.0, aim };
        let fractional = |sample: &Moments| {
            let (count, share) = (sample.count() as f64, (sample.mean() - whole.low) / whole.width());
            sequence.interval(Interval::UNIT.clamp(share) * count, count)
        };
        let mut shares = fractional(&earnings.least);
        if undecided > 0 {
            shares = shares.hull(fractional(&earnings.most));
        }
        let scaled = shares * Interval::point(whole.width()) + Interval::point(whole.low);
        self.estimate(earnings, undecided, betting(risk / 2.0).within(scaled))
    }

    fn asymptotic(&self, tally: &Tally, reserve: f64) -> Estimate {
        let Earnings { least, most, .. } = &tally.earnings;
        let quantile = self.target.asymptotic_quantile(least.count());
        let low = least.mean() - reserve * least.margin(quantile);
        let high = most.mean() + reserve * most.margin(quantile);
        self.estimate(&tally.earnings, tally.undecided, Interval::new(low, high))
    }

    /// The paths that an asymptotic interval should have before it is believed.
    fn paths_to_trust(&self, tally: &Tally, effort: Effort) -> f64 {
        let (sample, paths) = (&tally.earnings.least, effort.paths as f64);
        let cheap_paths = CHEAP_WORK * paths / effort.work();
        let fewest = (FEWEST_PATHS as f64).max(cheap_paths) * if sample.is_constant() { 5.0 } else { 1.0 };
        if sample.lopsidedness() > MOST_LOPSIDED && !self.target.is_met(&self.asymptotic(tally, LOPSIDED_RESERVE)) {
            return fewest.max(paths * (sample.lopsidedness() / MOST_LOPSIDED).powi(2));
        }
        fewest
    }

    fn proved(&self, value: f64, effort: Effort) -> Outcome {
        let estimate = Estimate { observed: Interval::point(value), interval: Interval::point(value) };
        self.target.outcome(&estimate, Guarantee::Sound, effort, Conclusion::Reached)
    }

    /// The outcome of an asymptotic estimate, once its interval allows for the rare paths that an audit finds.
    fn audited(
        &self,
        mut estimate: Estimate,
        sound: Interval,
        tally: &Tally,
        effort: Effort,
        end: Conclusion,
        auditor: &mut Auditor,
    ) -> Result<Outcome> {
        let mut outcome = self.target.outcome(&estimate, Guarantee::Asymptotic, effort, end);
        if !estimate.interval.is_bounded() || tally.undecided > 0 {
            return Ok(outcome);
        }
        match auditor.audit(self.quantity, tally.earnings.least.range(), effort) {
            Ok(None) => {}
            Ok(Some(Finding::Infinite(value, branch))) => {
                outcome = self.proved(value, effort);
                outcome.note(Sampling::RarelyInfinite {
                    command: CommandPlace::of(self.model, branch),
                    misses_target: self.has_goal,
                });
            }
            Ok(Some(Finding::Excess(excess))) => {
                let allowance = audit::allowance(&excess, effort.paths, self.target.risk());
                tracing::info!(
                    "paths too rare for the sample may add from {:.3e} to {:.3e}",
                    allowance.low,
                    allowance.high
                );
                let rounding = 1e-9 * estimate.value().abs();
                if allowance.width() <= (NEGLIGIBLE * estimate.interval.width() / 2.0).max(rounding) {
                    auditor.clear(self.quantity);
                    return Ok(outcome);
                }
                estimate.interval = estimate.interval.hull((estimate.interval + allowance).within(sound));
                let end = if end == Conclusion::Reached { Conclusion::Blurred } else { end };
                outcome = self.target.outcome(&estimate, Guarantee::Asymptotic, effort, end);
                outcome.warn(Sampling::RareReward { command: CommandPlace::of(self.model, excess.culprit) });
            }
            Err(error) => audit::report_failure(&mut outcome, error)?,
        }
        Ok(outcome)
    }

    fn infinite_outcome(&self, tally: &Tally, effort: Effort) -> Result<Option<Outcome>> {
        let (value, count) = match (tally.earnings.infinite_gains, tally.earnings.infinite_losses) {
            (0, 0) => return Ok(None),
            (gains, 0) => (f64::INFINITY, gains),
            (0, losses) => (f64::NEG_INFINITY, losses),
            _ => return Err(Error::invalid("this reward has no expectation: paths both gain and lose without end")),
        };
        let mut outcome = self.proved(value, effort);
        outcome.note(Sampling::ProvedInfinite { endless: count, paths: effort.paths, misses_target: self.has_goal });
        Ok(Some(outcome))
    }

    /// The auxiliary test: sampling cannot prove that the target is reached almost surely, but it bounds the doubt.
    fn report_reach(&self, outcome: &mut Outcome, tally: &Tally) {
        let (paths, reached) = (outcome.paths, outcome.paths - tally.undecided);
        let sequence = ProportionSequence { risk: self.target.risk(), aim: None };
        let least = sequence.interval(reached as f64, paths as f64).low;
        outcome.details.target_probability_at_least = Some(least);
        if reached == paths && paths > 0 {
            outcome.note(Sampling::TargetAlwaysReached { miss_below: 1.0 - least });
        }
    }

    fn warn_of_sample(outcome: &mut Outcome, sample: &Moments, end: Conclusion) {
        let paths = sample.count();
        if paths < FEWEST_PATHS / 10 {
            outcome.warn(Sampling::TooFewPaths { paths });
        } else if sample.is_constant() {
            outcome.warn(Sampling::ConstantSample { paths });
        } else if sample.lopsidedness() > MOST_LOPSIDED && end != Conclusion::Reached {
            outcome.warn(Sampling::HeavyTail);
        }
    }
}

impl Estimator for RewardEstimator<'_> {
    fn tally(&self, readings: &[Reading]) -> Tally {
        let sample = Moments::of(readings.iter().map(|reading| reading.value));
        let undecided = readings.iter().filter(|reading| !reading.decided).count() as u64;
        let mut earnings = Earnings { least: sample, most: sample, ..Earnings::default() };
        if self.may_be_heavy_tailed() {
            earnings.magnitudes = Magnitudes::of(readings.iter().map(|reading| reading.value));
        }
        if undecided > 0 || !sample.mean().is_finite() {
            let finite = || readings.iter().filter(|reading| reading.value.is_finite());
            let completed = |reading: &Reading, end: fn(Interval) -> f64| {
                let bound = end(self.range.after_cut(reading.value));
                if reading.decided || bound.is_infinite() { reading.value } else { bound }
            };
            earnings.least = Moments::of(finite().map(|reading| completed(reading, |range| range.low)));
            earnings.most = Moments::of(finite().map(|reading| completed(reading, |range| range.high)));
            // A path that earns NaN has gained and lost without end.
            let endless = || readings.iter().map(|reading| reading.value).filter(|value| !value.is_finite());
            earnings.infinite_gains = endless().filter(|&value| value != f64::NEG_INFINITY).count() as u64;
            earnings.infinite_losses = endless().filter(|&value| value != f64::INFINITY).count() as u64;
        }
        Tally { earnings, undecided, ..Tally::default() }
    }

    fn review(&self, tally: &Tally, effort: Effort) -> Review {
        let earnings = &tally.earnings;
        if earnings.infinite_gains + earnings.infinite_losses > 0 {
            return Review::Done(Conclusion::Reached);
        }
        let asymptotic = self.asymptotic(tally, 1.0);
        if !asymptotic.interval.is_bounded() && effort.paths > 1 {
            return Review::Done(Conclusion::Blurred);
        }
        let review = self.target.review(&asymptotic, effort);
        if review != Review::Done(Conclusion::Reached) {
            return if self.gives_way { review.or_give_way(&asymptotic, self.range.whole, effort) } else { review };
        }
        if self.range.whole.is_bounded() {
            let times = AFFORDABLE_FACTOR.max((AFFORDABLE_WORK / effort.work()) as u64);
            match self.target.review(&self.sound(earnings, tally.undecided), effort) {
                Review::Done(Conclusion::Reached) => return review,
                Review::Continue(forecast)
                    if self.target.is_met(&self.sound(&earnings.repeated(times), tally.undecided)) =>
                {
                    // The width falls faster than the forecast assumes while the range dominates it.
                    return Review::Continue((forecast * effort.paths as f64).sqrt().max(1.03 * effort.paths as f64));
                }
                _ => {}
            }
        }
        let needed = self.paths_to_trust(tally, effort);
        if effort.paths as f64 >= needed { review } else { Review::Continue(needed) }
    }

    fn outcome(&self, tally: &Tally, effort: Effort, mut end: Conclusion, auditor: &mut Auditor) -> Result<Outcome> {
        if let Some(outcome) = self.infinite_outcome(tally, effort)? {
            return Ok(outcome);
        }
        let sample = &tally.earnings.least;
        if !sample.variance().is_finite() {
            return Err(Error::imprecise("the rewards are too large for their variance to be computed"));
        }
        let (sound, asymptotic) = (self.sound(&tally.earnings, tally.undecided), self.asymptotic(tally, 1.0));
        let is_bounded = self.range.whole.is_bounded();
        let is_all_zero = sample.is_constant() && sample.mean() == 0.0 && self.target.precision.absolute == 0.0;
        if is_bounded && is_all_zero && end == Conclusion::Reached && self.target.threshold.is_none() {
            end = Conclusion::GivenUp;
        }
        let is_tolerable =
            sample.is_constant() || sound.interval.width() <= TOLERABLE_WIDENING * asymptotic.interval.width();
        let is_sound = is_bounded && (self.target.is_met(&sound) || (end != Conclusion::Reached && is_tolerable));
        if is_sound {
            return Ok(self.target.outcome(&sound, Guarantee::Sound, effort, end));
        }
        let mut outcome = self.audited(asymptotic, sound.interval, tally, effort, end, auditor)?;
        if outcome.guarantee == Guarantee::Sound {
            return Ok(outcome);
        }
        outcome.at_least = Some(sound.interval.low).filter(|low| low.is_finite());
        outcome.at_most = Some(sound.interval.high).filter(|high| high.is_finite());
        if asymptotic.interval.is_bounded() {
            Self::warn_of_sample(&mut outcome, sample, end);
        } else if tally.undecided > 0 {
            outcome.warn(Sampling::RewardCutOff);
        }
        if self.has_goal {
            self.report_reach(&mut outcome, tally);
        }
        Ok(outcome)
    }
}
