//! The search for a scheduler that makes a quantity least or greatest.

mod actor_critic;
mod digest;
mod file;
mod objective;
mod sample;
mod search;
mod table;
mod trial;

pub use self::file::{load, save};
pub use self::search::search;
use self::search::search_by;
use self::trial::Trial;
use super::details::UniformValue;
use super::remark::{Schedulers, ThresholdSide};
use super::{Answer, Bound, Outcome, Search, Task};
use crate::error::Result;
use crate::property::{Goal, Quantity, Threshold};
use crate::simulate::Effort;

/// The share of a time limit that the search may take; the rest is for the estimate.
const SEARCH_SHARE: f64 = 0.75;

/// Searches, and estimates the winner from fresh paths with `evaluate` (plain or rare-event simulation), which gets a task
/// with the scheduler in it.
pub fn optimise(
    task: Task,
    quantity: &Quantity,
    goal: Goal,
    threshold: Option<Threshold>,
    evaluate: &dyn Fn(Task) -> Result<Outcome>,
) -> Result<Outcome> {
    let searching = Task { stream: task.stream.phase("search"), limit: task.limit.share(SEARCH_SHARE), ..task };
    let mut effort = Effort::default();
    let trial = Trial::new(searching, quantity, goal, &mut effort)?;
    let uniform = under_uniform_choices(trial.stage("uniform", 0.05), &mut effort)?;
    let found = search_by(trial, effort)?;
    let fresh = Task { scheduler: Some(&found.scheduler), stream: task.stream.phase("estimate"), ..task };
    let mut outcome = evaluate(fresh)?;

    outcome.add_effort(found.effort);
    outcome.remarks.splice(0..0, found.remarks);
    outcome.details.scheduler = Some(found.summary);
    if let Some((note, value)) = uniform {
        outcome.note(note);
        outcome.details.uniform = Some(value);
    }
    // What the estimate knows of its scheduler on the far side says nothing of the optimum.
    match goal {
        Goal::Max => (outcome.bound, outcome.at_most) = (Bound::Lower, found.far_bound),
        Goal::Min => (outcome.bound, outcome.at_least) = (Bound::Upper, found.far_bound),
    }
    if let (Answer::Number(value), Some(bound), Some((low, high))) =
        (&mut outcome.answer, found.far_bound, outcome.interval)
        && goal.prefers(*value, bound)
    {
        // Only noise can put an estimate beyond what was proved.
        *value = bound.clamp(low, high);
    }
    if found.is_infinite {
        outcome.at_least = Some(f64::INFINITY);
    }
    let is_near = |(low, high): (f64, f64)| {
        found
            .far_bound
            .is_some_and(|bound| (low - trial.precision(low)..=high + trial.precision(high)).contains(&bound))
    };
    let has_given_up = task.limit.deadline.is_none() && task.options.search != Search::Sample && !found.is_final;
    if has_given_up && !outcome.interval.is_some_and(is_near) {
        outcome.note(Schedulers::MoreTimeMayHelp);
    }
    if let Some(threshold) = threshold {
        judge(&mut outcome, threshold, goal, found.far_bound);
    }
    outcome.scheduler = Some(found.scheduler);
    Ok(outcome)
}

/// Turns the verdict on one scheduler into a verdict on the optimum.
fn judge(outcome: &mut Outcome, threshold: Threshold, goal: Goal, far_bound: Option<f64>) {
    // The verdict that one scheduler can settle, as every better one shares it.
    let witnessed = threshold.holds(if goal == Goal::Max { f64::INFINITY } else { f64::NEG_INFINITY });
    let side = ThresholdSide { goal, includes_threshold: threshold.holds(threshold.bound) == witnessed };
    if let Some(proved) = far_bound.filter(|&bound| threshold.holds(bound) != witnessed) {
        outcome.answer = Answer::Truth(!witnessed);
        outcome.note(Schedulers::NoneBeyond { side, proved });
    } else if outcome.answer == Answer::Truth(witnessed) {
        outcome.note(Schedulers::FoundBeyond(side));
    } else {
        outcome.answer = Answer::Undecided;
        outcome.warn(Schedulers::NoneFoundBeyond(side));
    }
}

/// For comparison. `None` if too many paths did not end.
fn under_uniform_choices(trial: Trial, effort: &mut Effort) -> Result<Option<(Schedulers, UniformValue)>> {
    let (tally, cut_off) = trial.uniform(effort)?;
    if tally.paths == 0 || cut_off > 0.001 {
        return Ok(None);
    }
    let paths = tally.paths;
    let value = if tally.endless == 0 { tally.mean() } else { f64::INFINITY.copysign(tally.endless as f64) };
    let note = match trial.quantity {
        Quantity::Probability(_) if tally.hits == 0 => Schedulers::UniformWithoutHit { paths },
        _ => Schedulers::UniformValue { value, paths },
    };
    Ok(Some((note, UniformValue { value, standard_error: tally.standard_error(), paths })))
}
