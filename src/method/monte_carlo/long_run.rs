//! Long-run values, from the later windows of independent runs.
//!
//! One long run would see only the closed class that it falls into, so each run gives one batch mean, and the interval
//! comes from their spread. Rewards accumulated up to T, T/2, T/4, … give the mean of each window between those times.
//! The warm-up is long enough when the last two windows agree; a pilot lengthens it until they do.

use std::ops::ControlFlow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::range::RewardRange;
use super::target::{Conclusion, Estimate, Review, Target};
use super::{Question, Sampler, TIMED_STEPS};
use crate::error::{Error, Origin, Result, Setting, Source, phrase};
use crate::method::remark::Sampling;
use crate::method::{Guarantee, Outcome};
use crate::model::Rewards;
use crate::property::{Quantity, Query};
use crate::simulate::pool::Ending;
use crate::simulate::{Effort, Paths};
use crate::stats::{Interval, Moments};

const PILOT_RUNS: u64 = 1024;
const WINDOWS: usize = 10;
/// The first horizon. Discrete ones stay multiples of it, so that every window is a whole number of steps.
const FIRST_STEPS: f64 = (1 << WINDOWS) as f64;
const FIRST_TIME: f64 = 1e-6;
const LONGEST_HORIZON: f64 = 1e15;
/// The pilot looks at least this many steps ahead over all its runs, for a drift that sets in late.
const LOOKAHEAD_STEPS: f64 = 2e7;
/// The warm-up is not lengthened beyond this much `Effort::work`.
const MOST_WARM_UP_WORK: f64 = 2e9;
/// Standard errors from which a difference between windows counts as a drift.
const SIGNIFICANT: f64 = 3.5;
/// Beyond this, fewer than about ten runs carry the variance.
const MOST_LOPSIDED: f64 = 0.3;
const FEWEST_RUNS_TO_COMPARE: u64 = 100;

/// The runs of one horizon.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Runs {
    horizon: f64,
    /// Each run's mean after its warm-up, which is its first quarter.
    means: Moments,
    /// Each earlier window's mean less that of the last, from the last but one backwards.
    lags: [Moments; WINDOWS - 1],
    was_cut_off: bool,
    effort: Effort,
}

impl Runs {
    /// `paths` holds the rewards up to the horizon, half of it, and so on.
    fn of(paths: &Paths, horizon: f64) -> Self {
        let total = |halvings: usize, run: usize| paths.readings[halvings][run].value;
        let window = |back: usize, run| (total(back, run) - total(back + 1, run)) * f64::from(2 << back) / horizon;
        let runs = || 0..paths.steps.len();
        Self {
            horizon,
            means: Moments::of(runs().map(|run| (total(0, run) - total(2, run)) / (0.75 * horizon))),
            lags: std::array::from_fn(|back| Moments::of(runs().map(|run| window(back + 1, run) - window(0, run)))),
            was_cut_off: paths.readings[0].iter().any(|reading| !reading.decided),
            effort: paths.effort(),
        }
    }

    fn merge(&mut self, other: &Self) {
        self.means.merge(&other.means);
        self.lags.iter_mut().zip(&other.lags).for_each(|(lag, more)| lag.merge(more));
        self.was_cut_off |= other.was_cut_off;
        self.effort += other.effort;
    }

    /// The part of an earlier window's difference from the last that chance does not explain.
    fn drift(&self, back: usize) -> f64 {
        if self.effort.paths < FEWEST_RUNS_TO_COMPARE {
            return 0.0;
        }
        (self.lags[back].mean().abs() - SIGNIFICANT * self.lags[back].standard_error()).max(0.0)
    }

    /// A drift is harmless only if it is tiny, or small and dying down. One that grows is the start of a slow change.
    fn is_settled(&self, half_width: f64) -> bool {
        let is_dying_down = self.lags[1].mean().abs() >= 2.0 * self.lags[0].mean().abs();
        self.drift(0) <= half_width / if is_dying_down { 10.0 } else { 1000.0 }
    }

    /// A shorter horizon that serves as well: where runs end in different classes, length does not reduce their spread.
    fn sufficient_horizon(&self, half_width: f64) -> f64 {
        let agrees = |lag: &&Moments| {
            lag.variance() <= self.means.variance() / 5.0
                && lag.mean().abs() <= half_width / 10.0 + lag.standard_error()
        };
        let halvings = self.lags.iter().take_while(agrees).count().saturating_sub(2);
        self.horizon / f64::from(1 << halvings)
    }
}

