//! Estimates a value on models whose slow transitions are sped up, and extrapolates to their true speed.
//!
//! If the fast part of a model settles between any two slow changes, the value hardly depends on how far apart those are:
//! the error is in proportion to the speed-up. So the value is estimated at speed-ups that fall by a constant ratio, until two
//! in a row agree. Their difference gives the error that is left, which is taken off and also widens the interval.

use std::sync::Arc;

use super::acceleration::Acceleration;
use super::{Problem, estimate_within, interval_of, meets};
use crate::error::{ErrorKind, Result};
use crate::method::monte_carlo::audit::typical::Typical;
use crate::method::monte_carlo::{Conclusion, Question, Sampler, Target};
use crate::method::remark::{CommandPlace, Stiff};
use crate::method::{Options, Outcome, Task};
use crate::property::Quantity;
use crate::simulate::{Effort, StreamId};
use crate::stats::Interval;

/// Each speed-up is this many times the next.
const RATIO: f64 = 4.0;
/// At the first speed-up, the quickest slow change takes this many times as long as the slowest fast one: the
/// first figure for a relative width from `ROUGH` on, and otherwise the second.
const FIRST_SEPARATION: (f64, f64) = (4.0, 16.0);
const ROUGH: f64 = 0.1;
/// Each estimate is asked for this share of the half-width. Their noise then takes three quarters of it.
const SHARE_OF_WIDTH: f64 = 0.55;
/// Two estimates within this share of each other are near enough to the limit for the error to be in proportion. The
/// interval then allows for this share of the correction being wrong, and otherwise for this many times all of it.
const NEAR_LIMIT: f64 = 0.25;
const DOUBT: (f64, f64) = (0.5, 3.0);
/// The most changed states from which the fast part is watched settling.
const MOST_WATCHED: usize = 16;

/// The estimate at one speed-up, in the units of the true model.
struct Level {
    factor: f64,
    value: f64,
    half_width: f64,
    is_precise: bool,
}

/// `None` if the value is not one that the slow variables decide, or the gap is too small to be of use.
pub fn extrapolate(problem: &Problem, acceleration: &Acceleration) -> Result<Option<Outcome>> {
    // Reaching a target is a change that lasts, so it has to be sped up with the others.
    let mut is_decided_slowly = true;
    problem
        .target
        .inspect(|target| target.visit_variables(&mut |id| is_decided_slowly &= acceleration.variables.contains(&id)));
    let separation = if problem.goal.precision.relative >= ROUGH { FIRST_SEPARATION.0 } else { FIRST_SEPARATION.1 };
    let first = (separation * acceleration.fast_time * acceleration.greatest_rate).recip();
    if !is_decided_slowly || first < RATIO * RATIO {
        return Ok(None);
    }
    let _phase = crate::watch::phase("speeding up slow transitions");
    let (mut coarser, mut best, mut effort) = (None, None, Effort::default());
    let factors = std::iter::successors(Some(first), |factor| Some(factor / RATIO));
    for factor in factors.take_while(|&factor| factor > 1.0) {
        let task = Task { stream: problem.task.stream.phase("speed-up").nth(factor.to_bits()), ..problem.task };
        let level = match estimate_at(problem, task, acceleration, factor, &mut effort) {
            Ok(Some(level)) => level,
            Ok(None) => {
                (coarser, best) = (None, None);
                continue;
            }
            Err(error) if error.kind() == ErrorKind::Stopped => break,
            Err(error) => return Err(error),
        };
        let found = coarser.as_ref().map(|coarser| limit_of(coarser, &level));
        let is_narrower = |(_, interval, _): &(f64, Interval, f64)| {
            level.is_precise || best.is_none_or(|(_, known, _): (f64, Interval, f64)| interval.width() < known.width())
        };
        best = found.filter(is_narrower).or(best);
        if !level.is_precise || best.is_some_and(|(value, interval, _)| is_enough(problem, value, interval)) {
            break;
        }
        coarser = Some(level);
    }
    Ok(best.map(|(value, interval, factor)| {
        let is_met = problem.is_met(value, interval);
        let mut outcome =
            problem.outcome(value, interval, effort, if is_met { Conclusion::Reached } else { Conclusion::Blurred });
        let command = CommandPlace::of(problem.task.model, Some(acceleration.fastest));
        outcome.note(Stiff::SpedUp {
            variables: acceleration.variables.len() as u64,
            command,
            factors: (factor, RATIO * factor),
        });
        if !is_met {
            outcome.warn(Stiff::SpeedUpMatters);
        }
        outcome
    }))
}

