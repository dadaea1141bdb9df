//! The least or the greatest value over the initial states, and tests that hinge on it.

use super::{Findings, Question, joint, one_by_one, profile, states};
use crate::error::{Error, Result};
use crate::method::monte_carlo::is_long_run;
use crate::method::remark::InitialStates;
use crate::method::{Answer, Bound, Options, Outcome, Remark, Task};
use crate::model::{BinaryOp, Model, State};
use crate::property::Goal;

/// The share of a time limit that goes to the search; the rest is the estimate's.
const SEARCH_SHARE: f64 = 0.6;

/// Sets up to these sizes are tested state by state: under fixed choices, and where each state needs a scheduler.
const MOST_TESTED: u64 = 1024;
const MOST_TESTED_WITH_SCHEDULERS: u64 = 32;

fn find(task: Task, question: Question, goal: Goal) -> Result<Findings> {
    let Question { set, operator, .. } = question;
    let task = Task { limit: task.limit.share(SEARCH_SHARE), stream: task.stream.phase("initial"), ..task };
    if is_long_run(&operator.quantity) {
        return one_by_one::search(task, question, goal, Vec::new());
    }
    let may_be_rare = task.wants_rare_method(operator);
    let plain = Task { limit: task.limit.share(if may_be_rare { 0.5 } else { 1.0 }), ..task };
    let findings = match task.search_goal(operator) {
        Some(scheduler_goal) => joint::search(plain, set, &operator.quantity, goal, scheduler_goal)?,
        None => states::search(plain, set, &operator.quantity, goal)?,
    };
    if !(may_be_rare && findings.is_rare) {
        return Ok(findings);
    }
    let mut closer =
        one_by_one::search(Task { stream: task.stream.phase("rare"), ..task }, question, goal, findings.states)?;
    closer.trail.effort += findings.trail.effort;
    Ok(closer)
}

/// Searches for a state, and answers the operator there from fresh paths.
fn find_and_answer(task: Task, question: Question, goal: Goal) -> Result<(Vec<i32>, Outcome)> {
    let Findings { mut states, trail, .. } = find(task, question, goal)?;
    let state = states.swap_remove(0);
    let mut outcome = answer_at(task, question, goal, &state)?;
    outcome.add_effort(trail.effort);
    let found_by =
        InitialStates::FoundBy { search: trail.search, among: question.set.size(), paths: trail.effort.paths };
    outcome.remarks.insert(1, Remark::note(found_by));
    trail.warn_in(&mut outcome);
    Ok((state, outcome))
}

/// The answer in one state, marked as no more than a bound on the extreme.
fn answer_at(task: Task, question: Question, goal: Goal, state: &State) -> Result<Outcome> {
    let mut outcome = (question.evaluate)(Task { start: Some(state), ..task }, question.operator)?;
    let bound = if goal == Goal::Max { Bound::Lower } else { Bound::Upper };
    if outcome.bound != Bound::TwoSided && outcome.bound != bound && question.operator.threshold.is_none() {
        outcome.warn(InitialStates::OppositeGoals);
    }
    outcome.bound = bound;
    // One state's value limits the extreme from one side only.
    if goal == Goal::Max {
        outcome.at_most = None
    } else {
        outcome.at_least = None
    }
    outcome.remarks.insert(0, Remark::note(InitialStates::Found(describe(task.model, question, state))));
    outcome.details.initial_state = Some(task.model.valuation(state));
    Ok(outcome)
}

/// The variables that initial states differ in, as an expression.
fn describe(model: &Model, question: Question, state: &State) -> String {
    let variables = model.variables.iter().zip(state).zip(question.set.bounds());
    let free = variables.filter(|(_, (low, high))| low < high);
    let parts: Vec<_> =
        free.map(|((variable, &stored), _)| format!("{}={}", variable.name, variable.value(stored))).collect();
    if parts.is_empty() { model.describe_state(state) } else { parts.join(" & ") }
}

