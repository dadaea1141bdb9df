//! Estimates from independent sweeps of a weighted ensemble.
//!
//! Where plain paths are short, a sweep follows them to their end. Otherwise it runs until its rates have settled. A long-run
//! value is then the reward per unit of time. A reward until a distant target is what was earned so far, and for the weight
//! that is left, the reward per arrival at the target: once the paths that go on have forgotten their start, both rates stay
//! in that ratio for ever.

use std::ops::{ControlFlow, Range};

use super::jackknife::{Jackknifed, Replications};
use super::sweep::{Sweep, Totals};
use super::{Problem, interval_of, warns};
use crate::error::{ErrorKind, Result};
use crate::method::Outcome;
use crate::method::ensemble::guide::{Guide, Projection};
use crate::method::monte_carlo::audit::mixing::{HOLDINGS_PER_RUN, LastingValue, Surroundings};
use crate::method::monte_carlo::{Conclusion, max_steps};
use crate::method::remark::{Sampling, Stiff};
use crate::property::Quantity;
use crate::simulate::Effort;
use crate::simulate::pool::Ending;
use crate::stats::Interval;

/// The paths of a sweep: this many for each cell that is in use, within these limits.
const PATHS_PER_CELL: usize = 2;
const FIRST_SIZE: Range<usize> = 128..1024;
/// A small ensemble keeps losing the paths that matter. So it is enlarged, up to this size, while the standard deviation of
/// one sweep is above this share of the value.
const LARGEST_SIZE: usize = 32_768;
const MOST_VARIATION: f64 = 1.0;
/// An interval rests on at least this many sweeps, and is not believed while fewer than about ten carry its variance.
const FEWEST_SWEEPS: u64 = 16;
const MOST_LOPSIDED: f64 = 0.3;
/// The steps of a typical path up to the first horizon, and up to the last.
const STEPS_TO_HORIZON: Range<f64> = 256.0..32_768.0;
/// Sweeps that have found nothing are not lengthened beyond this, since the value may well be 0.
const MOST_STEPS_IN_VAIN: f64 = 2048.0;
/// Rare paths may take this many times the steps of typical ones.
const RARE_STEPS: f64 = 100.0;
/// Standard errors from which a difference between windows counts as a drift.
const SIGNIFICANT: f64 = 3.5;
/// What is left out of an interval, or of the search for a horizon, is below this share of the half-width asked for.
const TRIFLING: f64 = 0.1;
/// A step of an ensemble costs about as much as this many of the engines.
const STEP_COST: f64 = 100.0;
/// Without a time limit, a precision that takes more steps than this is given up after a tenth of them.
const MOST_STEPS: f64 = 1e9;

/// The windows of a sweep: after the warm-up, the last, and the two before it.
const SETTLED: Range<usize> = 2..4;
const LAST: Range<usize> = 3..4;
const MIDDLE: Range<usize> = 2..3;
const EARLY: Range<usize> = 1..2;

/// How a value follows from the totals of sweeps.
#[derive(Clone, Copy, PartialEq)]
enum Formula {
    Earned,
    AtHorizon,
    PerTime,
    PerArrival,
}

impl Formula {
    /// The value, if the rates of these windows are the lasting ones.
    fn value(self, totals: &Totals, windows: Range<usize>) -> f64 {
        let (earned, window) = (totals.over(0..totals.windows.len()).reward, totals.over(windows));
        match self {
            Self::Earned => earned / totals.sweeps,
            Self::AtHorizon => totals.last_reward / totals.sweeps,
            Self::PerTime => window.reward / window.time,
            Self::PerArrival if totals.remaining == 0.0 => earned / totals.sweeps,
            Self::PerArrival => (earned + totals.remaining * window.reward / window.arrived) / totals.sweeps,
        }
    }
}

