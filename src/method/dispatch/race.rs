//! Simulation and exploration in turn, so that whichever can answer a query sooner does.
//!
//! A simulation cannot be paused, so exploration gets its share before and after it. Before, the share comes from a forecast
//! of the simulation's work, or is fixed where there can be none. After, it is the work that an estimate took without giving
//! what was asked for. All shares count simulated steps, about 2e8 a second; a time limit only cuts them short.

use super::batch::{Placed, announce_plain_paths, questions};
use super::evidence::falls_short;
use super::exploration::{Allowance, Exploration};
use super::forecast::{Forecast, PILOT_STEPS, forecast};
use super::numerical::Numerical;
use crate::error::Result;
use crate::method::remark::Difficulty;
use crate::method::{Method, Outcome, Search, Task, stiff};
use crate::property::Query;
use crate::watch::Limit;

/// What is explored before a method that cannot be forecast: enough for about a million states.
const OPENING_WORK: f64 = 3e8;
/// And what is, once an answer is near.
const WORK_WHEN_NEAR: f64 = 4e9;

/// Under a time limit, the opening has at most the first of these shares of it, and the second once an answer is near.
const OPENING_TIME: (f64, f64) = (0.25, 0.75);
/// Before a search for a scheduler, it has this share while its frontier is narrow.
const TIME_WHEN_NARROW: f64 = 0.5;
/// A long time limit lengthens the opening by this much work for each second, which is about 5% of it.
const OPENING_WORK_PER_SECOND: f64 = 1e7;

/// Plain paths that are forecast to take less work than this are simply drawn.
const QUICK: f64 = 4e8;
const STEPS_PER_SECOND: f64 = 2e8;
/// Of the work that is forecast for slower ones, or that an estimate took in vain, exploration gets this share.
const SHARE_OF_WORK: f64 = 0.5;

/// The share of a time limit that pilot runs may take.
const PILOT_TIME: f64 = 0.06;
/// Unless they were forecast to be slow, plain paths leave this share of it to exploration, in case they fall short.
const TIME_KEPT_BACK: f64 = 0.1;

/// A pilot run whose paths were cut off is followed by one with paths this many times as long.
const PILOT_GROWTH: u64 = 8;

/// Whether the options leave the method open. They do not if they say how to simulate, or need what only simulation gives.
pub fn may_explore(task: Task) -> bool {
    let options = task.options;
    let names_search = matches!(options.search, Search::Sample | Search::Learn) && task.model.kind.has_choices();
    let names_paths = options.samples.is_some() || options.sprt.is_some() || task.has_rare_options();
    options.method == Method::Auto
        && !(names_search || names_paths || options.needs_scheduler || options.simulates_only)
}

/// For an optimum, a rare event or a long-run value. `simulate` estimates it.
pub fn explore_first<'a>(
    task: Task<'a>,
    query: &Query,
    numerical: &mut Numerical,
    why: Difficulty,
    simulate: impl FnOnce() -> Result<Outcome>,
) -> Result<Outcome> {
    let mut exploration = Exploration::new(task, query);
    match exploration.answer(numerical, opening(task, why), why)? {
        Some(outcome) => Ok(outcome),
        None => explore_after(task, numerical, &mut exploration, simulate()?),
    }
}

pub fn opening<'a>(task: Task<'a>, why: Difficulty) -> Allowance<'a> {
    let seconds = task.options.time_limit.map_or(0.0, |time| time.as_secs_f64());
    let unknown = (OPENING_WORK.max(seconds * OPENING_WORK_PER_SECOND), task.limit.share(OPENING_TIME.0));
    let near = (WORK_WHEN_NEAR.max(seconds * STEPS_PER_SECOND), task.limit.share(OPENING_TIME.1));
    // A search for a scheduler takes long in any case, and does worst on models that are deep and narrow.
    let narrow = if why == Difficulty::Optimum { (near.0 / 2.0, task.limit.share(TIME_WHEN_NARROW)) } else { unknown };
    Allowance { unknown, narrow, near }
}

/// Keeps an estimate that gives what was asked for, and otherwise explores further.
pub fn explore_after(
    task: Task,
    numerical: &mut Numerical,
    exploration: &mut Exploration,
    estimate: Outcome,
) -> Result<Outcome> {
    let estimate = exploration.inform(estimate);
    if !falls_short(task, exploration.operator(), &estimate) {
        return Ok(estimate);
    }
    let work = OPENING_WORK.max(exploration.spent() + SHARE_OF_WORK * estimate.effort().work());
    let allowance = Allowance {
        unknown: (work, task.limit),
        narrow: (work, task.limit),
        near: (work.max(WORK_WHEN_NEAR), task.limit),
    };
    let why = if estimate.undecided > 0 { Difficulty::UndecidedPaths } else { Difficulty::Imprecise };
    Ok(match exploration.answer(numerical, allowance, why)? {
        Some(mut outcome) => {
            outcome.add_effort(estimate.effort());
            outcome
        }
        None => exploration.inform(estimate),
    })
}