/// A test whose bound is within the default width of the value is left undecided.
fn is_enough(problem: &Problem, value: f64, interval: Interval) -> bool {
    problem.is_met(value, interval) || interval.reach_from(value) <= problem.goal.precision.half_width(value)
}

/// The value at the true speed, its interval, and the smaller speed-up.
fn limit_of(coarse: &Level, fine: &Level) -> (f64, Interval, f64) {
    let (share, difference) = ((fine.factor - 1.0) / (coarse.factor - fine.factor), coarse.value - fine.value);
    let noise = ((1.0 + share) * fine.half_width).hypot(share * coarse.half_width);
    let is_near = difference.abs() <= NEAR_LIMIT * fine.value.abs() + fine.half_width.hypot(coarse.half_width);
    let (value, margin) =
        (fine.value - share * difference, noise + (share * difference).abs() * if is_near { DOUBT.0 } else { DOUBT.1 });
    (value, Interval::new(value - margin, value + margin), fine.factor)
}

/// `None` if the fast part does not keep up with the slow one at this speed-up.
fn estimate_at(
    problem: &Problem,
    task: Task,
    acceleration: &Acceleration,
    factor: f64,
    effort: &mut Effort,
) -> Result<Option<Level>> {
    let model = acceleration.model(factor);
    if !keeps_up(problem, task, Task { model: &model, ..task }, acceleration, factor)? {
        tracing::info!("at a speed-up of {factor:.3e} the fast variables do not keep up");
        return Ok(None);
    }
    let rewards = Arc::new(acceleration.rewards(&problem.rewards, factor));
    let (quantity, unit) = match problem.question.quantity {
        Quantity::RewardUntil(_, path) => (Quantity::RewardUntil(rewards, path.clone()), factor),
        Quantity::LongRunReward(_) => (Quantity::LongRunReward(rewards), 1.0),
        share => (share.clone(), 1.0),
    };
    let (precision, part) = (problem.goal.precision, |width: f64| (width > 0.0).then_some(SHARE_OF_WIDTH * width));
    let options = Options {
        epsilon: part(precision.absolute / unit),
        relative: part(precision.relative),
        samples: None,
        ..task.options.clone()
    };
    let question = Question { quantity: &quantity, threshold: None };
    let outcome = estimate_within(Task { model: &model, options: &options, ..task }, question, problem.gaps - 1)?;
    *effort += outcome.effort();
    let value = outcome.number().filter(|value| value.is_finite());
    let half_width = value.map_or(f64::INFINITY, |value| interval_of(&outcome).reach_from(value));
    let is_precise = value.is_some() && meets(&Target::new(&options, question), &outcome);
    let level = Level { factor, value: unit * value.unwrap_or(0.0), half_width: unit * half_width, is_precise };
    tracing::info!("at a speed-up of {factor:.3e} the value is {:.6e} ± {:.2e}", level.value, level.half_width);
    Ok(Some(level))
}

/// Whether the true model settles in the time between two changes of the faster one, from where those changes lead. Two
/// speed-ups that are both far too great would agree, as the fast part would see only an average of the slow one.
fn keeps_up(problem: &Problem, task: Task, faster: Task, acceleration: &Acceleration, factor: f64) -> Result<bool> {
    let between_changes = RATIO / (acceleration.greatest_rate * factor);
    let mixed = Typical::sample(Sampler::new(faster), RATIO * acceleration.slow_time / factor, problem.target)?.states;
    let changed = acceleration.changed_states.chunks(1).take(MOST_WATCHED);
    for states in changed.chain([&mixed[..]]).filter(|states| !states.is_empty()) {
        let draw = |stream: StreamId| states[(stream.bits() % states.len() as u64) as usize].clone();
        let drifting =
            Typical::sample(Sampler::new(task).starting_in(&draw), between_changes, problem.target)?.drifting;
        if drifting.iter().any(|id| acceleration.is_relevant[id.index()]) {
            return Ok(false);
        }
    }
    Ok(true)
}