/// What some sweeps say.
struct Appraisal {
    value: f64,
    interval: Interval,
    /// The half-width that more sweeps would remove.
    noise: f64,
    /// The standard deviation of one sweep, as a share of the value.
    variation: f64,
    is_lopsided: bool,
    is_settled: bool,
}

struct Series<'a> {
    problem: &'a Problem<'a>,
    formula: Formula,
    /// The time of a typical step, where paths are too long to follow.
    step_time: f64,
    /// Its guide is the next field.
    sweep: Sweep<'a>,
    guide: Option<Guide>,
    /// Of all sweeps so far.
    effort: Effort,
}

/// For a reward that paths of about this many steps earn.
pub fn of_whole_paths(problem: &Problem, length: f64) -> Result<Option<Outcome>> {
    let Some((process, start)) = &problem.plain_work_needed().and_then(|_| problem.process()) else { return Ok(None) };
    let (formula, horizon) = match *problem.question.quantity {
        Quantity::Instant(_, time) => (Formula::AtHorizon, time),
        Quantity::Cumulative(_, time) => (Formula::Earned, time),
        _ => (Formula::Earned, f64::INFINITY),
    };
    // Most features take a few values on the way.
    let size = size_for(4 * process.cells.features());
    let most_generations = (RARE_STEPS * length.max(STEPS_TO_HORIZON.start)) as u64;
    let sweep = Sweep { process, start, size, guide: None, horizon, most_generations };
    let mut series = Series { problem, formula, step_time: 0.0, sweep, guide: None, effort: Effort::default() };
    let Some(pilot) = series.pilot()? else { return Ok(None) };
    let Some((sweeps, end)) = series.run(pilot, true)? else { return Ok(None) };
    Ok(series.outcome(&sweeps, end))
}

/// For a long-run value, or a reward until a target that is many steps away. A typical step takes `step_time`.
pub fn of_steady_state(problem: &Problem, surroundings: &Surroundings, step_time: f64) -> Result<Option<Outcome>> {
    let Some(start) = problem.task.only_start() else { return Ok(None) };
    let is_blunt = problem.target.is_some() || problem.plain_work_needed().is_some();
    if !is_blunt || surroundings.drifting_variable().is_some() || surroundings.trap()?.is_some() {
        tracing::info!("an ensemble would not help: the value is not rare, or the chain does not mix");
        return Ok(None);
    }
    let formula = if problem.target.is_some() { Formula::PerArrival } else { Formula::PerTime };
    let (process, size) = (&surroundings.process, size_for(surroundings.cells_in_use()));
    let sweep = Sweep { process, start, size, guide: None, horizon: 0.0, most_generations: 0 };
    let mut series = Series { problem, formula, step_time, sweep, guide: None, effort: Effort::default() };
    let (mut steps, projection) = (STEPS_TO_HORIZON.start, Projection::choose(process, &surroundings.survey));
    // A share of the time may be rare by being near 1.
    let usual_rate = problem
        .plain
        .number()
        .map_or(0.0, |value| if problem.range.high - value < value.abs() { problem.range.high } else { 0.0 });
    while steps <= STEPS_TO_HORIZON.end {
        // A power of two keeps the windows whole in discrete time.
        let horizon = (steps * step_time).log2().round().exp2();
        series.sweep = Sweep { horizon, most_generations: (RARE_STEPS * STEPS_TO_HORIZON.end) as u64, ..series.sweep };
        steps *= 2.0;
        if !surroundings.is_reached_by(horizon)? {
            continue;
        }
        if series.guide.is_none() {
            series.guide = match series.sweep.learn_guide(problem.task, &projection, usual_rate) {
                Err(error) if error.kind() == ErrorKind::TooLarge => return Ok(None),
                guide => guide?,
            };
        }
        let Some(pilot) = series.pilot()? else { return Ok(None) };
        let Some(appraisal) = series.appraise(&pilot) else {
            if steps > MOST_STEPS_IN_VAIN {
                break;
            }
            continue;
        };
        let matter = |lasting: &LastingValue| series.may_matter(lasting, &pilot.sum(), appraisal.value);
        let last_horizon = STEPS_TO_HORIZON.end * step_time;
        let outlasts_all =
            |lasting: &LastingValue| HOLDINGS_PER_RUN * lasting.holding_time > last_horizon && matter(lasting);
        if !surroundings.lasting_values(last_horizon, outlasts_all)?.is_empty() {
            break;
        }
        let lasting = surroundings.lasting_values(horizon, matter)?;
        if let Some(longest) = lasting.iter().map(|value| value.holding_time).reduce(f64::max) {
            tracing::info!("a value that is held for {longest:.3e} needs a longer horizon than {horizon:.3e}");
            // The holding time of a seldom visited value may be far too long, so it is tested again on the way.
            steps *= (HOLDINGS_PER_RUN * longest / horizon / 2.0).log2().ceil().exp2().clamp(1.0, 4.0);
            continue;
        }
        // This ends at once if the pilot has not settled.
        let Some((sweeps, end)) = series.run(pilot, true)? else { return Ok(None) };
        if end != Conclusion::Blurred {
            return Ok(series.outcome(&sweeps, end));
        }
    }
    tracing::info!("the ensemble's rates do not settle within {} steps", STEPS_TO_HORIZON.end);
    Ok(None)
}

