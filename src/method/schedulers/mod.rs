//! The search for a scheduler that makes a quantity least or greatest.

mod digest;
mod file;
mod learn;
mod ranks;
mod sample;
mod search;
mod trial;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::file::{load, save};
pub use self::search::search;
use self::search::search_by;
use self::trial::Trial;
use super::{Answer, Bound, Detail, Outcome, Task};
use crate::error::Result;
use crate::model::Value;
use crate::model::scheduler::Scheduler;
use crate::property::{Goal, Quantity, Threshold};
use crate::simulate::Effort;

/// The share of a time limit that the search may take; the rest is for the estimate.
const SEARCH_SHARE: f64 = 0.7;

/// How a scheduler was found.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Origin {
    Sampled { drawn: u64 },
    Ranked { drawn: u64 },
    Learned { states: u64 },
}

#[derive(Clone, Serialize, Deserialize)]
struct Candidate {
    scheduler: Arc<Scheduler>,
    origin: Origin,
}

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
    outcome.notes.splice(0..0, found.notes);
    outcome.warnings.extend(found.warnings);
    outcome.details.extend(found.details);
    if let Some((note, detail)) = uniform {
        outcome.notes.push(note);
        outcome.details.push(("uniform".to_owned(), detail));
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
    // The query may be this test's negation, so the words say where values lie, and not whether they satisfy it.
    let side = if goal == Goal::Max { "above" } else { "below" };
    let place = if threshold.holds(threshold.bound) == witnessed { format!("at or {side}") } else { side.to_owned() };
    if let Some(bound) = far_bound.filter(|&bound| threshold.holds(bound) != witnessed) {
        outcome.answer = Answer::Truth(!witnessed);
        outcome.notes.push(format!(
            "no scheduler is {place} the threshold: learning proved that none is {side} {}",
            rough(bound)
        ));
    } else if outcome.answer == Answer::Truth(witnessed) {
        outcome.notes.push(format!("the scheduler found is {place} the threshold, which settles it"));
    } else {
        outcome.answer = Answer::Undecided;
        outcome.warnings.push(format!("no scheduler was found that is {place} the threshold, but one may exist"));
    }
}

/// Four significant digits.
fn rough(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded != 0.0 && rounded.abs() < 1e-4 { format!("{rounded:e}") } else { rounded.to_string() }
}

/// A sentence and a JSON field, for comparison. `None` if too many paths did not end.
fn under_uniform_choices(trial: Trial, effort: &mut Effort) -> Result<Option<(String, Detail)>> {
    let (tally, cut_off) = trial.uniform(effort)?;
    if tally.paths == 0 || cut_off > 0.001 {
        return Ok(None);
    }
    let (paths, error) = (tally.paths, tally.standard_error());
    let value = if tally.endless == 0 { tally.mean() } else { f64::INFINITY.copysign(tally.endless as f64) };
    let note = match trial.quantity {
        Quantity::Probability(_) if tally.hits == 0 => format!("uniform choices gave no hit in {paths} paths"),
        _ if value.is_infinite() => "uniform choices give an infinite value".to_owned(),
        _ => format!("uniform choices give about {} ({paths} paths)", rough(value)),
    };
    let real = |value| Detail::Value(Value::Real(value));
    let fields = [("value", real(value)), ("standard_error", real(error)), ("paths", Detail::Count(paths))];
    Ok(Some((note, record(fields))))
}

fn record(fields: impl IntoIterator<Item = (&'static str, Detail)>) -> Detail {
    Detail::Record(fields.into_iter().map(|(name, detail)| (name.to_owned(), detail)).collect())
}