struct LongRun<'a> {
    sampler: Sampler<'a>,
    rewards: Arc<Rewards>,
    target: Target,
    range: Interval,
    /// Of all runs so far, the pilot's included.
    effort: Effort,
    series: u64,
}

pub(super) fn estimate(sampler: Sampler, question: Question) -> Result<Outcome> {
    let task = sampler.task;
    let (rewards, range) = match question.quantity {
        Quantity::LongRunReward(rewards) => {
            let one_unit = Quantity::Cumulative(Arc::clone(rewards), 1.0);
            (Arc::clone(rewards), RewardRange::new(task.model, &one_unit, rewards).whole)
        }
        Quantity::LongRunShare(Query::State(condition)) => {
            let origin = Origin { source: Source::new("long-run query", "S"), span: 0..1 };
            (Arc::new(Rewards::time_in(condition.clone(), origin)), Interval::UNIT)
        }
        _ => return Err(Error::unsupported("a nested operator cannot be simulated")),
    };
    let target = Target::new(task.options, question);
    LongRun { sampler, rewards, target, range, effort: Effort::default(), series: 0 }.solve()
}

impl LongRun<'_> {
    fn solve(mut self) -> Result<Outcome> {
        let mut best = Runs::default();
        let mut horizon = if self.sampler.task.model.kind.is_continuous() { FIRST_TIME } else { FIRST_STEPS };
        let mut is_pilot = true;
        loop {
            let (runs, end) = self.run(horizon, is_pilot)?;
            if runs.was_cut_off {
                return self.cut_off(&best);
            }
            if end == Conclusion::Stopped {
                let has_enough = runs.effort.paths >= best.effort.paths.min(PILOT_RUNS / 4);
                return Ok(self.outcome(if has_enough { &runs } else { &best }, end, is_pilot));
            }
            let shortfall = if is_pilot { LOOKAHEAD_STEPS / runs.effort.steps as f64 } else { 0.0 };
            let half_width = self.tolerance(&runs);
            if (shortfall > 1.0 || !runs.is_settled(half_width)) && self.may_lengthen(&runs) {
                horizon *= shortfall.clamp(4.0, 64.0).log2().floor().exp2();
            } else if !is_pilot {
                return Ok(self.outcome(&runs, end, false));
            } else if self.sampler.task.options.samples.is_none()
                && self.review(&runs) == Review::Done(Conclusion::Reached)
            {
                return Ok(self.outcome(&runs, Conclusion::Reached, false));
            } else {
                let shortest = if self.sampler.task.model.kind.is_continuous() { 0.0 } else { FIRST_STEPS };
                (horizon, is_pilot) = (runs.sufficient_horizon(half_width).max(shortest), false);
            }
            best = runs;
        }
    }

    fn may_lengthen(&self, runs: &Runs) -> bool {
        let per_pilot = runs.effort.work() / runs.effort.paths as f64 * PILOT_RUNS as f64;
        runs.horizon < LONGEST_HORIZON && 4.0 * per_pilot <= MOST_WARM_UP_WORK
    }

    /// The half-width that a drift is measured against.
    fn tolerance(&self, runs: &Runs) -> f64 {
        let asked = self.target.precision.half_width(runs.means.mean());
        self.target.threshold.map_or(asked, |test| asked.min((runs.means.mean() - test.bound).abs()))
    }

    fn run(&mut self, horizon: f64, is_pilot: bool) -> Result<(Runs, Conclusion)> {
        let task = self.sampler.task;
        let up_to = |halvings| Quantity::Cumulative(Arc::clone(&self.rewards), horizon / f64::from(1 << halvings));
        let max_steps = task.options.max_steps.unwrap_or(TIMED_STEPS);
        let simulator = self.sampler.compile((0..=WINDOWS).map(up_to).collect(), max_steps)?;
        let count = if is_pilot { Some(PILOT_RUNS) } else { task.options.samples };
        let merge = |(runs, end): &mut (Runs, Conclusion), block: Runs| {
            runs.merge(&block);
            let review = count.map_or_else(|| self.review(runs), |count| Review::Continue(count as f64));
            let is_drifting = count.is_none() && !runs.is_settled(self.tolerance(runs)) && self.may_lengthen(runs);
            match review {
                Review::Continue(forecast) if !runs.was_cut_off && !is_drifting => {
                    let activity = if is_pilot { "finding the warm-up" } else { "simulating" };
                    let forecast = forecast.is_finite().then_some(forecast as u64);
                    task.limit.watcher.progress(activity, runs.effort.paths, forecast, "runs");
                    return ControlFlow::Continue(());
                }
                Review::Continue(_) => {}
                Review::Done(conclusion) => *end = conclusion,
            }
            ControlFlow::Break(())
        };
        let run = task.run(task.stream.phase("long-run").nth(self.series), count.unwrap_or(u64::MAX));
        let start = (Runs { horizon, ..Runs::default() }, Conclusion::Counted);
        let sampled =
            simulator.fold(run, self.sampler.launches(run.stream), |paths| Runs::of(paths, horizon), start, merge)?;
        self.effort += sampled.effort;
        self.series += 1;
        let (runs, end) = sampled.state;
        if !runs.means.variance().is_finite() {
            return Err(Error::imprecise("the rewards are too large for their variance to be computed"));
        }
        Ok((runs, if sampled.ending == Ending::Stopped { Conclusion::Stopped } else { end }))
    }

    fn estimate(&self, runs: &Runs) -> Estimate {
        let (mean, count) = (runs.means.mean(), runs.means.count());
        let mut margin = runs.means.margin(self.target.asymptotic_quantile(count));
        if runs.means.is_constant() {
            // The runs may all have missed a class that is seldom entered.
            let scale = if self.range == Interval::UNIT { 1.0 } else { mean.abs() };
            margin = margin.max(scale * (2.0 / self.target.risk()).ln() / count as f64);
        }
        // Windows also cut the cycles of a periodic chain short, by amounts that differ from one to the next.
        let wobble = (0..2).filter(|&back| runs.lags[back].is_constant()).map(|back| runs.drift(back));
        margin += wobble.fold(runs.drift(0), f64::max);
        let interval = Interval::new(mean - margin, mean + margin).within(self.range);
        Estimate { observed: Interval::point(mean), interval }
    }

    fn review(&self, runs: &Runs) -> Review {
        if runs.effort.paths < PILOT_RUNS {
            return Review::Continue(PILOT_RUNS as f64);
        }
        if !runs.is_settled(self.tolerance(runs)) {
            // More runs would only measure the wrong thing more precisely.
            return Review::Done(Conclusion::Blurred);
        }
        self.target.review(&self.estimate(runs), runs.effort)
    }

    /// Falls back on the last horizon that the limit on steps allowed.
    fn cut_off(&self, runs: &Runs) -> Result<Outcome> {
        if runs.effort.steps < 100 * runs.effort.paths.max(1) {
            return Err(Error::too_large(phrase!(
                "a long-run value needs longer paths than ",
                Setting::MaxSteps,
                " allows"
            )));
        }
        let mut outcome = self.outcome(runs, Conclusion::Counted, true);
        outcome.warn(Sampling::RunsCutOff);
        Ok(outcome)
    }

    fn outcome(&self, runs: &Runs, end: Conclusion, is_unchecked: bool) -> Outcome {
        let mut estimate = self.estimate(runs);
        let is_settled = runs.is_settled(self.tolerance(runs));
        // A mean that is still moving, or comes from a few steps, says nothing about where it ends.
        if !is_settled || (is_unchecked && runs.effort.steps < 100 * runs.effort.paths) {
            estimate.interval = self.range;
        }
        let mut outcome = self.target.outcome(&estimate, Guarantee::Asymptotic, runs.effort, end);
        (outcome.paths, outcome.steps) = (self.effort.paths, self.effort.steps);
        let (count, horizon) = (runs.effort.paths, runs.horizon);
        if !is_settled {
            outcome.warn(Sampling::StillDrifting { horizon });
        } else if is_unchecked {
            outcome.warn(Sampling::WarmUpUnchecked);
        } else if runs.means.lopsidedness() > MOST_LOPSIDED {
            outcome.warn(Sampling::OutlyingRuns);
        }
        outcome.note(Sampling::MeanOfRuns { runs: count, horizon });
        outcome.details.horizon = Some(horizon);
        outcome
    }
}