fn size_for(cells: usize) -> usize {
    (PATHS_PER_CELL * cells).clamp(FIRST_SIZE.start, FIRST_SIZE.end)
}

impl Problem<'_> {
    /// The work that plain paths would need for the precision: infinite if they miss something, and `None` if nothing
    /// says that they are too blunt.
    fn plain_work_needed(&self) -> Option<f64> {
        use Sampling::{ConstantSample, HeavyTail, RareReward, SlowTransition, TooCloseToZero};
        let misses = |warning: &Sampling| {
            matches!(
                warning,
                RareReward { .. } | SlowTransition { .. } | TooCloseToZero | HeavyTail | ConstantSample { .. }
            )
        };
        if self.plain.undecided > 0 || warns(self.plain, misses) {
            return Some(f64::INFINITY);
        }
        let interval = interval_of(self.plain);
        let value = self.plain.number().unwrap_or(interval.low.midpoint(interval.high));
        let ratio = interval.reach_from(value) / self.goal.tolerance(value);
        let is_too_rare = warns(self.plain, |warning| matches!(warning, Sampling::GaveWay { is_too_rare: true }));
        is_too_rare.then_some(self.plain.effort().work() * ratio * ratio)
    }
}

impl Series<'_> {
    /// The fewest sweeps that an interval rests on, of an ensemble that is large enough. `None` if they cannot be finished,
    /// or would cost more than plain paths.
    fn pilot(&mut self) -> Result<Option<Replications>> {
        loop {
            let steps = self.effort.steps as f64;
            if self.is_outdone(steps, None)
                || (self.problem.task.options.time_limit.is_none() && steps > MOST_STEPS / 10.0)
            {
                return Ok(None);
            }
            let pilot = self.run(Replications::default(), false)?.filter(|(_, end)| *end != Conclusion::Stopped);
            let Some((pilot, _)) = pilot else { return Ok(None) };
            if self.sweep.size >= LARGEST_SIZE
                || self.appraise(&pilot).is_none_or(|found| !found.is_settled || found.variation <= MOST_VARIATION)
            {
                return Ok(Some(pilot));
            }
            self.sweep.size *= 4;
        }
    }

    /// Whether plain paths would reach the precision sooner than this many more steps of the ensemble. The totals of some
    /// sweeps tell how far a target is.
    fn is_outdone(&self, steps: f64, totals: Option<&Totals>) -> bool {
        let by_length = totals.filter(|_| self.formula == Formula::PerArrival).and_then(|totals| {
            let (settled, Problem { task, question, goal, .. }) = (totals.over(SETTLED), self.problem);
            let (length, value) =
                (settled.time / settled.arrived / self.step_time, self.formula.value(totals, SETTLED));
            // The time to a distant target is about exponential, so hardly any path is twenty times as long as the mean.
            let paths = (goal.asymptotic_quantile(u64::MAX) * value / goal.tolerance(value)).powi(2);
            (20.0 * length < max_steps(*task, question.quantity) as f64).then_some(paths * length)
        });
        by_length.or(self.problem.plain_work_needed()).is_some_and(|work| work < STEP_COST * steps)
    }

    /// Adds sweeps: the fewest that an interval rests on, or if `is_final` all that the precision needs. Ends as `Blurred`
    /// if the rates have not settled. `None` if the sweeps cannot be finished.
    fn run(&mut self, sweeps: Replications, is_final: bool) -> Result<Option<(Replications, Conclusion)>> {
        let _phase = crate::watch::phase("sweeps of a weighted ensemble");
        let (task, sweep, before) =
            (self.problem.task, Sweep { guide: self.guide.as_ref(), ..self.sweep }, sweeps.effort);
        if let Some(end) = self.review(&sweeps, is_final) {
            return Ok(Some((sweeps, end)));
        }
        let stream = task.stream.phase("sweeps").nth(sweep.horizon.to_bits()).nth(sweep.size as u64);
        let work = |nth, abandoned: &dyn Fn() -> bool| sweep.run(stream.nth(nth), abandoned).transpose();
        type Merged = (Replications, Result<Conclusion>);
        let merge = |(sweeps, end): &mut Merged, result: Result<(Totals, u64)>| {
            let review = result.map(|(totals, steps)| {
                sweeps.add(totals, steps);
                task.limit.watcher.progress("following rare paths", sweeps.effort.paths, None, "sweeps");
                self.review(sweeps, is_final)
            });
            review.transpose().map_or(ControlFlow::Continue(()), |conclusion| {
                *end = conclusion;
                ControlFlow::Break(())
            })
        };
        let ((sweeps, end), ending) =
            task.pool.fold(before.paths..u64::MAX, task.limit, work, (sweeps, Ok(Conclusion::Stopped)), merge);
        self.effort += Effort { paths: sweeps.effort.paths - before.paths, steps: sweeps.effort.steps - before.steps };
        if let Some(Appraisal { value, noise, is_settled, .. }) = self.appraise(&sweeps) {
            let (size, horizon, state) =
                (sweep.size, sweep.horizon, if is_settled { "settled" } else { "not settled" });
            tracing::info!(
                "sweeps of up to {size} paths to time {horizon:.3e} give {value:.4e} ± {noise:.1e}, and have {state}"
            );
        }
        match end {
            _ if ending == Ending::Stopped => Ok(Some((sweeps, Conclusion::Stopped))),
            Err(error) if error.kind() == ErrorKind::TooLarge => Ok(None),
            end => Ok(Some((sweeps, end?))),
        }
    }

    fn review(&self, sweeps: &Replications, is_final: bool) -> Option<Conclusion> {
        let (Effort { paths: count, steps }, options) = (sweeps.effort, self.problem.task.options);
        if count < FEWEST_SWEEPS {
            return None;
        }
        let Some(Appraisal { value, interval, noise, is_lopsided, is_settled: true, .. }) = self.appraise(sweeps)
        else {
            return Some(Conclusion::Blurred);
        };
        if !is_final || options.samples.is_some() {
            return (!is_final || Some(count) >= options.samples).then_some(Conclusion::Counted);
        }
        if self.problem.is_met(value, interval) && !is_lopsided {
            return Some(Conclusion::Reached);
        }
        let asked = self.problem.goal.precision.half_width(value);
        let (steps, needed) = (steps as f64, steps as f64 * (noise / asked).powi(2));
        let is_tie = self.problem.goal.threshold.is_some() && noise <= TRIFLING * asked;
        let is_outdone = self.is_outdone(needed - steps, Some(&sweeps.sum()));
        let is_spent = options.time_limit.is_none() && steps > MOST_STEPS / 10.0 && needed.max(steps) > MOST_STEPS;
        (is_tie || is_outdone || is_spent).then_some(Conclusion::Counted)
    }

    /// `None` while the sweeps have not found what carries the value.
    fn appraise(&self, sweeps: &Replications) -> Option<Appraisal> {
        let (formula, Problem { goal, range, .. }) = (self.formula, self.problem);
        let Jackknifed { value, spread } = sweeps.jackknife(|totals| formula.value(totals, SETTLED))?;
        let scale = (value - range.low).min(range.high - value).min(value.abs());
        if scale <= 0.0 {
            return None;
        }
        // Where sweeps hardly differ, the error is that of rounding.
        let noise = spread.margin(goal.asymptotic_quantile(spread.count())).max(1e-9 * scale);
        let lag = |window: Range<usize>| {
            sweeps.jackknife(|totals| formula.value(totals, window.clone()) - formula.value(totals, LAST))
        };
        let (mut bias, mut is_settled) = (0.0, true);
        if matches!(formula, Formula::PerTime | Formula::PerArrival) {
            let (early, middle) = (lag(EARLY)?, lag(MIDDLE)?);
            let certain = |lag: &Jackknifed| (lag.value.abs() - SIGNIFICANT * lag.spread.standard_error()).max(0.0);
            // A transient that dies away at an even rate is, as a share, about the square of what it was at half the time.
            let left_of = |early: f64| early * early / scale;
            bias = certain(&middle) + left_of(early.value) / 2.0;
            is_settled = certain(&middle) + left_of(certain(&early)) <= TRIFLING * goal.tolerance(value).min(scale);
        }
        let interval = Interval::new(value - noise - bias, value + noise + bias);
        let is_lopsided = spread.lopsidedness() > MOST_LOPSIDED && noise > TRIFLING * goal.tolerance(value);
        Some(Appraisal { value, interval, noise, variation: spread.variance().sqrt() / scale, is_lopsided, is_settled })
    }

    /// Whether the value could be noticeably different, for all that sweeps which are too short for a lasting value can tell.
    fn may_matter(&self, lasting: &LastingValue, totals: &Totals, value: f64) -> bool {
        let (trifle, settled) = (TRIFLING * TRIFLING * self.problem.goal.tolerance(value), totals.over(SETTLED));
        match self.formula {
            // Each entry could end a path, and the time in between could be safe.
            Formula::PerArrival => {
                lasting.share().max(lasting.entry_rate * settled.time / settled.arrived) * value.abs() > trifle
            }
            _ => lasting.effect(value, self.problem.range) > trifle,
        }
    }

    fn outcome(&self, sweeps: &Replications, end: Conclusion) -> Option<Outcome> {
        let appraisal =
            self.appraise(sweeps).filter(|appraisal| appraisal.is_settled && sweeps.effort.paths >= FEWEST_SWEEPS)?;
        let mut outcome = self.problem.outcome(appraisal.value, appraisal.interval, self.effort, end);
        if appraisal.is_lopsided {
            outcome.warn(Sampling::HeavyTail);
        }
        if end == Conclusion::Counted && self.problem.task.options.samples.is_none() {
            outcome.warn(Stiff::OutOfReach);
        }
        let is_steady = matches!(self.formula, Formula::PerTime | Formula::PerArrival);
        outcome.details.horizon = is_steady.then_some(self.sweep.horizon);
        outcome.note(Stiff::Sweeps {
            sweeps: sweeps.effort.paths,
            size: self.sweep.size as u64,
            horizon: outcome.details.horizon,
        });
        Some(outcome)
    }
}