pub fn estimate(task: Task, question: Question, goal: Goal) -> Result<Outcome> {
    let plot = profile::variables(task, question)?;
    let limit = task.limit.share(if plot.is_some() { 0.8 } else { 1.0 });
    let (state, mut outcome) = find_and_answer(Task { limit, ..task }, question, goal)?;
    if let Some(variables) = plot {
        profile::add(task, question, &variables, &state, &mut outcome)?;
    }
    Ok(outcome)
}

pub fn range(task: Task, question: Question) -> Result<Outcome> {
    let without_plot = Options { profile: None, ..task.options.clone() };
    profile::variables(task, question)?;
    let first =
        Task { options: &without_plot, limit: task.limit.share(0.5), stream: task.stream.phase("least"), ..task };
    let mut least = estimate(first, question, Goal::Min)?;
    let mut greatest = estimate(task, question, Goal::Max)?;

    let mut outcome = Outcome::new(Answer::Undecided, greatest.method, least.guarantee.max(greatest.guarantee));
    (outcome.confidence, outcome.profile) = (greatest.confidence, greatest.profile.take());
    outcome.add_effort(least.effort());
    outcome.add_effort(greatest.effort());
    outcome.undecided = least.undecided + greatest.undecided;
    // Where all states are alike, chance can put the two estimates in the wrong order. Either state bounds either end.
    if least.number().zip(greatest.number()).is_some_and(|(least, greatest)| least > greatest) {
        std::mem::swap(&mut least, &mut greatest);
        (least.bound, greatest.bound) = (Bound::Upper, Bound::Lower);
        (least.at_least, greatest.at_most) = (None, None);
    }
    outcome.answer = Answer::Range(Box::new(least), Box::new(greatest));
    Ok(outcome)
}

/// Whether a threshold holds in some initial state if `decisive` is true, or in all if it is false: one state with that
/// verdict settles the question. The state that is most likely to is searched for and tested first.
pub fn test(task: Task, question: Question, decisive: bool) -> Result<Outcome> {
    let threshold =
        question.operator.threshold.ok_or_else(|| Error::invalid("`forall` and `exists` need a threshold"))?;
    let holds_above = matches!(threshold.comparison, BinaryOp::Gt | BinaryOp::Ge);
    let goal = if holds_above == decisive { Goal::Max } else { Goal::Min };
    let most = if task.search_goal(question.operator).is_some() { MOST_TESTED_WITH_SCHEDULERS } else { MOST_TESTED };
    let Some(states) = question.set.list(most)? else {
        let (_, mut outcome) = find_and_answer(task, question, goal)?;
        if outcome.answer == Answer::Truth(!decisive) {
            outcome.answer = Answer::Undecided;
            outcome.warn(InitialStates::NoWitness { verdict: decisive });
        }
        return Ok(outcome);
    };

    // The first test takes half of the risk, and the others share the rest.
    let with_risk =
        |share: f64| Options { confidence: 1.0 - (1.0 - task.options.confidence) * share, ..task.options.clone() };
    let (first, others) = (with_risk(0.5), with_risk(0.5 / states.len() as f64));
    let (found, mut outcome) =
        find_and_answer(Task { options: &first, limit: task.limit.share(0.7), ..task }, question, goal)?;
    for (index, state) in states.iter().enumerate().filter(|(_, state)| **state != found) {
        if outcome.answer != Answer::Truth(!decisive) {
            break;
        }
        let stream = task.stream.phase("others").nth(index as u64);
        let mut other = answer_at(Task { options: &others, stream, ..task }, question, goal, state)?;
        if other.answer != outcome.answer {
            std::mem::swap(&mut outcome, &mut other);
        }
        outcome.add_effort(other.effort());
        outcome.guarantee = outcome.guarantee.max(other.guarantee);
    }
    if outcome.answer == Answer::Truth(!decisive) {
        outcome.note(InitialStates::EachTested { states: states.len() as u64 });
    }
    outcome.confidence = outcome.confidence.and(Some(task.options.confidence));
    Ok(outcome)
}
