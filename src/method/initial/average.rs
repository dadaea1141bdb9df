//! The mean over the initial states.

use std::sync::OnceLock;

use super::Question;
use crate::error::{Error, Result, Setting, phrase};
use crate::method::remark::InitialStates;
use crate::method::{Answer, Bound, Method, Options, Outcome, Task, monte_carlo};
use crate::simulate::StreamId;

/// The most states that are each given a search, or a rare-event method, of their own.
const MOST_SEPARATE: u64 = 256;

pub fn estimate(task: Task, question: Question) -> Result<Outcome> {
    let Question { set, operator, .. } = question;
    let needs_own_runs = match task.options.method {
        _ if task.search_goal(operator).is_some() => Some("a scheduler"),
        Method::Auto if task.wants_rare_method(operator) && set.list(MOST_SEPARATE)?.is_some() => {
            Some("a rare-event estimate")
        }
        Method::Auto | Method::MonteCarlo => None,
        _ => Some("a rare-event estimate"),
    };
    if let Some(need) = needs_own_runs {
        let too_many = || {
            Error::unsupported(format!(
                "this average needs {need} for each initial state, and there are over {MOST_SEPARATE}"
            ))
            .with_help(phrase!(
                "try ",
                Setting::Method.to("exact"),
                ", or plain paths under ",
                Setting::Search.to("uniform"),
                " or ",
                Setting::Scheduler
            ))
        };
        return of_each(task, question, &set.list(MOST_SEPARATE)?.ok_or_else(too_many)?);
    }

    // A launch cannot fail, so a draw that does is reported afterwards.
    let (stand_in, failure) = (set.sample(&mut task.stream.phase("stand-in").uniforms())?, OnceLock::new());
    let draw = |stream: StreamId| {
        if failure.get().is_none() {
            match set.sample(&mut stream.uniforms()) {
                Ok(state) => return state,
                Err(error) => _ = failure.set(error),
            }
        }
        stand_in.clone()
    };
    let mut outcome = monte_carlo::estimate_from(task, &operator.quantity, None, &draw)?;
    outcome.note(InitialStates::DrawnUniformly);
    failure.into_inner().map_or_else(|| Ok(task.under_fixed_choices(operator, outcome)), Err)
}

/// Averages separate estimates, which share the risk.
fn of_each(task: Task, question: Question, states: &[Vec<i32>]) -> Result<Outcome> {
    let count = states.len() as f64;
    let options = Options { confidence: 1.0 - (1.0 - task.options.confidence) / count, ..task.options.clone() };
    let mut parts = Vec::new();
    for (index, state) in states.iter().enumerate() {
        let (limit, stream) = (task.limit.share(1.0 / (count - index as f64)), task.stream.nth(index as u64));
        parts.push((question.evaluate)(
            Task { options: &options, limit, stream, start: Some(state), ..task },
            question.operator,
        )?);
    }
    let mean = |of: &dyn Fn(&Outcome) -> Option<f64>| Some(parts.iter().map(of).sum::<Option<f64>>()? / count);
    let answer = mean(&Outcome::number).map_or(Answer::Undecided, Answer::Number);
    let mut outcome = Outcome::new(answer, parts[0].method, parts[0].guarantee);
    outcome.interval = mean(&|part| Some(part.interval?.0)).zip(mean(&|part| Some(part.interval?.1)));
    (outcome.at_least, outcome.at_most) = (mean(&|part| part.at_least), mean(&|part| part.at_most));
    outcome.confidence = Some(task.options.confidence);
    outcome.note(InitialStates::MeanOfEstimates { states: states.len() as u64 });
    for part in &parts {
        outcome.add_effort(part.effort());
        outcome.undecided += part.undecided;
        outcome.guarantee = outcome.guarantee.max(part.guarantee);
        if part.bound != Bound::TwoSided {
            outcome.bound = part.bound;
        }
    }
    let doubtful: Vec<_> = parts.iter().filter_map(|part| part.doubts().next()).collect();
    if let Some(&first) = doubtful.first() {
        outcome.warn(InitialStates::EstimatesWarn { count: doubtful.len() as u64, first: first.clone().into() });
    }
    Ok(outcome)
}
