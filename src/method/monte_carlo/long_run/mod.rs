//! Long-run values, from the later windows of independent runs.
//!
//! One long run would see only the closed class that it falls into, so each run gives one batch mean, and the interval
//! comes from their spread. A pilot lengthens the runs until their mean has settled and an audit finds nothing that they
//! are too short for. Where that would cost too much, the interval allows for what the audit found.

mod doubt;
mod runs;

use std::ops::ControlFlow;
use std::sync::Arc;

use self::doubt::Doubts;
use self::runs::{Runs, WINDOWS};
use super::target::{Conclusion, Estimate, Review, Target};
use super::{Question, Role, Sampler, TIMED_STEPS, rewards_of};
use crate::error::{Error, Result, Setting, phrase};
use crate::method::remark::Sampling;
use crate::method::{Guarantee, Outcome, Task};
use crate::model::Rewards;
use crate::property::Quantity;
use crate::simulate::Effort;
use crate::simulate::pool::Ending;
use crate::stats::Interval;

/// The runs of a pilot: as many as take this many steps together, within these limits.
const PILOT_STEPS: f64 = 5e6;
const FEWEST_RUNS: u64 = 256;
const MOST_PILOT_RUNS: u64 = 1024;
/// The first horizon. Discrete ones stay multiples of it, so that every window is a whole number of steps.
const FIRST_STEPS: f64 = (1 << WINDOWS) as f64;
const FIRST_TIME: f64 = 1e-6;
const LONGEST_HORIZON: f64 = 1e15;
/// The pilot's runs have at least this many steps, for a drift that sets in late.
const LOOKAHEAD_STEPS: f64 = 4000.0;
/// The pilot's runs are not lengthened beyond this much `Effort::work`; nor beyond a tenth of it for a trap, which may
/// never be left.
const MOST_WARM_UP_WORK: f64 = 2e9;
const SHARE_FOR_TRAP: f64 = 0.1;
/// The limit in its place where another method stands by.
const WORK_BEFORE_GIVING_WAY: f64 = 5e7;
/// The pilot's runs may take this share of the time that is left, so that there is time to audit the last.
const PILOT_SHARE: f64 = 0.6;
/// Beyond this, fewer than about ten runs carry the variance.
const MOST_LOPSIDED: f64 = 0.3;
/// Runs with fewer steps than this, that could not be lengthened, say nothing of the long run.
const FEWEST_STEPS: f64 = 100.0;

struct LongRun<'a> {
    sampler: Sampler<'a>,
    rewards: Arc<Rewards>,
    target: Target,
    range: Interval,
    doubts: Doubts,
    /// Of all runs so far, the pilot's included.
    effort: Effort,
    series: u64,
}

pub(super) fn estimate(sampler: Sampler, question: Question) -> Result<Outcome> {
    let (rewards, range) = rewards_of(sampler.task.model, question.quantity)?;
    let target = Target::new(sampler.task.options, question);
    LongRun { sampler, rewards, target, range, doubts: Doubts::default(), effort: Effort::default(), series: 0 }.solve()
}

fn pilot_runs(steps_of_each: f64) -> u64 {
    ((PILOT_STEPS / steps_of_each) as u64).clamp(FEWEST_RUNS, MOST_PILOT_RUNS)
}

/// The work of a pilot whose runs are this many times as long.
fn pilot_work(runs: &Runs, factor: f64) -> f64 {
    factor * runs.effort.work() / runs.effort.paths as f64 * pilot_runs(factor * runs.mean_steps()) as f64
}

/// The power of two by which runs are lengthened to reach a horizon.
fn factor_for(horizon: f64, runs: &Runs) -> f64 {
    (horizon / runs.horizon).max(4.0).log2().ceil().exp2()
}