/// For ordinary probabilities and rewards that share their paths. `queries` are all of the model's, by position.
pub fn simulate_first(
    task: Task,
    members: &[Placed],
    queries: &[Query],
    numerical: &mut Numerical,
    report: &mut dyn FnMut(usize, Result<Outcome>),
) {
    let mut open: Vec<_> = members.iter().map(|&member| (member, Exploration::new(task, &queries[member.0]))).collect();
    open.reverse();
    let (early, opening) = (Task { limit: task.limit.share(PILOT_TIME), ..task }, opening(task, Difficulty::ManySteps));
    let mut has_had_its_share = false;
    let quick = task.options.time_limit.map_or(QUICK, |time| QUICK.min(time.as_secs_f64() * STEPS_PER_SECOND));
    for pilot_steps in std::iter::successors(Some(PILOT_STEPS), |steps| steps.checked_mul(PILOT_GROWTH)) {
        let operators: Vec<_> = open.iter().map(|((_, operator), _)| *operator).collect();
        let (work, why) = match forecast(early, &operators, pilot_steps) {
            // A few paths leave most lanes idle, so their steps cost more than they count.
            Forecast::LongPaths(work) => (2.0 * work, Difficulty::LongPaths),
            Forecast::Work(work) if work > quick => (SHARE_OF_WORK * work, Difficulty::ManySteps),
            Forecast::Work(_) => break,
        };
        // The queries share the state space, and if one of them has to be simulated the others cost little more.
        let mut left = work;
        while let Some(((position, _), exploration)) = open.last_mut() {
            let allowance = opening.with_work(left);
            let Some(result) = exploration.answer(numerical, allowance, why).transpose() else { break };
            report(*position, result);
            left -= exploration.spent();
            open.pop();
        }
        has_had_its_share = why == Difficulty::ManySteps;
        if open.is_empty() || has_had_its_share || task.pool.reached(early.limit) {
            break;
        }
    }
    if open.is_empty() {
        return;
    }
    open.reverse();
    let limit = task.limit.share(if has_had_its_share { 1.0 } else { 1.0 - TIME_KEPT_BACK });
    simulate_then_explore(task, limit, open, numerical, report);
}

/// Plain paths have until `limit`. Where they fall short, exploration is tried, and then the methods for rare rewards.
fn simulate_then_explore(
    task: Task,
    limit: Limit,
    open: Vec<(Placed, Exploration)>,
    numerical: &mut Numerical,
    report: &mut dyn FnMut(usize, Result<Outcome>),
) {
    let (members, mut explorations): (Vec<_>, Vec<_>) = open.into_iter().unzip();
    let (questions, mut short) = (questions(&members), Vec::new());
    let timing = announce_plain_paths(&members);
    // A report may not use the pool, so an estimate that falls short waits until all are done.
    let blunt = stiff::plain_paths_together(Task { limit, ..task }, &questions, &mut |index, result| {
        let (position, operator) = members[index];
        match result.map(|estimate| task.under_fixed_choices(operator, estimate)) {
            Ok(estimate) if falls_short(task, Some(operator), &estimate) => short.push((index, estimate)),
            result => report(position, result.map(|estimate| explorations[index].inform(estimate))),
        }
    });
    drop(timing);
    for (left, (index, plain)) in (1..=blunt.len()).rev().zip(blunt) {
        let ((position, operator), own) = (members[index], Task { limit: limit.share(1.0 / left as f64), ..task });
        let why = if plain.undecided > 0 { Difficulty::UndecidedPaths } else { Difficulty::Imprecise };
        if let Some(result) = explorations[index].answer(numerical, opening(own, why), why).transpose() {
            report(position, result);
            continue;
        }
        match stiff::go_on_from(own, questions[index], plain) {
            Ok(estimate) => short.push((index, task.under_fixed_choices(operator, estimate))),
            Err(error) => report(position, Err(error)),
        }
    }
    for (index, estimate) in short {
        report(members[index].0, explore_after(task, numerical, &mut explorations[index], estimate));
    }
}
