//! Picks the simulation method for one operator.

use super::{evidence, forecast};
use crate::error::{Error, Result, Setting, phrase};
use crate::method::remark::Dispatch;
use crate::method::{Answer, Method, Outcome, Remark, Task, monte_carlo, rare, schedulers, stiff};
use crate::property::{Operator, PathFormula, Quantity};
use crate::watch::phase;

/// Answers one operator by simulation from the task's start, with a search over schedulers if it needs one.
pub fn evaluate(task: Task, operator: &Operator) -> Result<Outcome> {
    let Operator { quantity, threshold, .. } = operator;
    let plain = |task: Task| match task.options.method {
        Method::Auto | Method::Guided => {
            stiff::estimate(task, monte_carlo::Question { quantity, threshold: *threshold })
        }
        _ => monte_carlo::estimate(task, quantity, *threshold),
    };
    let rare_path = match quantity {
        _ if !task.wants_rare_method(operator) => None,
        Quantity::Probability(path) => Some(path),
        _ if task.options.method == Method::Guided => None,
        _ => {
            return Err(Error::unsupported("this rare-event method estimates only the probability of a path formula")
                .with_help(phrase!("use ", Setting::Method.to("auto"), " for rewards and long-run values")));
        }
    };
    let Some(goal) = task.search_goal(operator) else {
        let outcome = match rare_path {
            Some(path) if let Some(outcome) = estimate_by_complement(task, operator, path)? => outcome,
            Some(path) => estimate_rare(task, path, operator)?,
            None => {
                let _phase = phase("Monte Carlo");
                tracing::info!("Monte Carlo, since plain paths answer the query");
                plain(task)?
            }
        };
        return Ok(task.under_fixed_choices(operator, outcome));
    };
    let _phase = phase("the search for a scheduler, with its estimate");
    tracing::info!("searching for a scheduler, since the query asks for an extreme over an MDP's choices");
    let mut outcome = match rare_path {
        Some(path) => {
            rare::method_asked(task, path)?;
            schedulers::optimise(task, quantity, goal, *threshold, &|task| estimate_rare(task, path, operator))
        }
        None => schedulers::optimise(task, quantity, goal, *threshold, &plain),
    }?;
    let proved = evidence::proved_by_search(&outcome, goal);
    evidence::combine(task, operator, &mut outcome, proved);
    Ok(outcome)
}

fn estimate_rare(task: Task, path: &PathFormula, operator: &Operator) -> Result<Outcome> {
    let _phase = phase("the rare-event estimate");
    tracing::info!("a rare-event method may be used, since the options name one or ask for a small width");
    rare::estimate(task, path, operator.threshold)
}

/// A probability near 1, to an absolute width, is estimated by the rare event that it does not hold.
fn estimate_by_complement(task: Task, operator: &Operator, path: &PathFormula) -> Result<Option<Outcome>> {
    let is_absolute =
        task.options.method == Method::Auto && task.options.relative.is_none() && !task.has_rare_options();
    if !is_absolute || operator.threshold.is_some() {
        return Ok(None);
    }
    let early = Task { limit: task.limit.share(0.1), ..task };
    let pilot = forecast::pilot(early, &[operator], monte_carlo::max_steps(task, &operator.quantity)).pop().flatten();
    if pilot.is_none_or(|pilot| pilot.number() != Some(1.0)) {
        return Ok(None);
    }
    tracing::info!("every path of a pilot run satisfied the formula, so its negation is estimated");
    let mut outcome = estimate_rare(task, &path.negated(), operator)?;
    outcome.answer = outcome.number().map_or(Answer::Undecided, |value| Answer::Number(1.0 - value));
    outcome.interval = outcome.interval.map(|(low, high)| (1.0 - high, 1.0 - low));
    (outcome.at_least, outcome.at_most) =
        (outcome.at_most.map(|bound| 1.0 - bound), outcome.at_least.map(|bound| 1.0 - bound));
    outcome.remarks.insert(0, Remark::note(Dispatch::ByComplement));
    Ok(Some(outcome))
}