impl LongRun<'_> {
    fn solve(mut self) -> Result<Outcome> {
        let (mut best, end) = self.pilot()?;
        if let Some(end) = end {
            return self.outcome(&best, end);
        }
        let samples = self.sampler.task.options.samples;
        if let (None, Review::Done(end)) = (samples, self.review(&best)) {
            return self.outcome(&best, end);
        }
        let shortest = if self.sampler.task.model.kind.is_continuous() { 0.0 } else { FIRST_STEPS };
        let mut horizon = best.sufficient_horizon(self.tolerance(&best)).max(shortest);
        loop {
            let (runs, end) = self.run(self.sampler, horizon, samples)?;
            if runs.was_cut_off {
                return self.outcome(&best, Conclusion::CutOff);
            }
            if end == Conclusion::Stopped {
                let measured = |runs: &Runs| runs.effort.paths as f64 * runs.horizon;
                let is_better = runs.effort.paths >= FEWEST_RUNS && measured(&runs) >= measured(&best);
                return self.outcome(if is_better { &runs } else { &best }, end);
            }
            if !self.is_drifting(&runs) {
                return self.outcome(&runs, end);
            }
            (horizon, best) = (4.0 * horizon, runs);
        }
    }

    /// Finds the length of the runs, and audits them. The conclusion, if there is one, is that no more should be drawn.
    fn pilot(&mut self) -> Result<(Runs, Option<Conclusion>)> {
        let _phase = crate::watch::phase("finding the warm-up");
        let (mut best, mut is_audited) = (Runs::default(), false);
        let mut horizon = if self.sampler.task.model.kind.is_continuous() { FIRST_TIME } else { FIRST_STEPS };
        loop {
            let count = pilot_runs(if best.horizon > 0.0 { best.mean_steps() * horizon / best.horizon } else { 0.0 });
            let (runs, end) = self.run(self.sampler.within(PILOT_SHARE), horizon, Some(count))?;
            if runs.was_cut_off || end == Conclusion::Stopped {
                if !runs.was_cut_off && runs.effort.paths >= best.effort.paths.min(FEWEST_RUNS) {
                    (best, is_audited) = (runs.clone(), false);
                }
                if !is_audited && best.mean_steps() >= FEWEST_STEPS {
                    self.audit(&best);
                }
                return Ok((best, Some(if runs.was_cut_off { Conclusion::CutOff } else { end })));
            }
            let shortfall = LOOKAHEAD_STEPS / runs.mean_steps();
            is_audited = !(shortfall > 1.0 && self.may_lengthen(&runs, 4.0) || self.is_drifting(&runs));
            let factor = if is_audited {
                self.audit(&runs)
            } else {
                Some(if shortfall > 1.0 { shortfall.min(64.0).log2().ceil().exp2() } else { 4.0 })
            };
            let Some(factor) = factor else { return Ok((runs, None)) };
            (horizon, best) = (horizon * factor, runs);
        }
    }

    /// Replaces the doubts. Returns a factor to lengthen the runs by, if that is needed and can be afforded.
    fn audit(&mut self, runs: &Runs) -> Option<f64> {
        let (mean, tolerance) = (runs.means.mean(), self.tolerance(runs));
        let half_width = tolerance.min(self.sampled_interval(runs).reach_from(mean));
        let task = Task { stream: self.sampler.task.stream.phase("audit").nth(self.series), ..self.sampler.task };
        let doubts = Doubts::find(Sampler { task, ..self.sampler }, &self.rewards, runs, self.range, half_width);
        // Doubts about shorter runs stand until they are cleared.
        if !(doubts.is_unfinished() && self.doubts.horizon_needed(mean, self.range, tolerance).is_some()) {
            self.doubts = doubts;
        }
        let needed = self.doubts.horizon_needed(mean, self.range, tolerance)?;
        Some(factor_for(needed, runs)).filter(|&factor| self.may_lengthen(runs, factor))
    }

    /// The most work that a pilot may take.
    fn patience(&self, role: Role) -> f64 {
        let most = if self.doubts.has_trap() { SHARE_FOR_TRAP * MOST_WARM_UP_WORK } else { MOST_WARM_UP_WORK };
        if role == Role::GivesWay { most.min(WORK_BEFORE_GIVING_WAY) } else { most }
    }

    fn may_lengthen(&self, runs: &Runs, factor: f64) -> bool {
        runs.horizon < LONGEST_HORIZON && pilot_work(runs, factor) <= self.patience(self.sampler.role)
    }

    /// Whether only another method's standing by keeps the runs from being as long as they need to be.
    fn is_held_back(&self, runs: &Runs) -> bool {
        let (mean, tolerance) = (runs.means.mean(), self.tolerance(runs));
        let needed =
            self.doubts.horizon_needed(mean, self.range, tolerance).or((!runs.is_settled(tolerance)).then_some(0.0));
        let would_go_on = |needed| pilot_work(runs, factor_for(needed, runs)) <= self.patience(Role::Final);
        self.sampler.role == Role::GivesWay && needed.is_some_and(would_go_on)
    }

    /// Whether the mean has not settled, and longer runs can be afforded.
    fn is_drifting(&self, runs: &Runs) -> bool {
        !runs.is_settled(self.tolerance(runs)) && self.may_lengthen(runs, 4.0)
    }

    /// The half-width that a drift is measured against.
    fn tolerance(&self, runs: &Runs) -> f64 {
        self.target.tolerance(runs.means.mean())
    }

    /// Draws `count` runs, or else as many as the target needs.
    fn run(&mut self, sampler: Sampler, horizon: f64, count: Option<u64>) -> Result<(Runs, Conclusion)> {
        let task = sampler.task;
        let up_to = |halvings| Quantity::Cumulative(Arc::clone(&self.rewards), horizon / f64::from(1 << halvings));
        let max_steps = task.options.max_steps.unwrap_or(TIMED_STEPS);
        let simulator = sampler.compile((0..=WINDOWS).map(up_to).collect(), max_steps)?;
        let merge = |(runs, end): &mut (Runs, Conclusion), block: Runs| {
            runs.merge(&block);
            let review = count.map_or_else(|| self.review(runs), |count| Review::Continue(count as f64));
            match review {
                Review::Continue(forecast) if !(runs.was_cut_off || count.is_none() && self.is_drifting(runs)) => {
                    let activity = if count == task.options.samples { "simulating" } else { "finding the warm-up" };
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
        let start = (Runs::none(horizon), Conclusion::Counted);
        let sampled =
            simulator.fold(run, sampler.launches(run.stream), |paths| Runs::of(paths, horizon), start, merge)?;
        self.effort += sampled.effort;
        self.series += 1;
        let (runs, end) = sampled.state;
        if !runs.means.variance().is_finite() {
            return Err(Error::imprecise("the rewards are too large for their variance to be computed"));
        }
        tracing::info!("{} runs up to time {horizon:.3e} have a mean of {:.6e}", runs.effort.paths, runs.means.mean());
        Ok((runs, if sampled.ending == Ending::Stopped { Conclusion::Stopped } else { end }))
    }

    /// What the runs say by themselves.
    fn sampled_interval(&self, runs: &Runs) -> Interval {
        let (mean, count) = (runs.means.mean(), runs.means.count());
        let mut margin = runs.means.margin(self.target.asymptotic_quantile(count));
        if runs.means.is_constant() {
            // The runs may all have missed a class that is seldom entered.
            let scale = if self.range == Interval::UNIT { 1.0 } else { mean.abs() };
            margin = margin.max(scale * (2.0 / self.target.risk()).ln() / count as f64);
        }
        margin += runs.residual_drift();
        Interval::new(mean - margin, mean + margin).within(self.range)
    }

    fn widen(&self, interval: Interval, runs: &Runs) -> Interval {
        self.doubts.widen(interval, runs, self.range, self.target.risk())
    }

    /// A few runs that differ widely from the rest may have entered a region where all runs end up in the long run. So the
    /// value may lie as far out as they do.
    fn with_outliers(&self, runs: &Runs) -> Interval {
        let (mean, lopsidedness) = (runs.means.mean(), runs.means.lopsidedness());
        // The third moment over the second is about the distance of the outliers. They spent only a part of their time there.
        let distance = lopsidedness * (runs.means.variance() * runs.means.count() as f64).sqrt();
        let reach = if lopsidedness > MOST_LOPSIDED && !runs.are_outliers_receding() { 2.0 * distance } else { 0.0 };
        Interval::new(mean - reach, mean + reach).within(self.range)
    }

    fn review(&self, runs: &Runs) -> Review {
        // The pilot's count came from a forecast of its steps.
        let fewest = pilot_runs(2.0 * runs.mean_steps());
        if runs.effort.paths < fewest {
            return Review::Continue(fewest as f64);
        }
        if !runs.is_settled(self.tolerance(runs)) || self.doubts.is_total() {
            // More runs would only measure the wrong thing more precisely.
            return Review::Done(Conclusion::Blurred);
        }
        let (mean, interval) = (Interval::point(runs.means.mean()), self.widen(self.sampled_interval(runs), runs));
        // Doubts about lasting values stay, however many runs there are.
        let lasting = self.doubts.with_lasting_values(mean, self.range);
        if !self.target.is_met(&Estimate { observed: mean, interval }) && lasting.width() > self.tolerance(runs) / 2.0 {
            return Review::Done(Conclusion::Blurred);
        }
        let estimate = Estimate { observed: mean, interval };
        let review = self.target.review(&estimate, runs.effort);
        if self.sampler.role == Role::GivesWay {
            review.or_give_way(&estimate, self.range, runs.effort)
        } else {
            review
        }
    }

    fn outcome(&self, runs: &Runs, end: Conclusion) -> Result<Outcome> {
        let is_too_short = !self.doubts.were_sought();
        if is_too_short && end == Conclusion::CutOff {
            return Err(Error::too_large(phrase!(
                "a long-run value needs longer paths than ",
                Setting::MaxSteps,
                " allows"
            )));
        }
        let (sampled, is_settled) = (self.sampled_interval(runs), runs.is_settled(self.tolerance(runs)));
        // A mean that is still moving, or has not been audited, says nothing about where it ends.
        let is_blind = !is_settled || is_too_short || self.doubts.is_unfinished();
        let interval = if is_blind { self.range } else { self.widen(sampled, runs).hull(self.with_outliers(runs)) };
        let estimate = Estimate { observed: Interval::point(runs.means.mean()), interval };
        let mut outcome = self.target.outcome(&estimate, Guarantee::Asymptotic, runs.effort, end);
        (outcome.paths, outcome.steps) = (self.effort.paths, self.effort.steps);
        self.doubts.report(&mut outcome, self.sampler.task.model, sampled, runs, self.range, self.target.risk())?;
        let (count, horizon) = (runs.effort.paths, runs.horizon);
        if end == Conclusion::CutOff {
            outcome.warn(Sampling::RunsCutOff);
        }
        if end == Conclusion::Blurred && !self.target.is_met(&estimate) && self.is_held_back(runs) {
            outcome.warn(Sampling::GaveWay { is_too_rare: false });
        }
        if is_too_short {
            outcome.warn(Sampling::WarmUpUnchecked);
        } else if self.doubts.is_total() {
            // Its own warning says more.
        } else if !is_settled {
            outcome.warn(Sampling::StillDrifting { horizon });
        } else if runs.means.lopsidedness() > MOST_LOPSIDED && !runs.are_outliers_receding() {
            outcome.warn(Sampling::OutlyingRuns);
        }
        outcome.note(Sampling::MeanOfRuns { runs: count, horizon });
        outcome.details.horizon = Some(horizon);
        Ok(outcome)
    }
}
